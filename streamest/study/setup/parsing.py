"""Checks and reads the values of single options: numbers, names and durations."""

import re
from math import isfinite

from streamest import limits
from streamest.errors import InvalidInput

DAY = 86_400.0
_UNITS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def within(name: str, value: float | None, least: float, most: float) -> None:
    if isinstance(value, str):
        raise InvalidInput(f"{flag_of(name)} is the text {value[:40]!r}; give a number from {least:,} to {most:,}.")
    if value is not None and not (least <= value <= most and isfinite(value)):
        raise InvalidInput(f"{flag_of(name)} is {value}; give a number from {least:,} to {most:,}.")


def is_name(text: str) -> bool:
    return bool(re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{limits.NAME_LENGTH - 1}}}", text))


def check_name(name: str, of: str = "study") -> str:
    if not is_name(name):
        raise InvalidInput(
            f"{name[:80]!r} is no {of} name; use up to {limits.NAME_LENGTH} letters, digits, dots, "
            "dashes and underscores, starting with a letter or digit."
        )
    return name


def duration(name: str, text: str, least: float, most: float = 366 * DAY) -> float:
    """Reads a duration as seconds, which are also the unit of a bare number."""
    part = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)(ms|[smhdw]|$)"
    text = text.strip().lower()
    if len(text) > 40 or not re.fullmatch(f"(?:{part})+", text):
        raise InvalidInput(f"{flag_of(name)} is {text[:40]!r}; give a duration such as 30s, 90m, 1h30m, 1d or 1w.")
    seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(part, text))
    if not least <= seconds <= most:
        raise InvalidInput(f"{flag_of(name)} is {text}; give a duration from {least:g}s to {most / DAY:g}d.")
    return seconds
