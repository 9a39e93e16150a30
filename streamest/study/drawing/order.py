"""Which item comes next: the order of a pool, and when its sample may begin."""

from collections.abc import Sequence
from math import inf, log1p

import numpy as np

from streamest.rules.bernstein import Floats
from streamest.study.events import Event, Item
from streamest.study.setup.settings import Settings
from streamest.study.state.pool import Pool
from streamest.study.state.walks import uniform

# With scores, a phase plans to look at this many draws. More would narrow the interval by next to nothing.
DRAWS_PER_VOTE, DRAWS_PER_CHECK = 8, 50
# A deck is held in a worker's memory, so it is longer than this only if the budget alone needs that.
_LONGEST_DECK = 2_000_000
# Where an observer has kept every item with its label, it draws this often for each, which leaves next to none out.
DRAWS_PER_ITEM = 5
# An observer's draws of one item share their votes, which a crowd's interval does not allow for. So it draws only this
# share of the equal items that the weights amount to.
_OF_EQUAL_ITEMS = 0.25

Keyed = Sequence[Item] | Sequence[Event]


class Ordering:
    """Orders a complete pool by a seeded hash of the id: a simple random sample, kept as a bottom-k sketch."""

    # Whether an item joins the line by getting a vote. The sample then begins with the first vote.
    votes_bring_items = False

    def __init__(self, settings: Settings) -> None:
        self._seed, self._settings = settings.seed, settings

    def _salt(self, pool: Pool) -> bytes:
        return f"order:{self._seed}:{pool.number}:".encode()

    def keys(self, pool: Pool, items: Keyed) -> list[float]:
        """Returns each item's key. The lowest comes first, and an infinite one never comes."""
        if pool.begun:
            return _in_turn(pool, items)
        salt = self._salt(pool)
        return [uniform(salt, item.item) for item in items]

    def chances(self, weights: Floats, cutoff: float | None) -> Floats:
        """Returns the chance that an item of each weight has a key below the cutoff."""
        return np.full(len(weights), 1.0 if cutoff is None else cutoff)

    def can_begin(self, pool: Pool) -> bool:
        return pool.closed and not pool.settling

    def draws(self, pool: Pool) -> int:
        return pool.size

    def room(self, budget: int, checks: int) -> int:
        """Returns how many items to keep for these budgets.

        Where many draws are free, that leaves room to double the budgets.
        """
        if not (self._settings.scored or self._settings.reuses_answers or self._settings.spread):
            return budget + checks
        return max(budget + checks, min(2 * (DRAWS_PER_VOTE * budget + DRAWS_PER_CHECK * checks), _LONGEST_DECK))


def _in_turn(pool: Pool, items: Keyed) -> list[float]:
    return [float(place) for place, _ in enumerate(items, 1 + pool.offered)]


class _Arrival(Ordering):
    def keys(self, pool: Pool, items: Keyed) -> list[float]:
        return _in_turn(pool, items)

    def can_begin(self, pool: Pool) -> bool:
        return True


class _ByWeight(Ordering):
    """An item's key is the first arrival of its Poisson process (Efraimidis and Spirakis); see `deck`.

    A finite pool without weights is drawn as if all were 1.
    """

    def keys(self, pool: Pool, items: Keyed) -> list[float]:
        weights = (item.weight if self._settings.weighted else 1.0 for item in items)
        hashed = zip(super().keys(pool, items), weights, strict=True)
        return [-log1p(-draw) / weight if weight else inf for draw, weight in hashed]

    def chances(self, weights: Floats, cutoff: float | None) -> Floats:
        return np.ones(len(weights)) if cutoff is None else -np.expm1(-weights * cutoff)

    def draws(self, pool: Pool) -> int:
        return pool.capacity if pool.size else 0


class _Gathered(Ordering):
    """An id has the same key in every window, so that its later votes are known for what they are."""

    def _salt(self, pool: Pool) -> bytes:
        return f"order:{self._seed}:".encode()

    def room(self, budget: int, checks: int) -> int:
        return self._settings.pool_size


class _GatheredByWeight(_Gathered, _ByWeight):
    def draws(self, pool: Pool) -> int:
        """A pool that has dropped items is sure to hold only the first `size` draws."""
        most = DRAWS_PER_ITEM * pool.size if pool.cutoff is None else pool.size
        if self._settings.reuses_answers or not pool.weights or not pool.size:
            return most
        weight, squares = pool.weights
        return min(most, max(round(_OF_EQUAL_ITEMS * weight / squares * weight), 1))


def order_of(settings: Settings) -> Ordering:
    by_weight = settings.weighted or settings.finite
    if settings.gathers:
        return _GatheredByWeight(settings) if by_weight else _Gathered(settings)
    plain = {"hash": Ordering, "arrival": _Arrival}[settings.order]
    order = _ByWeight(settings) if by_weight else plain(settings)
    order.votes_bring_items = settings.observe
    return order
