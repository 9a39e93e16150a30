"""The figures beside the headline: each class, the mean grade, and the two sides of a comparison.

Each has an interval of its own. Their estimates are made to agree with the headline's, which steered the checks.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamest.answer.figures import ClassFigure, Figure
from streamest.answer.subject import Subject
from streamest.study.counting.figures import Figures, raked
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
    """`figures` are those of the difference, of A and of B."""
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
