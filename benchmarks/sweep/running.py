"""Runs one case through the real state machine, or through `estimate`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.sweep.baseline import Baseline, baseline
from benchmarks.sweep.cases import first_options
from benchmarks.sweep.world import World
from streamest.files.votes.recorded import Votes
from streamest.lab.memory import Followed
from streamest.offline.asked import Asked
from streamest.offline.estimate import estimate
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import SKIP
from streamest.study.state.walks import EQUAL
from streamest.study.windows.recorded import weights_of
from streamest.study.windows.trend import trend_of
from tests.support.memory import Bench

# The figures that a user would see are looked at each time the answers have grown by this factor.
_LOOK_GROWTH = 3
_DAY = 86_400


class Result(NamedTuple):
    tags: list[str]
    truth: float
    estimate: float | None
    low: float
    high: float
    # At any look, or by a wrong decision.
    missed: bool
    baseline: Baseline
    # Whether it sits on a bound, though both answers were among its labels.
    stuck: bool
    warnings: list[str]
    # The segments, those that missed at the end, and how far their sum is from the whole.
    parts: tuple[int, int, float] = (0, 0, 0.0)
    # It stopped as soon as its interval was on one side, however wide that was.
    decided: bool = False
    # Across windows.
    change_missed: bool | None = None


def _number(item):
    return int(item.partition("-")[2].removesuffix(EQUAL))


class _Watched(Bench):
    def __init__(self, case):
        super().__init__(case.equal is not None, case.equal or 0.0, **first_options(case))
        self.missed = False
        # With scores or weights a study uses what it knows of the whole queue, and so is about that.
        self.of_the_queue = self.settings.scored or self.settings.weighted or self.settings.finite

    def label(self, world):
        """Its items are the study's, or those of its next window."""
        self.world, self.truth, self.answers, self._looked = world, world.truth(self.of_the_queue), 0, 10
        self.enroll(world.items(), lambda item: str(world.segments[_number(item)]) if world.case.segments else "")
        for command in world.case.commands:
            self.command(*command)
        self.start().tick(_DAY if self.settings.window else 0)
        self.run()

    def _settle(self):
        if self.sample and not isinstance(self.sample.count, Followed):
            self.sample.count = Followed(self.sample.count.target, self.truth)
        return super()._settle()

    def look(self):
        found = self.sample.count.figures()
        self.missed |= not (found.low - 1e-9 <= self.truth <= found.high + 1e-9 and self.sample.count.held())

    def _answer(self, give, asked, answer):
        yes, world = answer(number := _number(asked[1])), self.world
        give(asked[1], SKIP if yes is None else world.choices.letters[world.label(yes, number)], asked[0])
        self.answers += 1
        if self.answers > self._looked:
            self._looked *= _LOOK_GROWTH
            self.look()

    def run(self):
        while True:
            if self.sample.ledger.withdrawn:
                return self.look()
            if self.open_checks:
                self._answer(self.verdict, self.open_checks.popleft(), self.world.verdict)
            elif self.open:
                self._answer(self.vote, self.open.popleft(), self.world.vote)
            elif self.settings.observe and (walks := [walk for walk in self.sample.line.walks if not walk.step]):
                self._come_unasked([walk.item for walk in walks])
            else:
                self.tick()
                if not (self.open or self.open_checks):
                    return self.look()

    def _come_unasked(self, items):
        """An observer waits for a skipped item until it times out."""
        self.open += (("", item) for item in items if not self.world.is_skipped(_number(item)))
        if not self.open:
            self.tick(_DAY)


def _parts(bench, status):
    totals, world, known = bench.sample.count.weighed, bench.world, bench.sample.ledger.sizes
    names = ["", "", *bench.sample.ledger.segments]
    sizes = {
        part.segment: known.get(names.index(part.segment))
        or sum(n for cell, n in totals.items() if names[cell.segment] == part.segment)
        for part in status.segments
    }
    missed = sum(
        not part.low - 1e-9 <= world.truth(bench.of_the_queue, int(part.segment)) <= part.high + 1e-9
        for part in status.segments
    )
    added = sum(sizes[part.segment] * (part.estimate or 0) for part in status.segments) / (sum(sizes.values()) or 1)
    return len(sizes), missed, abs(added - (status.estimate or 0)) if sizes else 0.0


def _stuck(found, labels):
    return bool(found.estimate in (found.low, found.high) and found.low < found.high and len(set(labels)) > 1)


def _wrong(found, truth):
    return found.decision == ("below" if truth > (found.threshold or 0) + 1e-9 else "above")


