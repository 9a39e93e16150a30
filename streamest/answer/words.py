"""Figures and states in words, for every place that shows them to people."""

from datetime import UTC, datetime

import msgspec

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


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def span(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def moment(seconds: float, step: float = 60) -> str:
    """In UTC, as finely as times differ that are multiples of `step`."""
    clock = " %H:%M:%S" if step % 60 else " %H:%M" if step % 86_400 else ""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d" + clock)


def roughly(number: float) -> int:
    return max(round(float(f"{number:.2g}")), 1)


def _unquoted(json: str) -> str:
    return msgspec.json.decode(json, type=str) if json.startswith('"') else json


def readable(payload: str) -> str:
    """A JSON object as a line for each field, and any other text as it is."""
    try:
        # Raw, so that a number keeps its digits.
        fields = msgspec.json.decode(payload, type=dict[str, msgspec.Raw])
        lines = [f"{name}: {_unquoted(bytes(value).decode())}" for name, value in fields.items()]
    except (ValueError, RecursionError, msgspec.DecodeError):
        return payload
    return "\n".join(lines) or payload
