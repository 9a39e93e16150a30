"""Turns a judge's scores into normal scores by their rank, so that their scale does not matter (van der Waerden)."""

from statistics import NormalDist

from msgspec import Struct

_KEPT = 200
_quantile = NormalDist().inv_cdf


class Ranks(Struct):
    # The latest scores, oldest first.
    scores: list[float] = []

    def normal(self, score: float) -> float:
        """Returns the normal quantile of the score's rank among the latest. Ties share the middle of theirs."""
        below = sum(other < score for other in self.scores) + self.scores.count(score) / 2
        return _quantile((below + 0.5) / (len(self.scores) + 1))

    def add(self, score: float) -> None:
        self.scores.append(score)
        del self.scores[:-_KEPT]
