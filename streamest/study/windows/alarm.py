"""The change alarm: a scan statistic over the latest windows, with Bonferroni's correction.

The rules:

1. When a window finishes, the latest one, two, four and eight are each held against up to 28 before them.
2. All those tests together, of the whole and of the segments, ring falsely less than once in 365 windows, and
   less than once a year where windows are shorter than a day.
3. Windows from before the last change take no part, so that one change rings once.
4. It is about the source. A study of its own items also allows for the luck of which items came that day.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamest.answer.spelling import verbatim
from streamest.answer.subject import units_of
from streamest.answer.units import Units
from streamest.answer.words import moment, plural
from streamest.inference.pooled import difference
from streamest.study.reporting.status import Alarm
from streamest.study.setup.parsing import DAY
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Heaviness
from streamest.study.windows.recorded import ALL, Part, Recorded, parts_of, pooled, segments_of

# How many windows are held against those before them, and each test's part of the level.
_SPANS, _BEFORE = {1: 0.4, 2: 0.3, 4: 0.15, 8: 0.15}, 28
LOOKS_BACK = max(_SPANS) + _BEFORE
# Under 1/365, as a false alarm leaves an odd window to compare the next with, and so makes a second likelier.
_LEVEL, _FOR_SEGMENTS = 1 / 500, 0.3
# Once the whole has moved, this is the chance of naming a segment that has not.
_BLAME = 0.05


class _Move(NamedTuple):
    name: str
    since: Recorded
    before: float
    after: float
    windows: int
    # The distance over the least that would ring. Of all spans, the one where this is largest tells when it began.
    strength: float

    @property
    def direction(self) -> Literal["up", "down"]:
        return "up" if self.after > self.before else "down"

    def text(self, units: Units) -> str:
        before, after = (units.text(min(max(share, 0.0), 1.0)) for share in (self.before, self.after))
        return f"{self.direction} from {before} to {after}"


def _of_the_source(parts: Sequence[Part], name: str) -> list[Part]:
    """A window may happen to lack the heavy items of one kind, so each is taken to have at least the usual ones."""
    known = [part.window.heaviness[name] for part in parts if name in part.window.heaviness]
    usual = Heaviness(*map(sum, zip(*known, strict=True)))
    found = []
    for part in parts:
        window = part.window
        share = window.evidence[name][0] if name in window.evidence else 1.0
        # Without weights, or without knowing how they go with the label, an item holds this share of the queue.
        of_a_yes = of_a_no = 1 / max(share * (window.effective_items or window.items_enrolled), 1.0)
        if known and window.weight:
            both, weight = (usual, window.heaviness.get(name, usual)), share * window.weight
            of_a_yes = max((own.of_yeses / own.yeses / weight for own in both if own.yeses), default=of_a_yes)
            of_a_no = max((own.of_noes / own.noes / weight for own in both if own.noes), default=of_a_no)
        evidence, alone = (
            own.of_the_source(min(of_a_yes, 1.0), min(of_a_no, 1.0)) for own in (part.evidence, part.alone)
        )
        found.append(part._replace(evidence=evidence, alone=alone))
    return found


def _since_its_last_move(windows: Sequence[Recorded], name: str, settings: Settings) -> list[Part]:
    alarms = [window.alarm for window in windows if window.alarm]
    start = max((alarm.since for alarm in alarms if alarm.direction or name in alarm.segments), default=0.0)
    parts = parts_of([window for window in windows if window.start >= start], name, settings)
    return _of_the_source(parts, name) if settings.weighted or settings.finite else parts


def _move(name: str, parts: Sequence[Part], since: Recorded, level: float) -> _Move | None:
    earlier = [part for part in parts if part.window.start < since.start]
    before, after = earlier[-_BEFORE:], parts[len(earlier) :]
    if not (before and after):
        return None
    old, new = pooled(before), pooled(after)
    (low, high), apart = difference(new, old, 1 - level), new.mean - old.mean
    strength = abs(apart) / max(apart - low if apart > 0 else high - apart, 1e-12)
    return _Move(name, since, old.mean, new.mean, len(before), strength) if low > 0 or high < 0 else None


def _scan(name: str, parts: Sequence[Part], latest: Recorded, level: float) -> _Move | None:
    spans = _SPANS.items() if parts and parts[-1].window is latest else ()
    moves = (_move(name, parts, parts[-span].window, level * share) for span, share in spans if span < len(parts))
    return max(filter(None, moves), key=lambda move: move.strength, default=None)


def alarm_of(windows: Sequence[Recorded], settings: Settings) -> Alarm | None:
    """Tests whether the last of these windows rings. They all have estimates, and are in their order."""
    latest, names = windows[-1], segments_of(windows[-1:])
    parts = {name: _since_its_last_move(windows, name, settings) for name in (ALL, *names)}
    level = _LEVEL * min((settings.window or DAY) / DAY, 1.0)
    whole = _scan(ALL, parts[ALL], latest, level * (1 - _FOR_SEGMENTS) if names else level)
    found = (
        _scan(name, parts[name], latest, level * _FOR_SEGMENTS / len(names))
        or (whole and _move(name, parts[name], whole.since, _BLAME / len(names)))
        for name in names
    )
    moved = sorted(filter(None, found), key=lambda move: -move.strength)
    if (first := whole or next(iter(moved), None)) is None:
        return None
    units = units_of(settings)
    when = f"since the window of {moment(first.since.start, settings.window or 60)} UTC"
    message = f"The whole has not surely changed, but a segment has, {when}."
    if whole:
        before = plural(whole.windows, "window")
        message = f"The {units.noun} has gone {whole.text(units)} {when}, against the {before} before."
    if moved:
        message += " Moved: " + "; ".join(f"{verbatim(move.name)}, {move.text(units)}" for move in moved) + "."
    elif names:
        message += " No single segment has surely moved: all may have, or their sizes."
    return Alarm(first.since.start, whole.direction if whole else None, [move.name for move in moved], message)
