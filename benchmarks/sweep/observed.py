"""Runs an observer through some windows, on votes that are slow for positives, and judges every figure."""

from dataclasses import replace

import numpy as np

from benchmarks.sweep.standing import Standing, day_of, judge_sums
from benchmarks.sweep.truths import Truths, judged, wrong_decision
from benchmarks.sweep.world import World
from streamest.study.setup.vocabulary import SKIP
from tests.support.observed import Observed, event

_DAY = 86_400
# The mean wait for a positive's next vote and for a negative's, and the longest wait for all, in days.
_SLOW, _QUICK, _LONGEST = 0.3, 0.003, 3.5
_TWICE = 0.05


def _letter(world, yes, number):
    return SKIP if yes is None else world.choices.letters[world.label(yes, number)]


def _events(world, day, most_votes, uneven):
    random = world.random
    for number, item in enumerate(world.items()):
        segment = str(world.segments[number]) if world.case.segment_count else ""
        about = {"segment": segment, "score": item.score, "weight": item.weight}
        start, votes = day + random.random(), random.integers(most_votes + 1) if uneven else most_votes
        waits = random.exponential(_SLOW if world.positive[number] else _QUICK, votes)
        yield event(start * _DAY, item.item, **about)
        for place, wait in enumerate(np.minimum(waits.cumsum(), _LONGEST).tolist()):
            vote = _letter(world, world.vote(number), number)
            # Each vote comes a millisecond after the last at least, so that their order is known.
            cast = event((start + wait) * _DAY + (place + 1) / 1000, item.item, vote, f"voter {place}", **about)
            yield from [cast] * (1 + (random.random() < _TWICE))


def _window_figures(window, world, of_the_queue, threshold):
    truth = world.truth(of_the_queue)
    figures = judged("window", window, truth) + Truths(world, of_the_queue).beside(window)
    figures += wrong_decision("decision", window.decision, threshold, truth)
    for part in window.segments:
        figures += judged("segment", part, world.truth(of_the_queue, int(part.segment)))
    return figures


def run_observed(case):
    random = np.random.default_rng(case.luck)
    # Where the volume swings, the busy windows have the higher share.
    busy = random.random(case.windows) < (0.3 if case.swings else 0)
    worlds = [
        World(
            replace(
                case,
                luck=(*case.luck, day),
                share=min(case.share * (4 if own else 1), 0.999),
                items=case.items * (10 if own else 1),
            )
        )
        for day, own in enumerate(busy)
    ]
    by_prefix = {world.names[0].partition("-")[0]: world for world in worlds}

    def expert(item):
        world = by_prefix[item.partition("-")[0]]
        return _letter(world, world.verdict(world.number(item)), world.number(item))

    bench = Observed(expert, **case.options)
    settings = bench.settings
    votes = 3 if settings.checks else settings.overlap
    bench.feed([e for day, world in enumerate(worlds) for e in _events(world, day, votes, bool(settings.checks))])
    windows = bench.pass_to((case.windows + 10) * _DAY).windows
    assert [window.start for window in windows] == [day * _DAY for day in range(case.windows)], case
    of_the_queue = settings.scored or settings.weighted or settings.finite
    days = [day_of(world, world.truth(of_the_queue), of_the_queue) for world in worlds]
    figures = judge_sums(windows, days, settings)
    for window, world in zip(windows, worlds, strict=True):
        figures += _window_figures(window, world, of_the_queue, settings.threshold)
    steady = () if case.swings else windows
    return Standing(case.tags, figures, len(steady), sum(bool(window.alarm) for window in steady))
