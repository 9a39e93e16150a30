"""Which item comes next: the order of a pool, and when its sample may begin."""

from collections.abc import Sequence
from math import inf, log1p

from streamest.study.events import Item
from streamest.study.setup.settings import Settings
from streamest.study.state.pool import Pool
from streamest.study.state.walks import uniform

# With scores, a phase plans to look at this many draws. More would narrow the interval by next to nothing.
DRAWS_PER_VOTE, DRAWS_PER_CHECK = 8, 50
# A deck is held in a worker's memory, so it is longer than this only if the budget alone needs that.
_LONGEST_DECK = 2_000_000


class Ordering:
    """Orders a complete pool by a seeded hash of the id: a simple random sample, kept as a bottom-k sketch."""

    # Whether an item joins the line by getting a vote. The sample then begins with the first vote.
    votes_bring_items = False

    def __init__(self, settings: Settings) -> None:
        self._seed, self._settings = settings.seed, settings

    def keys(self, pool: Pool, items: Sequence[Item]) -> list[float]:
        """Returns each item's key. The lowest comes first, and an infinite one never comes."""
        if pool.begun:
            return _in_turn(pool, items)
        salt = f"order:{self._seed}:{pool.number}:".encode()
        return [uniform(salt, item.item) for item in items]

    def can_begin(self, pool: Pool) -> bool:
        return pool.closed

    def draws(self, pool: Pool) -> int:
        return pool.size

    def room(self, budget: int, checks: int) -> int:
        """Returns how many items to keep for these budgets.

        Where many draws are free, that leaves room to double the budgets.
        """
        if not (self._settings.scored or self._settings.reuses_answers):
            return budget + checks
        return max(budget + checks, min(2 * (DRAWS_PER_VOTE * budget + DRAWS_PER_CHECK * checks), _LONGEST_DECK))


def _in_turn(pool: Pool, items: Sequence[Item]) -> list[float]:
    return [float(place) for place, _ in enumerate(items, 1 + pool.offered)]


class _Arrival(Ordering):
    def keys(self, pool: Pool, items: Sequence[Item]) -> list[float]:
        return _in_turn(pool, items)

    def can_begin(self, pool: Pool) -> bool:
        return True


class _ByWeight(Ordering):
    """An item's key is the first arrival of its Poisson process (Efraimidis and Spirakis); see `deck`.

    A finite pool without weights is drawn as if all were 1.
    """

    def keys(self, pool: Pool, items: Sequence[Item]) -> list[float]:
        weights = (item.weight if self._settings.weighted else 1.0 for item in items)
        hashed = zip(super().keys(pool, items), weights, strict=True)
        return [-log1p(-draw) / weight if weight else inf for draw, weight in hashed]

    def draws(self, pool: Pool) -> int:
        return pool.capacity if pool.size else 0


def order_of(settings: Settings) -> Ordering:
    plain = {"hash": Ordering, "arrival": _Arrival}[settings.order]
    order = _ByWeight(settings) if settings.weighted or settings.finite else plain(settings)
    order.votes_bring_items = settings.observe
    return order
