"""Runs one study through the real state machine."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.sweep.baseline import Baseline, baseline
from benchmarks.sweep.cases import first_options
from benchmarks.sweep.truths import Judged, Truths, judged, judged_voters, wrong_decision
from benchmarks.sweep.world import World
from streamest.inference.checked import chance_at
from streamest.inference.roster import Roster
from streamest.lab.memory import Followed
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import SKIP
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
    # This is at any look.
    missed: bool
    baseline: Baseline
    # Whether it sits on a bound, though both answers were among its labels.
    stuck: bool
    warnings: list[str]
    # This is how far the segments' sum is from the whole.
    apart: float = 0.0
    # It stopped as soon as its interval was on one side, however wide that was.
    decided: bool = False
    # Whether a plain sample of independent items is a fair baseline for it.
    comparable: bool = True
    # These are all other figures that it prints.
    figures: Sequence[Judged] = ()


class _Watched(Bench):
    def __init__(self, case):
        super().__init__(case.equal is not None, case.equal or 0.0, **first_options(case))
        self.missed = False
        # With scores or weights a study uses what it knows of the whole queue, and so is about that.
        self.of_the_queue = self.settings.scored or self.settings.weighted or self.settings.finite

    def label(self, world):
        """Its items are the study's, or those of its next window."""
        self.world, self.truth, self.answers, self._looked = world, world.truth(self.of_the_queue), 0, 10
        self.enroll(
            world.items(), lambda item: str(world.segments[world.number(item)]) if world.case.segment_count else ""
        )
        for command in world.case.commands:
            self.command(*command)
        self.start().tick(_DAY if self.settings.window else 0)
        self.run()

    def _settle(self):
        if self.sample and not isinstance(self.sample.count, Followed):
            self.sample.count = Followed(self.sample.count.target, self.truth)
        return super()._settle()

    def vote(self, item, answer, request):
        return super().vote(item, answer, request, score=self.world.vote_score(self.world.number(item)))

    def look(self):
        found = self.sample.count.figures()
        self.missed |= not (found.low - 1e-9 <= self.truth <= found.high + 1e-9 and self.sample.count.held())

    def _answer(self, give, asked, answer):
        world = self.world
        yes = answer(number := world.number(asked[1]))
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
        self.open += (("", item) for item in items if not self.world.is_skipped(self.world.number(item)))
        if not self.open:
            self.tick(_DAY)


def _apart(bench, status):
    totals, known = bench.sample.count.weighed, bench.sample.ledger.sizes
    names = ["", "", *bench.sample.ledger.segments]
    sizes = {
        part.segment: known.get(names.index(part.segment))
        or sum(n for cell, n in totals.items() if names[cell.segment] == part.segment)
        for part in status.segments
    }
    added = sum(sizes[part.segment] * (part.estimate or 0) for part in status.segments) / (sum(sizes.values()) or 1)
    return abs(added - (status.estimate or 0)) if sizes else 0.0


def _voters(bench):
    """The study's votes have no names, so each gets one here, by its item and its place."""
    world, roster, right, weights = bench.world, Roster(), defaultdict(list), defaultdict(list)
    for walk in bench.counted:
        kept = bench.sample.phases[walk.phase].kept_with(walk.segment)
        ballot, verdict, chance, skipped = walk.for_the_roster(world.choices, kept)
        number = world.number(walk.item)
        named = [(f"voter {(number + place) % 3}", yes) for place, (_, yes) in enumerate(ballot)]
        roster.add(named, verdict, chance, skipped)
        true = world.choices.is_yes(world.choices.letters[world.label(world.positive[number], number)])
        for name, yes in named if chance else ():
            right[name].append(yes == true)
            weights[name].append(1 / chance_at(kept))
    return judged_voters(roster, right, weights)


def _figures(bench, status):
    world, truths = bench.world, Truths(bench.world, bench.of_the_queue)
    figures = truths.beside(status) + truths.sides(status)
    figures += wrong_decision("decision", status.decision, status.threshold, bench.truth)
    for part in status.segments:
        truth = world.truth(bench.of_the_queue, int(part.segment))
        figures += judged("segment", part, truth)
        figures += wrong_decision("segment's decision", part.decision, status.threshold, truth)
    if not bench.settings.in_random_order:
        # The source is steady, so this warning is a false alarm.
        figures.append(Judged("no warning of a move", any(notice.code == "moved" for notice in status.warnings)))
    return figures + (_voters(bench) if status.verdicts and status.votes else [])


def stuck_on_a_bound(found, labels):
    return bool(found.estimate in (found.low, found.high) and found.low < found.high and len(set(labels)) > 1)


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
    figures = judged("change", found.change, change) + wrong_decision(
        "trend's decision", found.decision, found.threshold, truth
    )
    headline = truth, found.estimate, found.low, found.high, missed
    return Result(case.tags, *headline, plain, False, codes, decided="stopped" in codes, figures=figures)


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
    stuck = stuck_on_a_bound(status, world.labels[[world.number(walk.item) for walk in asked]])
    votes = status.requests or status.votes
    plain = baseline(world, bench.truth, votes, status.checks, status.confidence)
    found = status.estimate, status.low, status.high, bench.missed
    codes = [notice.code for notice in status.warnings]
    decided, figures = status.stop_reason == "decided", _figures(bench, status)
    return Result(case.tags, bench.truth, *found, plain, stuck, codes, _apart(bench, status), decided, figures=figures)
