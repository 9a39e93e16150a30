"""Crowds that answer requests without people. An answer is a fixed function of the seed and the request."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from itertools import repeat
from math import isnan
from random import Random

import numpy as np
from numpy.typing import NDArray

from streamest import limits
from streamest.files.votes.recorded import Votes
from streamest.inference.allocation import Judged
from streamest.lab.scores import separation
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.store.claims import Request
from streamest.study.events import Item
from streamest.study.state.walks import parse_request, uniform

# The standard deviation of a simulated weight's logarithm. A hundredth of the items then holds a fifth of it.
_WEIGHT_SPREAD = 1.5


class Crowd(ABC):
    """Answers requests on items that are numbered. The answer None is a skip."""

    prefix = "item-"
    size: int
    # Both are by the item's number. A missing score is NaN.
    scores: Floats | None = None
    weights: Floats | None = None

    def name(self, number: int) -> str:
        return f"{self.prefix}{number}"

    def take_marks(self, recorded: Votes, rows: NDArray[np.intp]) -> None:
        self.scores, self.weights = (None if a is None else a[rows] for a in (recorded.scores, recorded.weights))

    def items(self) -> Iterator[Item]:
        scores, weights = (repeat(None) if marks is None else marks.tolist() for marks in (self.scores, self.weights))
        for number, score, weight in zip(range(self.size), scores, weights, strict=False):
            yield Item(self.name(number), score=None if score is None or isnan(score) else score, weight=weight)

    def number(self, request: Request) -> int:
        return int(request.item.removeprefix(self.prefix))

    @abstractmethod
    def answer(self, request: Request) -> tuple[object, str]:
        """Returns a vote and its voter."""

    def confidence(self, request: Request) -> float | None:
        """Returns the score that comes with its vote."""
        return None

    def verdict(self, request: Request) -> object:
        return None


def turn(request: Request) -> int:
    """Returns which of its item's requests this is, from 1."""
    return (parse_request(request.request) or (0, 1))[1]


def draw(seed: int, request: Request, afresh: bool = False) -> float:
    """Returns the random number behind a vote. `afresh` is for an item that may have several walks."""
    return uniform(f"vote:{seed}:{request.request if afresh else turn(request)}:".encode(), request.item)


def leaning(prevalence: float, noise: float, lean: float) -> Judged:
    """Returns a crowd that takes a share `lean` of the positive items for negative ones, or below 0 the reverse."""
    missed, imagined = prevalence * max(lean, 0), (1 - prevalence) * max(-lean, 0)
    weights = 1 - prevalence - imagined, imagined, missed, prevalence - missed
    return Judged(Population((noise, 1 - noise, noise, 1 - noise), weights), (0.0, 0.0, 1.0, 1.0))


class SimulatedCrowd(Crowd):
    """A vote differs from what the crowd takes its item for with chance `noise`.

    Its queue holds exactly the shares given, or is drawn from an endless one that does. With `weighted` those are
    shares of log-normal weights, and exact but for one item's.
    """

    def __init__(self, size: int, judged: Judged, seed: int, *, exact: bool = True, weighted: bool = False) -> None:
        self.size, self._seed = size, seed
        random = np.random.default_rng(seed)
        # The share of an exact queue's weight is by fixed votes. Otherwise an item that is drawn again gets new ones.
        self._fixed = weighted and exact
        places = (size - 0.5 - random.permutation(size)) / size if exact else random.random(size)
        if weighted:
            self.weights = random.lognormal(0, _WEIGHT_SPREAD, size)
            places = (np.cumsum(self.weights) - self.weights / 2) / self.weights.sum()
        kinds = np.searchsorted(np.cumsum(judged.crowd.weights)[:-1], places)
        self._rates, self.positive = np.array(judged.crowd.rates)[kinds], np.array(judged.yes, bool)[kinds]
        self.truth, self.settled = (
            float(np.average(a, weights=self.weights)) for a in (self.positive, self._rates > 0.5)
        )
        if judged.bands:
            self.scores = random.normal(separation(judged.auc) * self.positive)

    def answer(self, request: Request) -> tuple[bool, str]:
        rate = self._rates[self.number(request)]
        afresh = self.weights is not None and not self._fixed
        return bool(rate > 0.5) != bool(draw(self._seed, request, afresh) < min(rate, 1 - rate)), ""

    def share_by(self, panel: int | None) -> float:
        """Returns the share among these very items: by the truth, or by the votes that this panel will cast."""
        if panel is None:
            return self.truth
        asked = ([Request(f"r0.{n + 1}", self.name(item), "") for n in range(panel)] for item in range(self.size))
        yes = np.array([sum(self.answer(request)[0] for request in own) for own in asked])
        return float(np.average(np.heaviside(2 * yes - panel, 0.5), weights=self.weights))

    def verdict(self, request: Request) -> bool:
        return bool(self.positive[self.number(request)])


class ResampledCrowd(Crowd):
    """Draws items, and then their recorded votes, with replacement. Items with weights are drawn by the study."""

    prefix = "draw-"

    def __init__(self, recorded: Votes, size: int, seed: int) -> None:
        votes, yes = recorded.per_item()
        rows = np.argsort(yes / votes, kind="stable")
        rows = np.random.default_rng(seed).choice(rows, size) if recorded.weights is None else rows
        self._rates, self.size, self._seed = (yes / votes)[rows], len(rows), seed
        self.take_marks(recorded, rows)

    def answer(self, request: Request) -> tuple[bool, str]:
        return bool(draw(self._seed, request, self.weights is not None) < self._rates[self.number(request)]), ""


class RecordedCrowd(Crowd):
    """Gives each recorded vote of an item at most once, in random order and under its voter's name, and then skips.

    Its queue is the items numbered `rows`, or with `draws` that many of them, drawn with replacement. With
    weights an item may have several walks, and each gets its votes anew.
    """

    def __init__(self, recorded: Votes, rows: NDArray[np.intp], seed: int, draws: int | None = None) -> None:
        # Items are named by number, as a file's ids may be past the limit of a stream's.
        self.prefix, self.size = ("row-", len(rows)) if draws is None else ("draw-", draws)
        self._rows = rows if draws is None else np.random.default_rng(seed).choice(rows, draws)
        self._recorded, self._seed, self._ballot = recorded, seed, recorded.ballots()
        self._answers = [*map(recorded.choices.as_given, recorded.choices.letters)]
        self.take_marks(recorded, self._rows)
        self._shuffled = lru_cache(maxsize=4096)(self._shuffle)

    @staticmethod
    def highest_cap(votes: NDArray[np.int64], share: float) -> int:
        """Returns the highest vote cap that at least this share of the items can serve."""
        return int(np.quantile(votes, 1 - share, method="lower"))

    def _shuffle(self, number: int, walk: str) -> list[tuple[str, int]]:
        ballot = self._ballot(int(self._rows[number]))
        Random(f"{self._seed}:{number}{walk}").shuffle(ballot)
        return ballot

    def answer(self, request: Request) -> tuple[object, str]:
        walk = "" if self.weights is None else request.request.partition(".")[0]
        ballot, place = self._shuffled(self.number(request), walk), turn(request) - 1
        if place >= len(ballot):
            return None, ""
        name, answer = ballot[place][0], self._answers[ballot[place][1]]
        # A stream takes no longer name.
        fits = len(name.encode()) <= limits.ID_BYTES
        return answer, name if fits else f"voter-{self._recorded.voters.index(name)}"

    def verdict(self, request: Request) -> object:
        label = self._recorded.truth.get(self._recorded.items[self._rows[self.number(request)]])
        return None if label is None else self._answers[label]
