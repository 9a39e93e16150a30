"""Keeps a table of voters small, however many there are."""

from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")


def make_room(table: dict[str, _T], most: int, votes: Callable[[_T], float]) -> None:
    """Drops the quarter with the fewest votes from a full table. That leaves a newcomer time to earn a place."""
    if len(table) >= most:
        for name in sorted(table, key=lambda name: votes(table[name]))[: most // 4]:
            del table[name]
