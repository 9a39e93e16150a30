"""Records each window that ends, and keeps the latest for the status."""

from collections.abc import Iterable

from msgspec.structs import replace

from streamest import limits
from streamest.inference.decision import decision_of
from streamest.study.counting.evidence import evidence_of
from streamest.study.reporting.status import Status, Trend, Window
from streamest.study.sample import Sample
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Changes, Ending, Heaviness, segment_names
from streamest.study.state.pool import Pool
from streamest.study.targets.census import WHOLE
from streamest.study.windows.alarm import LOOKS_BACK, alarm_of
from streamest.study.windows.recorded import ALL, Recorded, comparable, in_order
from streamest.study.windows.trend import trend_of


def needed_windows(settings: Settings) -> int:
    """Returns how many a status and an alarm can need, with room for skipped ones in between."""
    return max(LOOKS_BACK, settings.trend_windows, settings.recent_windows) + limits.WAITING_WINDOWS


def decided(window: Window, threshold: float | None) -> Window:
    """Gives what users see of a window, held against today's threshold."""
    shown = Window(**{name: getattr(window, name) for name in Window.__struct_fields__})
    shown.decision = None if window.estimate is None else decision_of(window.low, window.high, threshold)
    shown.segments = [replace(part, decision=decision_of(part.low, part.high, threshold)) for part in window.segments]
    for part in shown.segments:
        part.alarm = part.alarm and part.decision == "above"
    return shown


class History:
    def __init__(self, settings: Settings, windows: Iterable[Recorded] = ()) -> None:
        self._settings = settings
        self._keep(windows)

    def _keep(self, windows: Iterable[Recorded]) -> None:
        # A window can be skipped while an earlier one is still being labeled.
        ordered, most = in_order(windows), needed_windows(self._settings)
        # However many are skipped, the last that was labeled stays.
        labeled = [each for each in ordered if each.stop_reason != Ending.SKIPPED][-1:]
        self._windows = [each for each in ordered[:-most] if each in labeled] + ordered[-most:]
        self._trend: Trend | None = None

    def _add(self, window: Recorded) -> Recorded:
        self._keep([*self._windows, window])
        return window

    def _of(self, pool: Pool, ending: str) -> Recorded:
        length, (weight, squares) = self._settings.window or 0.0, pool.weights or (None, 0.0)
        start = pool.number * length
        window = Recorded(start=start, end=start + length, stop_reason=ending, items_enrolled=pool.enrolled)
        window.gap, window.edition, window.size_variance = pool.gap, pool.edition, pool.size_variance
        if self._settings.weighted:
            window.weight, window.effective_items = weight, weight**2 / squares if weight else None
        return window

    def record(self, changes: Changes, sample: Sample | None, status: Status) -> list[Recorded]:
        """Records and returns the windows that these changes have ended."""
        skipped = [self._add(self._of(pool, Ending.SKIPPED)) for pool in changes.skipped]
        return [*skipped, self._finish(sample, status)] if sample and changes.archived else skipped

    def _finish(self, sample: Sample, status: Status) -> Recorded:
        shared = set(Window.__struct_fields__) - {"start", "end", "weight", "gap"}
        window = replace(self._of(sample.ledger.pool, ""), **{name: getattr(status, name) for name in shared})
        if window.estimate is None:
            return self._add(window)
        whole, parts = sample.count.with_segments()
        figures = {WHOLE: whole} | {segment: own for segment, (own, _) in parts.items()}
        names = {WHOLE: ALL, **dict(enumerate(segment_names(sample.ledger.segments)))}
        found = evidence_of(sample.count, figures, leans := self._settings.leans(window.stop_reason))
        window.evidence = {names[game]: left.own for game, left in found.items()}
        window.for_sums = {names[game]: left.for_sums for game, left in found.items()}
        if heaviness := sample.ledger.heaviness:
            window.heaviness = {names[segment]: own for segment, own in heaviness.items() if segment in found}
            window.heaviness[ALL] = Heaviness(*map(sum, zip(*heaviness.values(), strict=True)))
        counts = (sample.count.by_question[number] for number in self._settings.choices.classes)
        classes = [evidence_of(count, {WHOLE: count.figures()}, leans)[WHOLE] for count in counts]
        window.of_classes = [left.own[1] for left in classes]
        window.classes_for_sums = [left.for_sums[1] for left in classes]
        return self.add(window)

    def add(self, window: Recorded) -> Recorded:
        """Takes a window that has an estimate, and is later than all others that have one."""
        # A gap has an alert of its own, and may move the share by itself.
        whole = [each for each in self._windows if each.estimate is not None and not each.gap]
        window.alarm = None if window.gap else alarm_of(comparable([*whole, window])[-LOOKS_BACK:], self._settings)
        return self._add(window)

    def add_to(self, status: Status) -> None:
        if not self._windows:
            return
        if self._trend is None or self._trend.threshold != status.threshold:
            self._trend = trend_of(self._windows[-self._settings.trend_windows :], self._settings, status.threshold)
        labeled = [window for window in self._windows if window.stop_reason != Ending.SKIPPED]
        status.trend, status.last_window = self._trend, decided(labeled[-1], status.threshold) if labeled else None
        recent = self._windows[-self._settings.recent_windows :]
        status.recent_windows = [(window.start, window.estimate, window.low, window.high) for window in recent]
        status.warnings += self._trend.warnings
