"""The parts of the accuracy benchmark that are about a standing study.

Real windows are dear. So each setting runs one long study, and weeks and years are put together from its windows.
"""

from functools import partial

import numpy as np
from msgspec.structs import replace

from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import run_study, standing
from benchmarks.tables import geometric_mean, table
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.windows.history import History
from streamest.study.windows.recorded import weights_of
from streamest.study.windows.trend import trend_of

WEEK, DAY, ITEMS = 7, 86_400, 3000
SHARES = (0.002, 0.02, 0.2)
# The options of a window, and its world.
KINDS = {
    "crowd, 2,000 votes": ({"budget": 2000, "max_votes": 9}, {}),
    "panel of 3, 900 votes": ({"budget": 900, "panel": 3}, {"noise": 0.02}),
    "200 checks": ({"checks": 200}, {}),
    "100 checks, 1,000 votes": ({"checks": 100, "budget": 1000, "panel": 1}, {}),
    "100 checks, scored and weighted": (
        {"checks": 100, "scored": True, "weighted": True},
        {"score": "good", "weight": "log-normal"},
    ),
}


def case_of(options, world, share, luck, times=1):
    options = options | {name: options[name] * times for name in ("budget", "checks") if name in options}
    target = settings_from(Options(**options)).target
    # Days differ in size.
    items = int(np.random.default_rng(luck).integers(0.7 * ITEMS, 1.3 * ITEMS, times).sum())
    return Case(luck, target, share, [], options, **{"items": items} | world)


def library(options, world, share, size, seed=0):
    """Finished windows, each with its true share."""
    cases = [case_of(options | {"window": "1d"}, world, share, (seed, round(share * 1e4), n)) for n in range(size)]
    return [(window, truth) for window, _, truth in standing(cases[0], cases)]


def in_a_row(windows):
    return [replace(window, start=day * DAY, end=(day + 1) * DAY, alarm=None) for day, window in enumerate(windows)]


def weeks(options, libraries, number):
    """The mean width, and how often the figure and the change hold. Each day is from any of the libraries."""
    settings, random, found = settings_from(Options(window="1d", **options)), np.random.default_rng(0), []
    days = [day for own in libraries for day in own]
    for _ in range(number):
        windows, truths = zip(*(days[n] for n in random.choice(len(days), WEEK, replace=False)), strict=True)
        trend, weights = trend_of(in_a_row(windows), settings, None), weights_of(windows, settings.weighted)
        truth, before = (np.average(truths[:end], weights=weights[:end]) for end in (WEEK, -1))
        change = trend.change.low <= truths[-1] - before <= trend.change.high
        found.append((trend.high - trend.low, trend.low <= truth <= trend.high, change))
    return np.mean(found, axis=0)


def _setting(kind, share, scale):
    options, world = KINDS[kind]
    # A rare class's width varies more.
    runs = int((40 if share < 0.01 else 20) * scale)
    studies = (run_study(case_of(options, world, share, (1, n), WEEK)) for n in range(runs))
    return library(options, world, share, int(140 * scale)), np.mean([each.high - each.low for each in studies])


def trend(pool, arguments):
    points = [(kind, share) for kind in KINDS for share in SHARES]
    found = dict(zip(points, pool.starmap(partial(_setting, scale=arguments.scale), points, 1), strict=True))
    rows, ratios = [], []
    for kind, (options, _) in KINDS.items():
        rows.append(row := [kind])
        for own, alone in (found[kind, share] for share in SHARES):
            width, held, change = weeks(options, [own], 1000)
            ratios.append(width / alone)
            row.append(f"{ratios[-1]:.2f} ({held:.1%}; {change:.1%})")
        row.append("{1:.1%}; {2:.1%}".format(*weeks(options, [found[kind, share][0] for share in SHARES], 1000)))
    title = "Seven windows: width over one study of all their labels (the figure held; the change held)"
    table(title, ["a window has", *(f"{share:.1%}" for share in SHARES), "all three, mixed"], rows)
    print(f"\nThe geometric mean of the widths is {geometric_mean(ratios):.2f}.")
    rings = [(KINDS[kind][0], own, int(3650 * arguments.scale)) for (kind, _), (own, _) in found.items()]
    counts = np.reshape(pool.starmap(false_alarms, rings, 1), (len(KINDS), -1))
    rows = [[kind, *(f"{count:.2f}" for count in own)] for kind, own in zip(KINDS, counts, strict=True)]
    table("False alarms in 365 windows", ["a window has", *(f"{share:.1%}" for share in SHARES)], rows)


def alarms_of(options, windows):
    history = History(settings_from(Options(window="1d", **options)))
    return [history.add(window).alarm for window in in_a_row(windows)]


def _drawn(days, count, random):
    """No window comes twice within a round of all of them, so it is seldom held against itself."""
    rounds = (random.permutation(len(days)) for _ in range(-(-count // len(days))))
    return [days[n][0] for own in rounds for n in own][:count]


def false_alarms(options, days, count):
    return 365 * np.mean([bool(alarm) for alarm in alarms_of(options, _drawn(days, count, np.random.default_rng(0)))])


def alarm(pool, arguments):
    options, world, random = {"budget": 10_000}, {"noise": 0.2, "items": 9000, "segments": 2}, np.random.default_rng(0)
    parts = [(options, world, share, int(80 * arguments.scale), seed) for seed, share in enumerate((0.01, 0.01, 0.02))]
    first, second, after = pool.starmap(library, parts, 1)
    steady, rows = first + second, []
    for before in (1, 3, 7, 28):
        runs = (_drawn(steady, before, random) + _drawn(after, 4, random) for _ in range(int(500 * arguments.scale)))
        rung = [[bool(each and each.direction == "up") for each in alarms_of(options, run)[before:]] for run in runs]
        rows.append([before, *(f"{share:.1%}" for share in np.maximum.accumulate(rung, axis=1).mean(axis=0))])
    table("A jump from 1% to 2% at 10,000 votes is found", ["windows before", "at once", "within 2", "3", "4"], rows)
    print(f"\nAt a steady 1% it rings {false_alarms(options, steady, int(18_250 * arguments.scale)):.2f} times in 365.")
