"""Where each source is read from: at the start, and after the file has changed.

The rules:

1. All of a study's sources begin together, at the earliest `since`, as a window needs every one of them.
2. A study that asks voters or an expert begins with the current window, unless `ask_past` allows it the past.
3. An observer with windows reads back one horizon further, only to learn which items are older.
4. A changed mapping reads the entries from the next window on, and the old one those before.
"""

from collections.abc import Sequence
from math import inf

from streamest.study.setup.parsing import duration
from streamest.study.setup.settings import Settings
from streamest.study.setup.source import ALL_OF_THE_PAST, Source
from streamest.study.state.ledger import Ledger
from streamest.study.state.readings import Reading


def leaves_out_the_past(sources: Sequence[Source], settings: Settings) -> bool:
    wanted = any(source.since for source in sources)
    return wanted and bool(settings.window) and settings.asks and not any(source.ask_past for source in sources)


def first_time(sources: Sequence[Source], settings: Settings, now: float) -> int:
    """Returns the time of the first entries that count, in milliseconds."""
    given = [source.since for source in sources if source.since]
    past = max((inf if text == ALL_OF_THE_PAST else duration("since", text, 0) for text in given), default=None)
    if past is None or leaves_out_the_past(sources, settings):
        past = 0.0 if settings.window else inf
    time = round(1000 * max(now - past, 0.0))
    return time - time % settings.window_ms if settings.window else time


def begin(sources: Sequence[Source], settings: Settings, ledger: Ledger, now: float) -> None:
    start = first_time(sources, settings, now) if sources else 0
    if settings.window:
        ledger.first_window = start // settings.window_ms
        ledger.past_before = round(1000 * now) // settings.window_ms if sources else 0
    if settings.gathers:
        start -= settings.horizon_windows * settings.window_ms
    ledger.sources = [Reading.from_time(source, max(start, 0)) for source in sources]
    ledger.gaps, ledger.switches = [], []


def leaving(sources: Sequence[Source], ledger: Ledger) -> list[Reading]:
    wanted = {source.meaning for source in sources}
    return [each for each in ledger.sources if each.ends is None and each.source.meaning not in wanted]


def _joining(sources: Sequence[Source], ledger: Ledger) -> list[Source]:
    known = {each.source.meaning for each in ledger.sources if each.ends is None}
    return [source for source in sources if source.meaning not in known]


def changes_at_once(sources: Sequence[Source], settings: Settings, ledger: Ledger) -> bool:
    """Returns whether the change only replaces sources that have given nothing, so that no figure mixes the two."""
    gone = leaving(sources, ledger)
    if not settings.window:
        return not any(each.given for each in gone)
    changed = [*(each.source for each in gone), *_joining(sources, ledger)]
    return not any(each.given for each in gone) and not any(source.brings_items(settings) for source in changed)


def change(sources: Sequence[Source], settings: Settings, ledger: Ledger, now: float) -> None:
    if changes_at_once(sources, settings, ledger):
        gone, start = leaving(sources, ledger), first_time(sources, settings, now)
        joined = [Reading.from_time(source, start) for source in _joining(sources, ledger)]
        ledger.sources = [each for each in ledger.sources if each not in gone] + joined
        return
    window = max([round(1000 * now) // settings.window_ms, *(pool.number for pool in ledger.pools)]) + 1
    start = window * settings.window_ms
    # An earlier change that has yet to take effect is undone first, so that a quick rollback changes nothing.
    ledger.sources = [each for each in ledger.sources if each.starts != start]
    for each in ledger.sources:
        each.ends = None if each.ends == start else each.ends
    ledger.switches = [number for number in ledger.switches if number != window]
    gone, new = leaving(sources, ledger), _joining(sources, ledger)
    for each in gone:
        each.ends = start
    ledger.sources += [Reading.from_time(source, start) for source in new]
    ledger.switches += [window] if gone or new else []
