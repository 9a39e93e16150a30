"""What a rule is designed for."""

from dataclasses import dataclass

from streamest.rules.population import Population


class DesignFailed(Exception):
    """The solver found no usable rule."""


@dataclass(frozen=True)
class Goal:
    """Only `noise` and `depth` bear on validity. The rest steers cost."""

    population: Population
    noise: float
    depth: int
    budget: float
    # This is set where the pool will run out first. Each item may then cost this much on average.
    votes_per_item: float | None = None
    # Whether an item on which the crowd is evenly split must count one half.
    centred: bool = True
    # The range of a tuned rule's values. Forbidding negative ones costs votes, and large ones widen the interval.
    values: tuple[float, float] = (-1.0, 4.0)

    def items(self, votes: float) -> float:
        """Returns how many items the study will count under a rule that costs `votes` each."""
        return self.budget / max(votes, self.votes_per_item or 0.0)