def standing(case, cases):
    """A window for each of `cases`, under the options of the first. Gives each with its world and its true share."""
    bench = _Watched(case)
    for own in cases:
        bench.label(world := World(own))
        # One that has stopped once decided is recorded only now.
        bench.tick()
        yield bench.windows[-1], world, bench.truth
        bench.forget()


def run_windows(case):
    """The figure of its windows together, and the latest's change."""
    settings, shares = settings_from(Options(**case.options)), [case.share, *case.later_shares]
    days = [replace(case, luck=(*case.luck, day), share=share) for day, share in enumerate(shares)]
    windows, worlds, truths = zip(*standing(case, days), strict=True)
    found, weights = trend_of(windows, settings, settings.threshold), weights_of(windows, settings.weighted)
    truth, change = np.average(truths, weights=weights), truths[-1] - np.average(truths[:-1], weights=weights[:-1])
    # The baseline labels each window by itself too, but its interval is that of all those labels.
    own = [
        baseline(world, share, window.requests, window.checks, settings.confidence).squared_error
        for window, world, share in zip(windows, worlds, truths, strict=True)
    ]
    spent = sum(window.requests for window in windows), sum(window.checks for window in windows)
    plain = baseline(worlds[0], truth, *spent, settings.confidence)
    plain = plain._replace(squared_error=max(plain.squared_error, np.square(weights) @ own / sum(weights) ** 2))
    missed, codes = not found.low - 1e-9 <= truth <= found.high + 1e-9, [notice.code for notice in found.warnings]
    changed = found.change and not found.change.low - 1e-9 <= change <= found.change.high + 1e-9
    figures = truth, found.estimate, found.low, found.high, missed or _wrong(found, truth)
    return Result(case.tags, *figures, plain, False, codes, decided="stopped" in codes, change_missed=bool(changed))


def run_study(case):
    if case.later_shares:
        return run_windows(case)
    world, bench = World(case), _Watched(case)
    bench.label(world)
    if case.raised > 1:
        dear = "checks" if case.target == "expert" else "budget"
        bench.command(dear, case.options[dear])
        bench.run()
    status = bench.status
    assert status.stop_reason, case
    asked = (
        walk for walk in bench.counted if (walk.verdict is not None if case.target == "expert" else walk.votes > 1)
    )
    stuck = _stuck(status, world.labels[[_number(walk.item) for walk in asked]])
    votes = status.requests or status.votes
    plain = baseline(world, bench.truth, votes, status.checks, status.confidence)
    found = status.estimate, status.low, status.high, bench.missed or _wrong(status, bench.truth)
    codes = [notice.code for notice in status.warnings]
    return Result(
        case.tags, bench.truth, *found, plain, stuck, codes, _parts(bench, status), status.stop_reason == "decided"
    )


def _file_of(world):
    case, random = world.case, world.random
    item = np.repeat(np.arange(case.items), random.choice(case.overlaps or [0], case.items))
    yes, voter = random.random(len(item)) < world.rates[item], np.arange(len(item)) - item.searchsorted(item)
    if world.panel and "finite" in case.options:
        # It is about the very votes that were cast.
        item, voter = np.indices(world.cast.shape).reshape(2, -1)
        yes = world.cast.ravel()
    labeled = random.permutation(case.items)[: case.true_labels]
    truth, voters = (
        {world.names[n]: int(world.label(world.positive[n], n)) for n in labeled},
        [*map(str, np.unique(voter))],
    )
    made = Votes(world.names, item, yes, voters, voter, {}, [], truth, world.scores, world.weights)
    return replace(made, choices=world.choices, chosen=world.label(yes, item)) if world.choices.multiclass else made


def run_file(case):
    world = World(case)
    recorded, truth = _file_of(world), world.truth(world.weights is not None or "finite" in case.options)
    found = estimate(recorded, Asked(**{name: own for name, own in case.options.items() if name in Asked._fields}))
    labels = [*recorded.as_yes_or_no().truth.values()] or world.labels
    known = len(recorded.truth)
    if world.weights is not None:
        # Labels that were not drawn by weight are worth only this many (Kish).
        known *= world.weights.mean() ** 2 / (world.weights**2).mean()
    votes = len(recorded.yes) if case.target == "crowd" else case.items * (world.panel or 0)
    plain = baseline(world, truth, votes, known, found.confidence)
    missed, codes = (
        not found.low - 1e-9 <= truth <= found.high + 1e-9 or _wrong(found, truth),
        [notice.code for notice in found.warnings],
    )
    return Result(case.tags, truth, found.estimate, found.low, found.high, missed, plain, _stuck(found, labels), codes)
