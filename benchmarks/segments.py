"""The parts of the accuracy benchmark that are about --spread. 30 languages have sizes that fall as rank^−1.3."""

import numpy as np

from benchmarks.tables import table
from streamest.study.events import Item
from streamest.study.setup.vocabulary import NO, YES
from tests.support.memory import Bench, noisy

LANGUAGES, ITEMS, DAY = 30, 20_000, 86_400
SIZES = np.arange(1, LANGUAGES + 1) ** -1.3 / (np.arange(1, LANGUAGES + 1) ** -1.3).sum()
SMALLEST = str(LANGUAGES - 1)
STUDIES = {
    "1,500 checks": {"checks": 1500},
    "1,500 checks, 6,000 votes": {"checks": 1500, "budget": 6000, "panel": 1},
    "1,500 checks, scored": {"checks": 1500, "scored": True},
    "1,500 checks, weighted": {"checks": 1500, "weighted": True},
    "panel of 3, 3,000 votes": {"budget": 3000, "panel": 3},
}


def run(shares, seed, sizes=SIZES, items=ITEMS, **options):
    """Gives a study that has ended, and the true share of the whole and of each segment, by name.

    Only the voters beside an expert make mistakes, so that a panel's share is the true one.
    """
    random = np.random.default_rng(seed)
    segments = random.choice(len(sizes), items, p=sizes)
    yes, weights = random.random(items) < np.array(shares)[segments], random.lognormal(0, 1, items)
    marks = zip(yes.tolist(), segments.tolist(), random.normal(2.5 * yes).tolist(), weights.tolist(), strict=True)
    given = [Item(f"{'yes' if y else 'no'}-{seed}-{n}-{own}", "", "", *more) for n, (y, own, *more) in enumerate(marks)]
    bench = Bench(seed=seed, **options)
    bench.enroll(given, lambda item: item.rpartition("-")[2]).start().tick(DAY if bench.settings.window else 0)
    bench.finish(noisy(0.08 if bench.settings.checks else 0, seed), lambda item: YES if item[0] == "y" else NO)
    if bench.settings.reuses_answers:
        mass = weights if bench.settings.weighted else np.ones(items)
        sizes = np.bincount(segments, mass, len(sizes))
        shares = np.bincount(segments, mass * yes, len(sizes)) / np.maximum(sizes, 1e-9)
    return bench, np.average(shares, weights=sizes), {str(number): share for number, share in enumerate(shares)}


def _widths(name, spread, seed):
    # The small languages are the worse ones, so a whole that forgot the weights would be far off.
    bench, whole, truths = run(np.linspace(0.08, 0.25, LANGUAGES), seed, spread=spread, **STUDIES[name])
    status = bench.status
    smallest = next((part.high - part.low for part in status.segments if part.segment == SMALLEST), 1.0)
    held = np.mean([part.low <= truths[part.segment] <= part.high for part in status.segments])
    return smallest, status.high - status.low, status.low <= whole <= status.high, held


def widths(pool, arguments):
    runs, rows = int(40 * arguments.scale), []
    for name in STUDIES:
        plain, spread = (
            np.mean(pool.starmap(_widths, [(name, spread, seed) for seed in range(runs)]), axis=0)
            for spread in (False, True)
        )
        rows.append([name, *(f"{x:.2f}" for x in spread[:2] / plain[:2]), *(f"{x:.1%}" for x in spread[2:])])
    header = ["", "the smallest", "the whole", "the whole held", "the segments held"]
    table(f"Width with --spread over that without, in {runs} pairs of runs", header, rows)


def _rings(shares, spread, seed):
    bench, *_ = run(shares, seed, checks=1500, spread=spread, threshold=0.15, window="1d")
    return {part.segment for part in bench.windows[-1].segments if part.alarm}


def alarms(pool, arguments):
    runs, one_bad = int(60 * arguments.scale), [0.05] * (LANGUAGES - 1) + [0.6]
    found = [pool.starmap(_rings, [(one_bad, spread, seed) for seed in range(runs)]) for spread in (False, True)]
    rows = [
        [f"the smallest at 60%, {how} --spread", sum(SMALLEST in rung for rung in own), runs]
        for how, own in zip(("without", "with"), found, strict=True)
    ]
    level = pool.starmap(_rings, [([0.15] * LANGUAGES, True, seed) for seed in range(2 * runs)])
    rows.append(["all at the threshold, with --spread", sum(map(bool, level)), 2 * runs])
    table("Daily windows of 1,500 checks that ring, against a threshold of 15%", ["", "rang", "of"], rows)
