"""How a log's tries make each item's score, and whether the figure is then the tool's own."""

from dataclasses import dataclass, field
from math import nan

import numpy as np

from streamest.answer.words import percent, plural
from streamest.files.tables.runs import Stated
from streamest.files.votes.reducers import MEAN, Reducer, Try
from streamest.rules.bernstein import Floats

# What stands in place of a vote: a try that failed or never ran, and one that its scorer gave no score.
LOST, UNSCORED = -1, -2
# A smaller difference does not show in a printed figure.
_SAME = 5e-5


def shown(value: float) -> str:
    return percent(value) if 0 <= value <= 1 else f"{value:.4g}"


@dataclass(frozen=True)
class Scoring:
    tool: str
    reducer: Reducer = MEAN
    # If items have several tries: each one's in their order, as places among the votes, and each vote as written.
    tries: list[list[int]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    stated: Stated | None = None
    # Why our figure need not be the tool's.
    causes: list[str] = field(default_factory=list)

    def scores(self, values: Floats, missing: float | None = None) -> Floats:
        """Gives each item's score from its votes' values, or NaN. A missing try is worth `missing`, or left out."""
        every = [*map(Try, values.tolist(), self.labels)]

        def score(places: list[int]) -> float:
            if missing is None:
                return self.reducer.score([every[p] if p >= 0 else Try(nan, "") for p in places if p != LOST])
            # It sides with the commonest score of that worth, which moves a vote among scores the most.
            alike = [every[place] for place in places if place >= 0 and every[place].value == missing]
            filler = max(dict.fromkeys(alike), key=alike.count, default=Try(missing, ""))
            return self.reducer.score([every[place] if place >= 0 else filler for place in places])

        return np.array([*map(score, self.tries)])

    def about_missing(self, values: Floats, left_out: bool) -> list[str]:
        """Tells of the items that have votes, and lack a try or a score."""
        causes = []
        if partial := sum(min(places) < 0 for places in self.tries):
            causes.append(f"Some tries are missing for {plural(partial, 'item')}")
        if unscored := int(np.isnan(self.scores(values)).sum()):
            causes.append(f"The tries of {plural(unscored, 'item')} make no score")
        fate = (
            f"The figures leave out what is missing, as {self.tool} does. To allow for it, add --unanswered widen."
            if left_out
            else "What is missing counts as an unanswered item does."
        )
        return [". ".join([*causes, fate])] if causes else []

    def about_figure(self, ours: float | None, with_credit: float | None) -> list[str]:
        """Says so if our figure is not the tool's. `with_credit` is the one that gives part credit."""
        stated, why = self.stated, f" Here {', and '.join(self.causes)}." if self.causes else ""
        if stated is None:
            return [f"This figure is not {self.tool}'s own.{why}"] if why else []
        if stated.value is None:
            cure = f"For one of them, add --where {stated.column}=VALUE."
            return [f"This figure is not {self.tool}'s own, as it has one for each {stated.column!r}.{why} {cure}"]
        if ours is not None and abs(ours - stated.value) < _SAME:
            return []
        if with_credit is not None and abs(with_credit - stated.value) < _SAME:
            why += " That gives part credit, which counts as a no here."
        return [f"This figure is not {self.tool}'s own: its {stated.metric} is {shown(stated.value)}.{why}"]
