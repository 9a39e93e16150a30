"""The part of the accuracy benchmark that is about an observer with windows."""

import numpy as np
from scipy.stats import beta

from benchmarks.tables import table
from streamest.study.setup.vocabulary import NO, YES
from streamest.study.windows.trend import trend_of
from tests.support.observed import Observed, event

HOUR, POOL = 3600, 300
# The mean wait for a negative's next vote, and for a positive's, which is a hundred times that.
_QUICK, _SLOW = 9.0, 900.0
# Each window's items as a multiple of the pool, and its share.
TENFOLD = [(3, 0.05), (3, 0.05), (30, 0.15), (3, 0.05), (3, 0.05), (10, 0.1), (30, 0.15), (3, 0.05)]
FOURFOLD = [(3, 0.05), (3, 0.05), (12, 0.15), (3, 0.05), (3, 0.05), (6, 0.1), (12, 0.15), (3, 0.05)]
# The windows, and `settle`.
SETTINGS = {
    "tenfold, settle suffices": (TENFOLD, "3h"),
    "tenfold, settle too short": (TENFOLD, "10m"),
    "fourfold, settle suffices": (FOURFOLD, "3h"),
}


def events_of(windows, seed):
    """Three voters who are never wrong, so that the panel's share is the source's."""
    random = np.random.default_rng(seed)
    for hour, (times, share) in enumerate(windows):
        positive = random.random(times * POOL) < share
        waits = random.exponential(np.where(positive, _SLOW, _QUICK), (3, len(positive))).T
        waits[:, 0] = HOUR * (hour + random.random(len(positive)))
        for number, (yes, moments) in enumerate(zip(positive.tolist(), waits.cumsum(axis=1).tolist(), strict=True)):
            item = f"{seed}-{hour}-{number}"
            yield from (event(at, item, YES if yes else NO, f"voter {place}") for place, at in enumerate(moments))


def exact_width(share):
    """Clopper and Pearson's, for a sample of the pool's size with this share."""
    yes = round(share * POOL)
    return beta.ppf(0.975, yes + 1, POOL - yes) - (beta.ppf(0.025, yes, POOL - yes + 1) if yes else 0.0)


def run(windows, settle, seed):
    """Returns the share of the windows that hold, whether their sum does, and their width over the exact one."""
    bench = Observed(window="1h", settle=settle, panel=3, pool_size=POOL).feed(events_of(windows, seed))
    found, (sizes, shares) = bench.pass_to(100 * HOUR).windows, np.array(windows).T
    # A vote from beyond the horizon can make a window of its own at the end.
    found = found[: len(windows)]
    held = [window.low <= share <= window.high for window, share in zip(found, shares, strict=True)]
    trend, truth = trend_of(found, bench.settings, None), np.average(shares, weights=sizes)
    widths = [(window.high - window.low, exact_width(window.estimate)) for window in found]
    return np.mean(held), trend.low <= truth <= trend.high, np.divide(*np.sum(widths, axis=0))


def observed(pool, arguments):
    rows, runs = [], int(200 * arguments.scale)
    for name, (windows, settle) in SETTINGS.items():
        held, together, width = np.mean(pool.starmap(run, [(windows, settle, seed) for seed in range(runs)]), axis=0)
        rows.append([name, runs, f"{held:.1%}", f"{together:.1%}", f"{width:.2f}"])
    header = ["the volume swings", "runs", "windows held", "trend held", "width over the exact interval's"]
    table(f"An observer with a pool of {POOL}, whose positives are a hundred times slower", header, rows)
