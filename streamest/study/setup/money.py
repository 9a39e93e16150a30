"""Amounts of money. They are whole numbers of billionths, so that sums are exact."""

_PARTS = 10**9
LEAST_PRICE, MOST_MONEY = 1 / _PARTS, 10**9


def exact(amount: float | None) -> int:
    return round((amount or 0) * _PARTS)


def plain(amount: int) -> float:
    return amount / _PARTS
