"""Tells an item's first event from its later ones, in a memory that does not grow with the volume.

An id has the same key in every window. Each window remembers the ids below its reach, which is four times its pool's
cutoff, and no window samples above the lowest reach within the horizon. So any id that could be sampled is known if it
came before. If the volume falls more than fourfold, the sample is smaller, and still random.
"""

from math import inf, log

from streamest.study.setup.settings import Settings
from streamest.study.state.gathered import GatheredChanges, Memory
from streamest.study.state.pool import Pool

# A window remembers about this many ids for each place in its pool.
_PER_PLACE = 4
# It reaches further only while it has remembered fewer than this many for each place.
_MOST_PER_PLACE = 8
_WATCHED_HORIZONS, _WATCHED_MS = 4, 7 * 86_400_000
# The logarithm of any key is well within this of zero.
_LOG_RANGE, _SMALLEST_KEY = 300, 1e-120


def reach_of(pool: Pool) -> float:
    """It only ever falls. A pool that is short of items reaches further, so that later ones can fill up again.

    Not once it has remembered many ids, as a window may be full of earlier items' votes.
    """
    if pool.cutoff is None:
        return inf
    further = min(pool.capacity / max(pool.size, 1), 2.0 ** (_MOST_PER_PLACE - pool.offered / pool.capacity))
    return _PER_PLACE * pool.cutoff * max(further, 1.0)


def mark_of(window: int, key: float) -> float:
    """Returns a number that orders ids by window and then by key, so that the store can forget either range."""
    return window + (log(max(key, _SMALLEST_KEY)) + _LOG_RANGE) / (2 * _LOG_RANGE)


def oldest_remembered(window: int, settings: Settings) -> int:
    return window - settings.horizon_windows


def ceiling_of(window: int, memory: Memory, settings: Settings) -> float:
    """Returns the key from which this window cannot tell whether an id is new."""
    oldest = oldest_remembered(window, settings)
    return min((reach for number, reach in memory.reaches.items() if number >= oldest), default=inf)


def watched_windows(settings: Settings) -> int:
    """Returns for how many windows a few ids are watched, to tell whether events come even beyond the horizon."""
    return max(_WATCHED_HORIZONS * settings.horizon_windows, _WATCHED_MS // settings.window_ms)


def note_closed(pool: Pool, memory: Memory) -> None:
    if (reach := reach_of(pool)) < inf:
        memory.reaches = {number: own for number, own in memory.reaches.items() if own < reach} | {pool.number: reach}


def forget(window: int, memory: Memory, settings: Settings, changes: GatheredChanges) -> None:
    """Lets go of what has passed the horizon by the start of this window."""
    changes.forget_before = oldest = oldest_remembered(window, settings)
    changes.unwatch_before = window - watched_windows(settings)
    memory.reaches = {number: reach for number, reach in memory.reaches.items() if number >= oldest}
    # A warning of late votes stands while their windows may be in the trend.
    shown = window - settings.trend_windows - 1 - settings.settle_ms // settings.window_ms
    memory.needed = {number: late for number, late in memory.needed.items() if number >= shown}
    memory.latest = {number: late for number, late in memory.latest.items() if number >= shown}
    if memory.reweighed is not None and memory.reweighed < shown:
        memory.reweighed = None
