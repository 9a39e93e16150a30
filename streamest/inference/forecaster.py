"""What the expert's desk asks of a forecaster, whatever the labels are.

Labels go by their numbers, where no is 0 and yes is 1. A forecast only steers checks and bets, so a wrong one costs
width and never validity.
"""

from collections.abc import Sequence
from typing import Protocol

# Each vote's voter and label. Unnamed votes share the name "".
Ballot = Sequence[tuple[str, int]]
# The chance of each label.
Forecast = Sequence[float]


class Forecaster(Protocol):
    def forecast(self, ballot: Ballot, band: int = 0, score: float | None = None) -> Forecast:
        """Forecasts the expert's label for an item with these votes, which have this `score`, and in this band."""

    def learn(self, ballot: Ballot, verdict: int | None, band: int = 0, score: float | None = None) -> Forecast:
        """Learns from an item, checked or not. Returns the forecast that it would have made just before."""

    def next_window(self) -> None:
        """Forgets what may not hold for the next window's items."""
