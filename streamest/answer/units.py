"""How a figure from 0 to 1 is given to people: as a share, as a grade on its scale, or as a difference."""

from decimal import Decimal
from math import nan
from typing import NamedTuple

from streamest import limits
from streamest.answer.figures import Change, Figure
from streamest.answer.words import percent, plural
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

    def _apart(self, distance: float) -> str:
        return f"{distance:+.2f}" if self.graded else f"{100 * distance:+.{3 if 0 < abs(distance) < 0.0001 else 2}f}"

    def shown(self, value: float | None) -> str:
        """Of a value in these units."""
        if value is None or not (self.graded or self.paired):
            return percent(value)
        return self._apart(value) + " points" * (not self.graded) if self.paired else f"{value:.2f}"

    def text(self, place: float | None) -> str:
        return self.shown(None if place is None else self.value(place))

    def span(self, low: float, high: float) -> str:
        return f"{self.text(low).removesuffix(' points')} to {self.text(high).removesuffix(' points')}"

    def whole(self, estimate: float | None, low: float, high: float) -> str:
        return f"{self.text(estimate)} ({self.span(low, high)})"

    def tick(self, value: float) -> str:
        """Of a round value in these units."""
        value = round(value, 12) + 0.0
        return f"{value:.6g}" if self.graded else f"{100 * value:.6g}" + "%" * (not self.paired)

    def interval(self, low: float, high: float, confidence: float) -> str:
        return f"{self.span(low, high)}, with {100 * confidence:g}% confidence"

    def change(self, change: Change) -> str:
        estimate, low, high = (
            self._apart(self.value(end) - self.least) for end in (change.estimate, change.low, change.high)
        )
        return f"{estimate}{' points' * (not self.graded)} ({low} to {high})"

    def limit(self, threshold: float) -> str:
        return self.tick(self.value(threshold)) + " points" * (self.paired and not self.graded)

    def threshold(self, given: str | float | None) -> float | None:
        """From 0 to 1, as it is kept. For a mean, a number that is no such share is a grade."""
        if given is None:
            return None
        text = str(given).strip()
        try:
            number = float(Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%"))) if len(text) < 40 else nan
        except (ArithmeticError, ValueError):
            number = nan
        in_units = self.paired or (self.graded and not 0 < number < 1 and not text.endswith("%"))
        least, most = limits.THRESHOLD
        if least <= (place := self.place(number) if in_units else number) <= most:
            return place
        wanted = f"a share from {least:.5f} to {most}, such as 0.05 or 5%."
        wanted += " No sample can show that a share is exactly 0 or 1." * (place in (0, 1))
        if self.graded or self.paired:
            wanted = f"a {self.noun} between {self.least} and {self.most}."
        raise InvalidInput(f"--threshold is {text[:40]!r}; give {wanted}")

    def decision(self, low: float, high: float, threshold: float | None) -> Decision | None:
        return decision_of(low, high, threshold, self.paired)

    def decision_text(self, low: float, high: float, threshold: float, more: int | None = None, label: str = "") -> str:
        """`more` of `label` would settle it, if any number is likely to."""
        subject, line, even = f"the {self.noun}", f"the threshold of {self.limit(threshold)}", False
        if self.paired and threshold == 0.5:
            subject, line, even = f"B's {'mean' if self.graded else 'share'}", "A's", True
        if low == high == threshold:
            return f"{subject} is exactly {line}." if even else f"Exactly at {line}, and so not above it."
        if (decision := self.decision(low, high, threshold)) != "undecided":
            return f"{subject} is {decision} {line}." if even else f"{str(decision).capitalize()} {line}."
        undecided = f"Undecided: {subject} may be on either side of {line}"
        if more is None:
            return undecided + f", and more {label}s are unlikely to settle that" * bool(label) + "."
        return f"{undecided}. If it is as estimated, about {plural(more, 'more ' + label)} would settle that."


SHARE = Units()
