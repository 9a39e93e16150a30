"""Crowds that answer requests without people. A vote is a fixed function of the seed and the request."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from streamest.files.votes import Votes
from streamest.store.claims import Request
from streamest.study.events import Item
from streamest.study.walks import parse_request, uniform


class Crowd(Protocol):
    def items(self) -> Iterator[Item]: ...
    def vote(self, request: Request) -> bool: ...


def _number(request: Request) -> int:
    """Which of its item's requests this is, from 1."""
    return (parse_request(request.request) or (0, 1))[1]


def _draw(seed: int, request: Request) -> float:
    return uniform(f"vote:{seed}:{_number(request)}:".encode(), request.item)


class SimulatedCrowd:
    """Every vote is wrong with chance `noise`."""

    def __init__(self, size: int, prevalence: float, noise: float, seed: int) -> None:
        self._noise, self._seed = noise, seed
        self._positive = np.random.default_rng(seed).permutation(size) < round(size * prevalence)
        self.truth = float(self._positive.mean())

    def items(self) -> Iterator[Item]:
        return (Item(f"item-{number}") for number in range(len(self._positive)))

    def vote(self, request: Request) -> bool:
        positive = bool(self._positive[int(request.item.removeprefix("item-"))])
        return positive != (_draw(self._seed, request) < self._noise)


class ResampledCrowd:
    """Draws items, and then their recorded votes, with replacement."""

    def __init__(self, recorded: Votes, size: int, seed: int) -> None:
        votes, yes = recorded.per_item()
        self._rates = np.random.default_rng(seed).choice(np.sort(yes / votes), size)
        self._seed = seed

    def items(self) -> Iterator[Item]:
        return (Item(f"draw-{number}") for number in range(len(self._rates)))

    def vote(self, request: Request) -> bool:
        return bool(_draw(self._seed, request) < self._rates[int(request.item.removeprefix("draw-"))])


class RecordedCrowd:
    """Gives each recorded vote at most once, in random order. Items with under `cap` votes are left out."""

    def __init__(self, recorded: Votes, cap: int, seed: int) -> None:
        votes, _ = recorded.per_item()
        order = np.lexsort((np.random.default_rng(seed).random(len(recorded.item)), recorded.item))
        self._yes, self._starts = recorded.yes[order], np.cumsum(votes) - votes
        self.served = votes >= cap

    @staticmethod
    def highest_cap(recorded: Votes, share: float) -> int:
        """The highest vote cap that at least this share of the items can serve."""
        return int(np.quantile(recorded.per_item()[0], 1 - share, method="lower"))

    def items(self) -> Iterator[Item]:
        # By number, as a file's ids may be past the limit of a stream's.
        return (Item(f"row-{number}") for number in np.flatnonzero(self.served).tolist())

    def vote(self, request: Request) -> bool:
        return bool(self._yes[self._starts[int(request.item.removeprefix("row-"))] + _number(request) - 1])
