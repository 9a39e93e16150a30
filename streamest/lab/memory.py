"""Runs a study's state machine in memory on a crowd from `crowds`, for targets whose items are not all alike."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import islice

import numpy as np
from msgspec import structs

from streamest.inference.allocation import Judged
from streamest.inference.tally import Cell
from streamest.lab.crowds import Crowd, SimulatedCrowd
from streamest.lab.simulate import Run, Trial, drawing
from streamest.store.claims import Request
from streamest.study.counting.count import Count
from streamest.study.counting.counts import Counts
from streamest.study.drawing.deck import Kept, kind_of
from streamest.study.drawing.feed import Need
from streamest.study.drawing.order import order_of
from streamest.study.events import Command
from streamest.study.machine import Machine, new_ledger
from streamest.study.methods import next_phase
from streamest.study.sample import Sample
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import SKIP
from streamest.study.state.gathered import Cast
from streamest.study.state.walks import Walk
from streamest.study.targets.target import Outcome, Target

# A weighted queue has so many items that no single one moves a share of their weight.
_WEIGHTED_QUEUE = 500_000


def meet_needs(
    sample: Sample,
    items: Callable[[], Iterable[tuple[str, str]]],
    kept: Callable[[], Kept],
    now: float,
    cast: Callable[[], Mapping[str, Cast]] = dict,
) -> None:
    while sample.need is not None:
        if sample.need is Need.PHASE:
            sample.open_phase(next_phase(sample.settings, sample.progress()), now)
            continue
        if sample.need is Need.ITEMS:
            sample.feed.supply(items())
        elif sample.need is Need.POOL:
            sample.feed.deal(kept())
        elif sample.need is Need.VOTES:
            sample.asking.supply(cast())
        sample.admit(now)


def _kept(settings: Settings, crowd: Crowd) -> tuple[Kept, float | None]:
    """Returns what a pool would keep of the crowd's items, and its cutoff. Without weights it keeps the first ones."""
    keys = np.arange(float(crowd.size))
    weights = crowd.weights if settings.weighted else None
    if settings.finite and weights is None:
        weights = np.ones(crowd.size)
    if weights is not None:
        with np.errstate(divide="ignore"):
            keys = np.random.default_rng([settings.seed, 1]).exponential(size=crowd.size) / weights
    order = keys.argsort(kind="stable")[: np.isfinite(keys).sum()]
    kept, dropped = order[: settings.pool_size], keys[order[settings.pool_size :]]
    scores = (np.full(len(kept), np.nan) if crowd.scores is None else crowd.scores[kept]) if settings.scored else None
    found = Kept(
        lambda rank: crowd.name(kept.item(rank)), keys[kept], scores, None if weights is None else weights[kept]
    )
    return found, float(dropped[0]) if len(dropped) else None


def _outcome(target: Target, cell: Cell) -> Outcome | None:
    """Returns a cell's outcome in a form that sorts as the whole's game has them."""
    outcome = target.outcome(cell)
    return None if outcome is None else (cell.kept, *outcome)


class _Following:
    """The bets of one count on its true share, item by item."""

    def __init__(self, count: Count, truth: float) -> None:
        self.count, self._truth, self._held = count, truth, True
        # These are the outcomes of the last stretch, in their order.
        self.outcomes: list[Outcome | None] = []

    def held(self) -> bool:
        if self._held and (outcomes := [outcome for outcome in self.outcomes if outcome is not None]):
            ranks = {outcome: rank for rank, outcome in enumerate(sorted(set(outcomes)))}
            self._held = not self.count.games.beaten(self._truth, np.array([ranks[outcome] for outcome in outcomes]))
        return self._held


class Followed(Counts):
    """Knows whether any look could have missed. `truths` are those of its first questions."""

    def __init__(self, target: Target, *truths: float) -> None:
        super().__init__(target)
        self._own, *self._others = map(_Following, self.by_question, truths)
        self._passed_as = cache(lambda phase, letter: _outcome(target, target.passed(phase, *kind_of(letter), 0)))

    def take(self, walk: Walk) -> Cell:
        cell = super().take(walk)
        self._own.outcomes += (
            *(self._passed_as(walk.phase, each) for each in walk.passed),
            _outcome(self.target, cell),
        )
        for other in self._others:
            target = other.count.target
            settled = target.census.settles(walk.item, cell.stretch)
            other.outcomes.append(
                _outcome(target, target.cell(walk, cell.stretch)._replace(settled=settled, kept=cell.kept))
            )
        return cell

    def each_held(self) -> list[bool]:
        self._last()
        return [each.held() for each in (self._own, *self._others)]

    def held(self) -> bool:
        return self.each_held()[0]

    def _open(self, phase: int) -> None:
        self.each_held()
        for each in (self._own, *self._others):
            each.outcomes = []
        super()._open(phase)


def run_on(settings: Settings, crowd: Crowd, truth: float) -> Run:
    """Runs one study on the crowd, which answers the requests in their order."""
    study = Machine(settings, new_ledger(settings))
    kept, cutoff = _kept(settings, crowd)
    items = ((kept.name(rank), "") for rank in range(len(kept.keys)))
    study.ledger.pools[0].size, study.ledger.pools[0].cutoff = len(kept.keys), cutoff
    study.command(Command("start", "0-0"), 0.0)
    study.pools.read_until(0.0)
    sample = study.begin_at_once(0.0)
    sample.count = count = Followed(sample.count.target, truth)
    letter = cache(lambda answer: settings.choices.words.letter_of(answer) or SKIP)
    votes: deque[Request] = deque()
    checks: deque[Request] = deque()
    sample.admit(0.0)
    while True:
        if sample.need is not None:
            meet_needs(sample, lambda: islice(items, 500), lambda: kept, 0.0)
        if not (votes or checks):
            changes = study.take_changes()
            votes += (Request(request, item, stage) for request, item, stage, _ in changes.requests)
            checks += (Request(request, item, "check") for request, item in changes.checks)
        if sample.ledger.ending:
            # What was withdrawn needs no answer.
            checks.clear()
            votes.clear()
        if checks:
            asked = checks.popleft()
            sample.verdict((asked.item, letter(crowd.verdict(asked)), asked.request, ""), 0.0)
        elif votes:
            asked = votes.popleft()
            answer, voter = crowd.answer(asked)
            sample.vote((asked.item, letter(answer), asked.request, voter), 0.0, crowd.confidence(asked))
        else:
            checked = sample.ledger.checks
            return Run(count.figures(), sample.ledger.spent, count.held(), checked.requested if checked else 0)


def simulated(settings: Settings, judged: Judged, truth: float, runs: int, items: int | None = None) -> Iterator[Run]:
    """Gives simulated runs. The crowd's plain target runs without the state machine, which is many times faster.

    A finite pool has `items`, and each run is held to its own share of them.
    """
    for number in range(runs):
        if settings.target == "crowd" and not (settings.scored or settings.weighted or settings.until_decided):
            yield Trial(settings, drawing(judged.crowd, np.random.default_rng([settings.seed, number])), truth).run()
        else:
            seed = int(np.random.default_rng([settings.seed, number]).integers(2**62))
            size = order_of(settings).room(settings.budget, settings.checks or 0)
            if settings.scored:
                size += 1
            if settings.weighted:
                size = max(size, _WEIGHTED_QUEUE)
            crowd = SimulatedCrowd(items or size, judged, seed, exact=bool(items), weighted=settings.weighted)
            own = crowd.share_by(settings.panel if settings.target == "panel" else None) if items else truth
            yield run_on(structs.replace(settings, seed=seed), crowd, own)
