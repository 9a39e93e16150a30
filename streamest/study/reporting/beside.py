"""The figures beside the headline: each class, the mean grade, and the two sides of a comparison.

Each has an interval of its own. Their estimates are made to agree with the headline's, which steered the checks.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from msgspec.structs import asdict

from streamest.answer.figures import ClassFigure, Figure, Quality
from streamest.answer.subject import Subject
from streamest.answer.units import SHARE, Units
from streamest.study.counting.figures import Figures, raked
from streamest.study.reporting.status import Status
from streamest.study.setup.choices import Choices


class Beside(NamedTuple):
    classes: list[ClassFigure]
    mean: Figure | None
    a: Figure | None = None
    b: Figure | None = None


def _at(estimate: float | None, own: Figures) -> tuple[float | None, float, float]:
    return own[:3] if estimate is None or own.low == own.high else Figures.around(estimate, own.low, own.high)[:3]


def _classes(choices: Choices, figures: Sequence[Figures]) -> list[ClassFigure]:
    own, headline = [figures[number] for number in choices.classes], figures[0].estimate
    shares: Sequence[float | None] = [None] * len(own)
    if own and headline is not None:
        shares = raked([each.estimate or 0.0 for each in own], choices.questions[0].values, headline)
    named = zip(choices.labels, choices.classes, shares, own, strict=False)
    return [ClassFigure(label, *_at(share if number else None, each)) for label, number, share, each in named]


def sides_of(subject: Subject, figures: Sequence[Figures]) -> tuple[Figure, Figure]:
    """From the figures of the difference, of A and of B."""
    (whole, a, b), units = figures, subject._replace(paired=False).units
    ends: Sequence[float | None] = None, None
    if whole.estimate is not None and a.estimate is not None and b.estimate is not None:
        half = whole.estimate - 0.5
        middle = min(max((a.estimate + b.estimate) / 2, abs(half)), 1 - abs(half))
        ends = middle - half, middle + half
    return units.figure(*_at(ends[0], a)), units.figure(*_at(ends[1], b))


def beside(choices: Choices, subject: Subject, figures: Sequence[Figures]) -> Beside:
    """`figures` are by question."""
    if not choices.sides:
        grades = subject._replace(positive=()).units
        mean = None if choices.mean is None else grades.figure(*figures[choices.mean][:3])
        return Beside(_classes(choices, figures), mean)
    return Beside([], subject.units.figure(*figures[0][:3]), *sides_of(subject, figures))


class HasFigures(Protocol):
    classes: list[ClassFigure]
    mean: Figure | None
    quality: Quality | None


def row_of(name: str, figure: Figure | ClassFigure, units: Units = SHARE) -> tuple[str, str, str]:
    """Its name, estimate and interval in words. The figure is in its units already."""
    plain = units._replace(least=0, most=1)
    return name, plain.text(figure.estimate), plain.span(figure.low, figure.high)


def rows_of(found: HasFigures, subject: Subject) -> list[tuple[str, str, str]]:
    """Without a mean that is the headline."""
    rows = [row_of(f"{'grade' if subject.scale else 'class'} {each.label}", each) for each in found.classes]
    if found.mean and subject.positive and not subject.paired:
        rows.append(row_of("mean grade", found.mean, Units(graded=True)))
    rates = asdict(found.quality).items() if found.quality else ()
    return rows + [row_of(f"{name} of a vote", figure) for name, figure in rates if figure]


def rows_beside(status: Status) -> list[tuple[str, str, str]]:
    units = (subject := Subject.of(status))._replace(paired=False).units
    sides = [row_of(name, side, units) for name, side in (("A", status.a), ("B", status.b)) if side]
    return sides + rows_of(status, subject)
