"""Figures and states in words, for every place that shows them to people."""

from datetime import UTC, datetime

ENDINGS = {
    "budget": "the budget is spent",
    "half_width": "the interval is narrow enough",
    "decided": "it is decided",
    "items": "the items ran out",
    "method": "the method has its answer",
    "behind": "labelers ran out of time",
    "skipped": "skipped, as too many were waiting",
}


def percent(share: float | None) -> str:
    if share is None:
        return "none yet"
    return f"{share:.3%}" if 0 < abs(share) < 0.001 else f"{share:.2%}"


def several(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def span(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def moment(seconds: float, step: float = 60) -> str:
    """In UTC, as finely as times differ that are multiples of `step`."""
    clock = " %H:%M:%S" if step % 60 else " %H:%M" if step % 86_400 else ""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d" + clock)


def roughly(number: float) -> int:
    return max(round(float(f"{number:.2g}")), 1)
