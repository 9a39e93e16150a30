"""What the headline figure is of, in words."""

from typing import NamedTuple

from streamest.answer.units import Units

# The fields that a subject shares with the settings and the status of its study.
OF_A_STUDY = ("target", "panel", "weighted", "finite", "labels", "scale", "positive", "paired")


class Subject(NamedTuple):
    target: str
    panel: int | None = None
    weighted: bool = False
    finite: bool = False
    labels: tuple[str, ...] = ()
    scale: tuple[float, float] | None = None
    positive: tuple[str, ...] = ()
    paired: bool = False
    # Whether all votes come from one function, which is no crowd to its caller.
    one_judge: bool = False

    @classmethod
    def of(cls, study: object) -> "Subject":
        """Reads its fields off a study's settings or status."""
        return cls(**{name: getattr(study, name) for name in OF_A_STUDY})

    @property
    def units(self) -> Units:
        scale = None if self.positive else self.scale
        least, most = scale or (0, 1)
        ends = (least - most, most - least) if self.paired else (least, most)
        return Units(*ends, bool(scale), self.paired)

    @property
    def yes_labels(self) -> str:
        """Names the labels that count as yes. It is empty for plain yes and no, and for a mean."""
        first = () if self.scale else self.labels[:1]
        return " or ".join(map(repr, self.positive or first))

    @property
    def _votes(self) -> str:
        # An item that is drawn many times is asked about once, so the luck of its votes is part of the share.
        if self.weighted or self.finite:
            return f"the {self.panel} votes that were cast"
        return f"{self.panel or 'their'} votes"

    @property
    def _says_yes(self) -> str:
        labels = self.yes_labels
        if self.target == "expert":
            return f"that the expert would label {labels}" if labels else "to which the expert would say yes"
        if self.target == "crowd":
            return (
                "on which the judge would mostly say yes"
                if self.one_judge
                else "on which the crowd would settle on yes"
            )
        if self.panel == 1:
            return f"whose vote is {labels or 'yes'}"
        return (
            f"whose commonest label in {self._votes} is {labels}"
            if labels
            else f"on which most of {self._votes} say yes"
        )

    @property
    def _items(self) -> str:
        items = f"{'these items' if self.finite else 'items'} {self._says_yes}"
        return f"the weight in {items}" if self.weighted else items

    @property
    def about(self) -> str:
        """Says what the figure in its units is."""
        own = f"the share of {self._items}"
        if self.scale and not self.positive:
            given = (
                "the expert would give"
                if self.target == "expert"
                else f"{self._votes if self.panel != 1 else 'the votes'} give"
            )
            over = ", by weight" if self.weighted else " to these items" if self.finite else ""
            noun = "score" if isinstance(self.scale[0], float) else "grade"
            own = f"the mean {noun} from {self.scale[0]:g} to {self.scale[1]:g} that {given}{over}"
        return f"B less A in {own}" if self.paired else own

    @property
    def share_of(self) -> str:
        """Says what the figure from 0 to 1 is a share of."""
        return self._items if self.units.noun == "share" else f"the scale that lies under {self.about}"


def units_of(study: object) -> Units:
    return Subject.of(study).units
