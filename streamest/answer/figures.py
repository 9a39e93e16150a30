"""The figures and notices that every kind of result shares."""

from msgspec import Struct

from streamest.inference.decision import Decision


class Figure(Struct):
    estimate: float | None
    low: float
    high: float


class ClassFigure(Struct):
    label: str
    estimate: float | None
    low: float
    high: float


class SegmentFigure(Struct):
    segment: str
    estimate: float | None
    low: float
    high: float
    items_counted: int
    decision: Decision | None = None


class Quality(Struct):
    """This holds first votes against the expert. A mean grade has no positive label, and so only an accuracy."""

    accuracy: Figure
    precision: Figure | None = None
    recall: Figure | None = None


class Notice(Struct):
    code: str
    message: str


class Change(Struct):
    """A later share less an earlier one, and on which side of 0 that is."""

    estimate: float
    low: float
    high: float
    decision: Decision
