"""What the headline figure is of, in words."""

from typing import NamedTuple

from streamest.answer.units import Units

_YES = {
    "crowd": "on which the crowd would settle on yes",
    "panel": "on which most of {votes} say yes",
    "expert": "to which the expert would say yes",
}
_LABELED = {"panel": "whose commonest label in {votes} is {labels}", "expert": "that the expert would label {labels}"}
_GRADED = {"panel": "that {votes} give", "expert": "that the expert would give"}


class Subject(NamedTuple):
    target: str
    panel: int | None = None
    weighted: bool = False
    finite: bool = False
    labels: tuple[str, ...] = ()
    scale: tuple[int, int] | None = None
    positive: tuple[str, ...] = ()
    paired: bool = False

    @classmethod
    def of(cls, study: object) -> "Subject":
        """Reads its fields off a study's settings or status."""
        return cls._make(getattr(study, name) for name in cls._fields)

    @property
    def units(self) -> Units:
        scale = None if self.positive else self.scale
        least, most = scale or (0, 1)
        ends = (least - most, most - least) if self.paired else (least, most)
        return Units(*ends, bool(scale), self.paired)

    def _said(self, forms: dict[str, str], labels: str = "") -> str:
        # Items with weights are asked about once and drawn many times, so the luck of their votes is part of the share.
        cast = self.weighted or self.finite
        votes = f"the {self.panel} votes that were cast" if cast else f"{self.panel or 'their'} votes"
        if self.target == "panel" and self.panel == 1 and (forms is not _YES or self.paired):
            return "that the votes give" if forms is _GRADED else f"whose vote is {labels or 'yes'}"
        return forms[self.target].format(votes=votes, labels=labels)

    @property
    def _items(self) -> str:
        labels = " or ".join(map(repr, self.positive or self.labels[:1]))
        items = "the weight in " * self.weighted + ("these items" if self.finite else "items")
        return f"{items} {self._said(_LABELED if labels else _YES, labels)}"

    @property
    def about(self) -> str:
        """Of the figure in its units."""
        own = f"the share of {self._items}"
        if self.scale and not self.positive:
            over = ", by weight" if self.weighted else " to these items" * self.finite
            own = f"the mean grade from {self.scale[0]} to {self.scale[1]} {self._said(_GRADED)}{over}"
        return "B less A in " * self.paired + own

    @property
    def share_of(self) -> str:
        """Of the figure from 0 to 1."""
        return self._items if self.units.noun == "share" else f"the scale that lies under {self.about}"


def units_of(study: object) -> Units:
    return Subject.of(study).units
