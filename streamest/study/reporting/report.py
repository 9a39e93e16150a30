"""Turns a study's state into its status."""

from msgspec.structs import replace

from streamest.answer.figures import Figure, Notice, Quality
from streamest.answer.subject import OF_A_STUDY, Subject
from streamest.inference.tally import Tally, split, walked
from streamest.study.counting.figures import NOTHING, Figures
from streamest.study.counting.quality import why_unrated
from streamest.study.machine import Machine
from streamest.study.reporting.beside import beside
from streamest.study.reporting.decision import add_decision, finite_hint
from streamest.study.reporting.intake import about_a_new_mapping, about_the_intake, source_status
from streamest.study.reporting.status import Band, JudgeStatus, Segment, State, Status
from streamest.study.reporting.warnings import warnings_of
from streamest.study.sample import Sample
from streamest.study.setup.money import plain
from streamest.study.state.ledger import Ledger, segment_names

# Before this many items the fit says little about ambiguity.
_ITEMS_FOR_FIT = 30


def _segments(sample: Sample, parts: dict[int, tuple[Figures, int]]) -> list[Segment]:
    names = segment_names(sample.ledger.segments)
    found = [Segment(names[index], part.estimate, part.low, part.high, items) for index, (part, items) in parts.items()]
    return sorted(found, key=lambda segment: segment.segment)


def _bands(sample: Sample, tally: Tally, estimated: bool) -> list[Band]:
    """Gives the bands from the highest scores down."""
    if not sample.ledger.bands:
        return []
    cells, checks = split(tally, "band"), bool(sample.settings.checks)
    votes = {band: sum(items * cell.votes for cell, items in own.items()) for band, own in cells.items()}
    checked = {band: float(sample.count.target.labeled(own)) for band, own in cells.items() if checks}
    target, weighed = sample.count.target, sample.count.weighed
    parts = target.parts(weighed, target.worths(weighed)) if estimated else {}
    positives = {band: max(part, 0) for band, part in parts.items()}

    def share(amounts: dict[int, float], band: int) -> float | None:
        return amounts.get(band, 0) / total if (total := sum(amounts.values())) else None

    return [
        Band(
            lowest=size.lowest,
            highest=size.highest,
            queue_share=size.share,
            vote_share=share(votes, band),
            check_share=share(checked, band),
            positive_share=share(positives, band),
            items_counted=walked(cells.get(band, {})),
        )
        for band, size in enumerate(sample.ledger.bands)
        if size.share
    ]


def _projected(sample: Sample, study: Ledger, tally: Tally, found: Figures) -> float | None:
    """The half-width if the rest of the budget goes like what has been counted."""
    ledger, drawn = sample.ledger, sum(tally.values())
    if sample.settings.half_width is None or ledger.counted < _ITEMS_FOR_FIT:
        return None
    if counted_votes := sum(cell.votes * count for cell, count in tally.items()):
        scale = study.budget * ledger.votes / (ledger.votes + ledger.skips + ledger.expired) / counted_votes
    else:
        scale = study.check_budget / max(sample.count.target.labeled(tally), 1)
    if ledger.pool.closed:
        scale = min(scale, (ledger.dealt + sample.feed.left) / (drawn + ledger.thinned))
    if ledger.ending or found.doubt:
        return found.half_width
    items = drawn * max(scale, 1) / sample.phases[-1].design_effect
    return min(sample.count.target.expected_half_width(tally, items), found.half_width)


def _quality(sample: Sample) -> Quality | None:
    if not (sample.count.ratings and sample.ledger.votes) or why_unrated(sample.settings, sample.phases):
        return None
    return Quality(**{name: Figure(*rating.figures()[:3]) for name, rating in sample.count.ratings.items()})


def _about_money(study: Machine) -> list[Notice]:
    if not (lack := study.ledger.funds.lack):
        return []
    what = "the rest of its budget" if study.funding.is_labeling or study.ledger.funds.reserved else "its next sample"
    return [Notice("unfunded", f"The study cannot pay for {what}. {lack}")]


def _state(study: Machine) -> State:
    if study.is_done:
        return "done"
    if study.ledger.paused:
        return "paused"
    return "running" if study.ledger.sample or study.ledger.close_at or study.settings.gathers else "enrolling"


