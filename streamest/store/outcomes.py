"""A study's sampled items, as `export` and `voters` show them."""

from collections.abc import AsyncIterator

from msgspec import Struct

from streamest.errors import InvalidInput
from streamest.inference.checked import chance_at, forecast_at
from streamest.inference.roster import Roster
from streamest.store.studies import StoredStudy
from streamest.study.state.ledger import segment_names
from streamest.study.state.walks import Check, Step, Walk
from streamest.study.targets import target_of


class Outcome(Struct):
    order: int
    item: str
    segment: str
    state: str
    counted: bool
    votes: int
    yes: int
    value: float | None
    phase: int
    answers: str
    voters: list[str]
    forecast: float | None
    check_chance: float | None
    verdict: str
    expert: str
    band: int | None
    chance: float
    passed_over: int
    drawn_before: bool
    by_weight: bool = False
    labels: list[str] = []
    verdict_label: str = ""
    stop_reason: str = ""


async def outcomes(stored: StoredStudy, *, previous: bool = False) -> AsyncIterator[Outcome]:
    """Returns every sampled item in admission order; with `previous`, those of the window before the current one."""
    loaded = await stored.load()
    sample = loaded.study.sample
    counts = loaded.previous if previous else loaded.study.ledger.sample
    if previous and counts is None:
        raise InvalidInput(f"study {stored.name} has no previous window; drop --previous.")
    if previous:
        phases = await stored.previous_phases()
    else:
        phases = sample.phases if sample else []
    target = target_of(loaded.study.settings, phases)
    names, first = (["", *segment_names(counts.segments)[1:]], counts.first) if counts else ([], 0)
    choices, words = target.choices, target.choices.words.words

    def outcome(walk: Walk, counted: bool) -> Outcome:
        counted &= not walk.withdrawn
        cell, check = target.cell(walk, 0), walk.check or Check(None)
        # With checks or an earlier draw, a walk has its value only once it is counted.
        ended = counted or (walk.step >= Step.FINISHED and not target.settings.checks and not walk.again)
        if walk.withdrawn:
            state = "withdrawn"
        elif not ended:
            state = "in_flight"
        else:
            state = "unresolved" if cell.unresolved else "finished"
        phase = phases[walk.phase]
        valued = state == "finished" and target.outcome(cell) is not None
        return Outcome(
            order=walk.index - first + 1,
            item=walk.item,
            segment=names[walk.segment],
            state=state,
            counted=counted,
            votes=walk.votes,
            yes=sum(map(choices.is_yes, walk.answers)),
            value=target.value(cell) if valued else None,
            phase=walk.phase,
            answers=walk.answers,
            voters=[*walk.voters, *[""] * (len(walk.answers) - len(walk.voters))] if walk.voters else [],
            forecast=forecast_at(cell.forecast, cell.spread) if counted and walk.check else None,
            check_chance=None if check.chance is None else chance_at(check.chance),
            verdict=check.answers,
            expert=check.voter,
            band=walk.band or None,
            chance=chance_at(phase.kept_with(walk.segment) + (phase.bands[walk.band].chance if walk.band else 0)),
            passed_over=len(walk.passed),
            drawn_before=walk.again,
            by_weight=target.settings.weighted,
            labels=[words[letter] for letter in walk.answers] if choices.multiclass else [],
            verdict_label=words[check.answers[-1]] if choices.multiclass and check.answers else "",
            stop_reason=counts.ending.value if counts and counts.ending else "",
        )

    async def each() -> AsyncIterator[Outcome]:
        async for walk in stored.outcomes(None if previous else loaded.outcome_chunks, previous=previous):
            yield outcome(walk, True)
        for walk in sample.line.walks if sample and not previous else ():
            yield outcome(walk, False)

    return each()


async def voters_of(stored: StoredStudy) -> Roster:
    """Lists the voters of the current window, if there are windows."""
    loaded = await stored.load()
    settings, sample = loaded.study.settings, loaded.study.sample
    found = Roster(settings.confidence)
    if sample is None:
        return found
    async for walk in stored.outcomes(loaded.outcome_chunks):
        found.add(*walk.for_the_roster(settings.choices, sample.phases[walk.phase].kept_with(walk.segment)))
    for walk in sample.line.walks:
        found.add(*walk.for_the_roster(settings.choices, sample.phases[walk.phase].kept_with(walk.segment)))
    return found
