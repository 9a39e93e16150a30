"""Figures and states in words, for every place that shows them to people."""

from datetime import UTC, datetime
from math import ceil, log10

import msgspec

# A figure this near to a round one is that one, but for the error of arithmetic.
_NOISE = 5e-7
_UNITS = (("d", 86_400), ("h", 3600), ("m", 60), ("s", 1))


def decimals(number: float, *ends: float) -> int:
    """Two decimals are usual. A number that is near one of these ends gets enough to tell it from that."""
    distance, digits = min(abs(number - end) for end in ends), 2
    while _NOISE < distance < 0.5 * 10**-digits:
        digits += 1
    return digits


def percent(share: float | None) -> str:
    if share is None:
        return "none yet"
    # A rare share gets a third decimal in any case.
    least = 3 if _NOISE < abs(100 * share) < 0.1 else 2
    return f"{share:.{max(decimals(100 * share, 0, 100), least)}%}"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def span(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def moment(seconds: float, step: float = 60) -> str:
    """Words a time in UTC, as finely as times differ that are multiples of `step`."""
    clock = " %H:%M:%S" if step % 60 else " %H:%M" if step % 86_400 else ""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d" + clock)


def lasting(seconds: float) -> str:
    """Words a duration as an option takes it."""
    unit, length = next((each for each in _UNITS if seconds and not seconds % each[1]), _UNITS[-1])
    return f"{seconds / length:.10g}{unit}"


def about_as_long(seconds: float) -> str:
    """Words a duration that is rounded up."""
    length = next((length for _, length in _UNITS if seconds >= 3 * length), 1)
    return lasting(ceil(seconds / length) * length)


def money(amount: float) -> str:
    """Words an amount with two decimals, or with as many as a small one needs."""
    places = 2 if amount >= 1 or amount == round(amount, 2) else 3 - int(log10(amount))
    return f"{amount:,.{places}f}"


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
