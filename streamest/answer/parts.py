"""The parts of a view that studies and files share."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

from msgspec.structs import asdict

from streamest.answer.charts import Bounded, interval_chart
from streamest.answer.figures import ClassFigure, Figure, Quality
from streamest.answer.subject import Subject
from streamest.answer.units import SHARE, Units
from streamest.answer.view import Chart, Headline, Table
from streamest.inference.decision import Decision

BY_ITSELF = "each interval holds by itself"


class _Decided(Protocol):
    @property
    def estimate(self) -> float | None: ...

    @property
    def decision(self) -> Decision | None: ...


_Part = TypeVar("_Part", bound=_Decided)


class Found(Bounded, Protocol):
    """A headline from 0 to 1, with the figures beside it in their own units."""

    classes: list[ClassFigure]
    mean: Figure | None
    quality: Quality | None


def title_of(units: Units, threshold: float | None) -> str:
    if threshold is None:
        return f"What is the {units.noun}?"
    if units.is_even(threshold):
        return "Is B above A?"
    return f"Is the {units.noun} above {units.limit(threshold)}?"


def headline_of(found: Bounded, about: str, units: Units, confidence: float, basis: str = "") -> Headline | None:
    if found.estimate is None:
        return None
    return Headline(units.text(found.estimate), about, units.interval(found.low, found.high, confidence), basis)


def cells_of(figure: Bounded, units: Units = SHARE) -> list[str]:
    """Words a figure as its estimate and its interval."""
    return [units.text(figure.estimate), units.span(figure.low, figure.high)]


def side_rows(a: Figure | None, b: Figure | None, units: Units) -> list[list[str]]:
    """`units` are those of the difference between these two."""
    own = Units(graded=units.graded)
    return [[name, *cells_of(side, own)] for name, side in (("A", a), ("B", b)) if side]


def worst_first(parts: Iterable[_Part], units: Units) -> list[_Part]:
    """A high share is bad, and so is a low grade or difference. Those that are surely so come first."""
    sign, bad = (-1, "above") if units.noun == "share" else (1, "below")
    return sorted(parts, key=lambda part: (part.decision != bad, part.estimate is None, sign * (part.estimate or 0)))


def figure_table(rows: Sequence[Sequence[str]]) -> Table:
    return Table.of(f"Other figures ({BY_ITSELF})", ("figure", "estimate", "interval"), rows)


def rows_beside(found: Found, subject: Subject) -> list[list[str]]:
    """Gives each class, a mean that is not the headline, and the quality of the votes."""
    if found.estimate is None:
        return []
    kind = "grade" if subject.scale else "class"
    rows = [[f"{kind} {each.label}", *cells_of(each)] for each in found.classes]
    if found.mean and subject.positive and not subject.paired:
        rows.append(["mean grade", *cells_of(found.mean, Units(graded=True))])
    for name, figure in asdict(found.quality).items() if found.quality else ():
        # Accuracy is over all labels, and the other two are about the headline's.
        of_class = f" for {subject.yes_labels}" if subject.yes_labels and name != "accuracy" else ""
        if figure:
            rows.append([f"{name} of a vote{of_class}", *cells_of(figure)])
    return rows


def interval_charts(
    found: Found, segments: Sequence[tuple[str, Bounded]], units: Units, threshold: float | None
) -> list[Chart]:
    if found.estimate is None:
        return []
    charts = [interval_chart("The interval", [("all", found), *segments], units, threshold)]
    if found.classes:
        charts.append(interval_chart("Each class", [(each.label, each) for each in found.classes], SHARE))
    return charts
