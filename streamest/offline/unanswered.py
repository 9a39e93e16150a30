"""What becomes of answers that were asked for and are missing: items without a vote, and true labels that were skipped.

They are seldom like the rest: a judge fails on the hard items, and an expert skips them. So a decision takes Manski's
worst case, as a study does.
"""

from collections.abc import Callable
from dataclasses import replace
from math import hypot
from typing import Literal

import numpy as np

from streamest.files.votes.recorded import Votes
from streamest.offline.ranges import Ranges, bounds_of
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures

Policy = Literal["widen", "ignore", "no", "yes"]
# The least and the most that a missing answer counts as.
ENDS: dict[Policy, tuple[float, float]] = {"widen": (0.0, 1.0), "no": (0.0, 0.0), "yes": (1.0, 1.0)}


def for_question(policy: Policy, question: int) -> Policy:
    """A no or a yes is about the headline, and leaves open which other class an item is of."""
    return "widen" if question and policy != "ignore" else policy


def filled(answered: Ranges, count: int, policy: Policy) -> Ranges:
    """Adds so many unanswered items after the answered ones."""
    if policy == "ignore" or not count:
        return answered
    least, most = ENDS[policy]
    likely = min(max(float(answered.likely.mean()), least), most)
    return Ranges.joined([answered, Ranges(*(np.full(count, value) for value in (least, likely, most)))])


def voted_as(recorded: Votes, end: float, question: int = 0) -> Votes:
    """Casts each missing vote as the question's lowest label, or for an `end` of 1 its highest."""
    values = recorded.choices.questions[question].values
    label, count = values.index(max(values) if end else min(values)), len(recorded.lacking)
    return replace(
        recorded,
        item=np.append(recorded.item, recorded.lacking),
        yes=np.append(recorded.yes, np.full(count, bool(end))),
        voters=[*recorded.voters, ""],
        voter=np.append(recorded.voter, np.full(count, len(recorded.voters), np.int32)),
        chosen=None if recorded.chosen is None else np.append(recorded.chosen, np.full(count, label, np.int32)),
        credit=None if recorded.credit is None else np.append(recorded.credit, np.full(count, end)),
        lacking=recorded.lacking[:0],
    )


def settled(recorded: Votes, policy: Policy) -> Votes:
    """Casts the missing votes if the policy says what they are."""
    return voted_as(recorded, ENDS[policy][0]) if policy in ("no", "yes") and len(recorded.lacking) else recorded


def by_votes(
    figures_of: Callable[[Votes], Figures], likely: Figures, recorded: Votes, policy: Policy, question: int = 0
) -> Figures:
    """Takes each bound from the missing votes that go most against it. `likely` are the figures once `settled`."""
    if for_question(policy, question) != "widen" or not len(recorded.lacking) or likely.estimate is None:
        return likely
    least, most = (figures_of(voted_as(recorded, end, question)) for end in ENDS["widen"])
    return likely._replace(low=min(likely.low, least.low), high=max(likely.high, most.high))


def with_labeled(recorded: Votes) -> Votes:
    """Where the true labels were drawn from the unanswered items too, those are items like any other, without votes."""
    names = recorded.unanswered
    if not any(name in recorded.unanswered_truth for name in names):
        return recorded
    scores, weights = np.array([recorded.unanswered_marks.get(name, (None, None)) for name in names], float).T
    labels = recorded.unanswered_truth
    return replace(
        recorded,
        items=recorded.items + names,
        unanswered=[],
        truth=recorded.truth | {name: label for name, label in labels.items() if label is not None},
        skipped=recorded.skipped + [name for name, label in labels.items() if label is None],
        scores=None if recorded.scores is None else np.append(recorded.scores, scores),
        weights=None if recorded.weights is None else np.append(recorded.weights, np.nan_to_num(weights)),
    )


def skipped_as(recorded: Votes, labels: Floats, policy: Policy) -> Ranges:
    """Gives the true labels, NaN where none was asked for. A skipped one has no likeliest unless it is set."""
    if policy == "ignore" or not recorded.skipped:
        return Ranges.known(labels)
    skipped, (least, most) = recorded.is_skipped, ENDS[policy]
    return Ranges(*(np.where(skipped, end, labels) for end in (least, least if least == most else np.nan, most)))


def by_labels(figures_of: Callable[[Floats], Figures], labels: Ranges) -> Figures:
    """Takes each bound from the labels that go most against it."""
    likely = figures_of(labels.likely)
    if all(np.array_equal(end, labels.likely, equal_nan=True) for end in (labels.least, labels.most)):
        return likely
    least, most = figures_of(labels.least), figures_of(labels.most)
    return Figures.around(likely.raw or 0.0, least.low, most.high, least.doubt or most.doubt)


def with_unanswered(found: Figures, recorded: Votes, policy: Policy, confidence: float, finite: bool) -> Figures:
    """Goes from the answered items' figures to those of all.

    The share of the unanswered is an estimate too, so its error and the figure's add in squares (Newcombe's method).
    """
    if policy == "ignore" or not recorded.unanswered or found.estimate is None:
        return found
    known, share = 1 - recorded.unanswered_share, found.estimate
    every = filled(Ranges.known(np.full(len(recorded.items), share)), len(recorded.unanswered), policy)
    least, likely, most = (known * share + (1 - known) * float(part[-1]) for part in every)
    down = up = 0.0
    # A share of the weight is always about the file's own items.
    if not finite and recorded.weights is None:
        down = least - bounds_of(every.least, recorded.cluster, confidence)[0]
        up = bounds_of(every.most, recorded.cluster, confidence)[1] - most
    low, high = least - hypot(known * (share - found.low), down), most + hypot(known * (found.high - share), up)
    return Figures.around(likely, max(low, 0.0), min(high, 1.0), found.doubt)
