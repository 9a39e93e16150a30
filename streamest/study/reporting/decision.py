"""What a status says of its threshold, and of a pool that is largely labeled."""

from collections import Counter
from math import inf

from streamest.answer.subject import units_of
from streamest.answer.words import plural, roughly
from streamest.inference.decision import without_replacement
from streamest.study.counting.deciding import growth_to_decide, rings
from streamest.study.counting.figures import Doubt, Figures
from streamest.study.reporting.status import Status
from streamest.study.sample import Sample
from streamest.study.state.ledger import segment_names

# Past this many times the labels so far, the estimate is too near the threshold to tell how many more it takes.
FARTHEST = 100
# With this share of the pool labeled, --finite would narrow the interval by a tenth.
MUCH = 0.2
_FEW = 30


def _labels_to_decide(status: Status, sample: Sample, found: Figures, threshold: float) -> int | None:
    least, most = sample.count.allowed() if status.items_unresolved else (found.estimate or 0.0,) * 2
    hopeless = least <= threshold <= most or found.doubt in (Doubt.HOPELESS, Doubt.CROSSED, Doubt.MOVED)
    growth = inf if hopeless else growth_to_decide(sample.count, most if most < threshold else least, threshold)
    labels = status.checks - status.checks_open if status.check_budget else status.votes
    more = growth * max(labels, 1)
    if sample.ledger.sizes and status.items_labeled:
        left = (sample.ledger.pool.size - status.items_labeled) * labels / status.items_labeled
        return min(roughly(without_replacement(more, left)), round(left)) or None
    return roughly(more) if growth <= FARTHEST else None


def _saved(status: Status) -> str:
    votes = status.votes if status.observe else status.requests
    parts = [
        (spent, most, what)
        for spent, most, what in ((votes, status.budget, "vote"), (status.checks, status.check_budget, "check"))
        if most
    ]
    spent = " and ".join(plural(spent, what) for spent, _, what in parts)
    saved = " and ".join(f"{most - spent:,} of the {plural(most, what)}" for spent, most, what in parts)
    text = f" It took {spent}" + ("." if status.observe else f", which saved {saved}.")
    unanswered = votes - status.votes - status.skips - status.expired
    return text + f" Of those votes, {unanswered:,} were asked for and not waited for." * (unanswered > 0)


def _add_segment_alarms(status: Status, sample: Sample, threshold: float) -> None:
    names = segment_names(sample.ledger.segments)
    for part in (part for part in status.segments if part.decision == "above"):
        part.alarm = rings(sample.count, names.index(part.segment), len(status.segments), threshold)


def _of_the_segments(status: Status) -> str:
    counts = Counter(part.decision for part in status.segments)
    sides = [f"{counts[side]:,} {side}" for side in ("above", "below", "undecided") if counts[side]]
    return f" Segments: {', '.join(sides)}."


def add_decision(status: Status, sample: Sample | None = None, found: Figures | None = None) -> None:
    if (threshold := status.threshold) is None:
        return
    units = units_of(status)
    status.decision = units.decision(status.low, status.high, threshold)
    for part in status.segments:
        part.decision = units.decision(part.low, part.high, threshold)
    if sample is None or found is None or found.estimate is None:
        status.decision_text = f"Undecided: nothing is known yet about the threshold of {units.limit(threshold)}."
        return
    _add_segment_alarms(status, sample, threshold)
    # No more votes can be had on a window that has gone by.
    if status.decision == "undecided" and (status.check_budget or not status.gathers):
        status.labels_to_decide = _labels_to_decide(status, sample, found, threshold)
    label = ("check" if status.check_budget else "vote") if not status.paired else "pair"
    by_segment = sample.settings.spread and status.segments
    # A few labels cannot tell that more would be in vain, and a study of segments is not after the whole's decision.
    too_soon = status.state != "done" and not status.items_unresolved and (status.checks or status.votes) < _FEW
    if (too_soon and status.labels_to_decide is None) or (by_segment and sample.settings.until_decided):
        status.labels_to_decide, label = None, ""
    status.decision_text = units.decision_text(status.low, status.high, threshold, status.labels_to_decide, label)
    if by_segment:
        status.decision_text += _of_the_segments(status)
    is_open = "undecided" in ([part.decision for part in status.segments] if by_segment else [status.decision])
    if status.stop_reason == "items" and is_open and by_segment:
        status.decision_text += " The items have run out, so a larger budget would not help."
    if status.stop_reason == "decided":
        if is_open:
            status.decision_text += " But the study stopped at its decision on an earlier threshold, and cannot go on."
        elif not status.paired:
            status.decision_text += _saved(status)


def finite_hint(labeled: int, items: int) -> list[str]:
    hint = (
        f"{labeled:,} of the {items:,} items have a label, and the interval is about the source that they came from. "
        "If only these items matter, --finite gives a narrower one."
    )
    return [hint] if labeled > MUCH * items else []
