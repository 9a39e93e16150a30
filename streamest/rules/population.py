"""A distribution of vote rates over items."""

from dataclasses import dataclass

import numpy as np

from streamest.rules.bernstein import Floats, binomial


@dataclass(frozen=True)
class Population:
    """A share `weights[i]` of the items draws "yes" with probability `rates[i]`."""

    rates: tuple[float, ...]
    weights: tuple[float, ...]

    @classmethod
    def two_point(cls, prevalence: float, noise: float) -> "Population":
        return cls((noise, 1 - noise), (1 - prevalence, prevalence))

    @classmethod
    def mix(cls, no: "Population", yes: "Population", prevalence: float) -> "Population":
        weights = [w * (1 - prevalence) for w in no.weights] + [w * prevalence for w in yes.weights]
        return cls(no.rates + yes.rates, tuple(weights))

    @property
    def prevalence(self) -> float:
        """Returns the share on which the crowd would settle on yes, a tie counting half."""
        return float(np.dot(self.weights, np.heaviside(np.array(self.rates) - 0.5, 0.5)))

    def classes(self) -> tuple["Population", "Population"]:
        """Returns the negative items, and the positive ones. An even split counts half to each."""
        rates, found = np.array(self.rates), []
        for side in (0.5 - rates, rates - 0.5):
            weights = np.array(self.weights) * np.heaviside(side, 0.5) + 1e-300 * (side > 0)
            own = weights > 0
            # Rounded, so that equal classes from different mixtures share their cached rules.
            shares = (weights[own] / weights.sum()).round(12)
            found.append(Population(tuple(rates[own].tolist()), tuple(shares.tolist())))
        return found[0], found[1]

    def at(self, prevalence: float) -> "Population":
        """Returns the same two classes, mixed anew."""
        return Population.mix(*self.classes(), float(prevalence))

    def mirrored(self) -> "Population":
        return Population(tuple(1 - rate for rate in self.rates), self.weights)

    def chances(self, depth: int) -> Floats:
        """Returns h[n, k], the chance that a random item shows k yes votes among n."""
        table = np.zeros((depth + 1, depth + 1))
        for n in range(depth + 1):
            table[n, : n + 1] = np.array(self.weights) @ binomial(n, self.rates)
        return table
