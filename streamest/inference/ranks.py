"""Turns a judge's scores into normal scores by their rank, so that their scale does not matter (van der Waerden).

What a score adds to its vote is how it ranks among the votes of the same side. A score that hardly goes with the
votes is likely to be noise, so it counts for less. Neither needs a label.
"""

from statistics import NormalDist

from msgspec import Struct, field

_KEPT = 200
# Each side begins with this many scores at the middle, and no score counts for less than this.
_PRIOR_SCORES, _LEAST = 3.0, 0.3
_quantile = NormalDist().inv_cdf


class Ranks(Struct):
    # The latest scores, oldest first.
    scores: list[float] = []
    # For votes of no and of yes, these are the number of recent scores, and their mean normal score.
    counts: list[float] = field(default_factory=lambda: [_PRIOR_SCORES] * 2)
    means: list[float] = field(default_factory=lambda: [0.0] * 2)

    def _normal(self, score: float) -> float:
        """Returns the normal quantile of the score's rank among the latest. Ties share the middle of theirs."""
        below = sum(other < score for other in self.scores) + self.scores.count(score) / 2
        return _quantile((below + 0.5) / (len(self.scores) + 1))

    def beyond(self, score: float, yes: bool) -> float:
        """Returns what a score says beyond its vote."""
        return (self._normal(score) - self.means[yes]) * max(self.means[1] - self.means[0], _LEAST)

    def add(self, score: float, yes: bool) -> None:
        self.scores.append(score)
        del self.scores[:-_KEPT]
        self.counts[yes] = min(self.counts[yes] + 1, _KEPT)
        self.means[yes] += (self._normal(score) - self.means[yes]) / self.counts[yes]
