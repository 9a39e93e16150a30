"""How a figure from 0 to 1 is given to people: as a share, as a grade on its scale, or as a difference."""

from decimal import Decimal
from math import nan
from typing import NamedTuple

from streamest import limits
from streamest.answer.figures import Change, Figure
from streamest.answer.words import decimals, percent, plural
from streamest.errors import InvalidInput
from streamest.inference.decision import Decision, decision_of


class Units(NamedTuple):
    # What 0 and 1 stand for.
    least: float = 0
    most: float = 1
    graded: bool = False
    paired: bool = False

    @property
    def noun(self) -> str:
        return "difference" if self.paired else "mean" if self.graded else "share"

    def value(self, place: float) -> float:
        return self.least + (self.most - self.least) * place

    def place(self, value: float) -> float:
        return (value - self.least) / (self.most - self.least)

    def figure(self, estimate: float | None, low: float, high: float) -> Figure:
        return Figure(None if estimate is None else self.value(estimate), self.value(low), self.value(high))

    def placed(self, estimate: float | None, low: float, high: float) -> Figure:
        """Undoes `figure`."""
        return Figure(None if estimate is None else self.place(estimate), self.place(low), self.place(high))

    def is_even(self, threshold: float) -> bool:
        """Whether this threshold only asks which of two systems is higher."""
        return self.paired and threshold == 0.5

    @property
    def _points(self) -> str:
        return "" if self.graded else " points"

    @property
    def _is_fine(self) -> bool:
        """Tells whether these are scores on a short scale, such as 0.0 to 1.0, which need more digits than grades."""
        return self.graded and isinstance(self.most, float) and self.most - self.least <= 4

    def _apart(self, distance: float) -> str:
        number = distance if self.graded else 100 * distance
        return f"{number:+.{4 if self._is_fine else decimals(number, 0)}f}"

    def shown(self, value: float | None) -> str:
        """Words a value that is in these units already."""
        if value is None or not (self.graded or self.paired):
            return percent(value)
        return self._apart(value) + self._points if self.paired else f"{value:.{4 if self._is_fine else 2}f}"

    def text(self, place: float | None) -> str:
        return self.shown(None if place is None else self.value(place))

    def span(self, low: float, high: float) -> str:
        return f"{self.text(low).removesuffix(' points')} to {self.text(high).removesuffix(' points')}"

    def whole(self, estimate: float | None, low: float, high: float) -> str:
        return f"{self.text(estimate)} ({self.span(low, high)})"

    def tick(self, value: float) -> str:
        """Words a round value that is in these units already."""
        value = round(value, 12) + 0.0
        if self.graded:
            return f"{value:.6g}"
        return f"{100 * value:.6g}" if self.paired else f"{100 * value:.6g}%"

    def interval(self, low: float, high: float, confidence: float) -> str:
        return f"{self.span(low, high)}, with {100 * confidence:g}% confidence"

    def reach(self, distance: float) -> str:
        """Words a half-width that is given from 0 to 1."""
        return "±" + self.shown(self.value(distance) - self.least).removeprefix("+")

    def change(self, change: Change) -> str:
        estimate, low, high = (
            self._apart(self.value(end) - self.least) for end in (change.estimate, change.low, change.high)
        )
        return f"{estimate}{self._points} ({low} to {high})"

    def limit(self, threshold: float) -> str:
        return self.tick(self.value(threshold)) + (self._points if self.paired else "")

    def threshold(self, given: str | float | None) -> float | None:
        """Reads a threshold as it is kept, from 0 to 1. For a mean, a number that is no such share is a grade."""
        if given is None:
            return None
        text = str(given).strip()
        shift = -2 if text.endswith("%") else 0
        try:
            number = float(Decimal(text.removesuffix("%")).scaleb(shift)) if len(text) < 40 else nan
        except (ArithmeticError, ValueError):
            number = nan
        in_units = self.paired or (self.graded and not 0 < number < 1 and not text.endswith("%"))
        least, most = limits.THRESHOLD
        if least <= (place := self.place(number) if in_units else number) <= most:
            return place
        wanted = f"a share from {least:.5f} to {most}, such as 0.05 or 5%."
        if place in (0, 1):
            wanted += " No sample can show that a share is exactly 0 or 1."
        if self.graded or self.paired:
            wanted = f"a {self.noun} between {self.least} and {self.most}."
        raise InvalidInput(f"--threshold is {text[:40]!r}; give {wanted}")

    def decision(self, low: float, high: float, threshold: float | None) -> Decision | None:
        return decision_of(low, high, threshold, self.paired)

    def decision_text(self, low: float, high: float, threshold: float, more: int | None = None, label: str = "") -> str:
        """`more` of `label` would settle it, if any number is likely to."""
        subject, limit, even = f"the {self.noun}", f"the threshold of {self.limit(threshold)}", self.is_even(threshold)
        if even:
            subject, limit = f"B's {'mean' if self.graded else 'share'}", "A's"
        if low == high == threshold:
            return f"{subject} is exactly {limit}." if even else f"Exactly at {limit}, and so not above it."
        if (decision := self.decision(low, high, threshold)) != "undecided":
            return f"{subject} is {decision} {limit}." if even else f"{str(decision).capitalize()} {limit}."
        undecided = f"Undecided: {subject} may be on either side of {limit}"
        if more is not None:
            return f"{undecided}. If it is as estimated, about {plural(more, 'more ' + label)} would settle that."
        return f"{undecided}, and more {label}s are unlikely to settle that." if label else f"{undecided}."


SHARE = Units()