def report(name: str, study: Machine) -> Status:
    settings, ledger, sample = study.settings, study.ledger, study.sample
    subject, choices = Subject.of(settings), settings.choices
    pools = [pool for pool in ledger.pools if pool.number >= ledger.first_window]
    status = Status(
        study=name,
        state=_state(study),
        method=settings.method,
        **{name: getattr(subject, name) for name in OF_A_STUDY},
        share_of=subject.share_of,
        about=subject.about,
        question=settings.question,
        **beside(choices, subject, [NOTHING] * len(choices.questions))._asdict(),
        threshold=ledger.threshold_of(settings),
        until_decided=settings.until_decided,
        scored=settings.scored,
        check_budget=ledger.check_budget,
        confidence=settings.confidence,
        budget=ledger.budget,
        vote_cap=ledger.cap or settings.max_votes,
        rejected=sum(ledger.rejected.values()),
        rejected_by_reason=dict(ledger.rejected),
        items_enrolled=sum(pool.enrolled for pool in pools),
        items_waiting=sum(pool.size for pool in pools),
        pool_closed=ledger.close_at is not None,
        wanted_half_width=settings.half_width,
        observe=settings.observe,
        window_seconds=settings.window,
        windows_waiting=study.pools.waiting,
        settle_seconds=settings.settle,
        windows_settling=sum(pool.settling and pool.size > 0 for pool in pools),
        sources=[source_status(reading, settings, ledger) for reading in ledger.sources],
        judge=JudgeStatus() if ledger.judge or (ledger.declared and ledger.declared.judge) else None,
        money_spent=plain(study.funding.spent) if any(ledger.funds.prices) or ledger.funds.paid else None,
        account=ledger.funds.account or None,
        warnings=about_the_intake(name, settings, ledger) + _about_money(study),
        windows_skipped=ledger.windows_skipped,
        last_vote_at=ledger.last_vote_at,
    )
    status.wanted_budget, status.wanted_checks = ledger.funds.wanted or (None, None)
    if sample is None:
        add_decision(status)
        return status
    counts, (found, parts) = sample.ledger, sample.count.with_segments()
    requests, tally = counts.spent if sample.asking.steers else 0, sample.count.totals
    status = replace(
        status,
        stop_reason=counts.ending,
        estimate=found.estimate,
        low=found.low,
        high=found.high,
        raw_estimate=found.raw,
        **beside(choices, subject, [found, *(count.figures() for count in sample.count.others)])._asdict(),
        quality=_quality(sample),
        requests=requests,
        votes=counts.votes,
        skips=counts.skips,
        expired=counts.expired,
        items_enrolled=counts.pool.enrolled,
        items_waiting=sample.feed.left,
        items_passed=counts.passed + counts.thinned,
        bands=_bands(sample, tally, found.estimate is not None),
        items_admitted=counts.admitted,
        items_in_flight=sample.in_flight,
        items_in_refine=sample.refining,
        items_refined=counts.refined,
        items_counted=counts.tallied,
        items_withdrawn=counts.withdrawn,
        items_labeled=sample.count.target.labeled(tally),
        items_unresolved=sample.desk.unresolved(tally),
        projected_half_width=_projected(sample, ledger, tally, found),
        segments=_segments(sample, parts),
        window_start=counts.pool.number * settings.window if settings.window else None,
        total_requests=ledger.earlier_requests + requests,
        total_votes=ledger.earlier_votes + counts.votes,
        oldest_request_at=sample.oldest_request_at,
    )
    if checks := counts.checks:
        status.checks, status.verdicts, status.checks_open = checks.requested, checks.verdicts, len(sample.desk.open)
        status.total_checks, status.total_verdicts = (
            ledger.earlier_checks + checks.requested,
            ledger.earlier_verdicts + checks.verdicts,
        )
    if counts.counted >= _ITEMS_FOR_FIT:
        status.ambiguous_share = sample.count.target.ambiguous_share(tally)
    add_decision(status, sample, found)
    if settings.target != "crowd" and settings.in_random_order and not (settings.reuses_answers or settings.gathers):
        status.hints = finite_hint(status.items_labeled, status.items_enrolled)
    if status.verdicts and status.votes and (why := why_unrated(settings, sample.phases)):
        status.hints.append(f"The quality of the votes is not given, as {why}.")
    status.hints += about_a_new_mapping(name, settings, ledger)
    status.warnings += warnings_of(status, sample, study.voters, tally, found, [part for part, _ in parts.values()])
    return status
