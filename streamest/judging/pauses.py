"""Pauses all calls of a judge whose server asks for that, or is away. No I/O and no clock but the date's."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from math import inf, isfinite
from typing import NamedTuple

from streamest.errors import StreamestError

# These are the first pause where the server names none, after a rate limit and after any other failure.
_AFTER_A_LIMIT, _AFTER_A_FAILURE = 1.0, 0.05
_LONGEST_OWN, _LONGEST_ASKED = 30.0, 86_400.0
_IN_WORDS = re.compile(r"(?:again in|wait|retry (?:in|after)) (\d+(?:\.\d+)?) ?(ms|s|sec|seconds?)\b", re.IGNORECASE)
# OpenAI sends these with a 429 too, and waiting does not help.
OUT_OF_MONEY = re.compile(r"insufficient_quota|credit_balance|billing|spend_limit")


class JudgeError(StreamestError):
    """A call of the built-in judge has failed. The message holds no key, address or text of the server's."""

    def __init__(self, kind: str, message: str, retry_after: float | None = None, said: str = "") -> None:
        """`said` is the server's own message, without the key. It may quote an item, so it is not for the status."""
        super().__init__(message)
        self.kind, self.retry_after, self.said = kind, retry_after, said
        if said:
            self.add_note(f"The server said: {said}")


class Wait(NamedTuple):
    is_a_limit: bool
    seconds: float | None


def retry_after(headers: object) -> float | None:
    """Reads the seconds to wait from a reply's headers, which may also give a date."""
    named = {str(name).lower(): str(value) for name, value in headers.items()} if hasattr(headers, "items") else {}
    for name, unit in (("retry-after-ms", 0.001), ("retry-after", 1.0)):
        try:
            return seconds if isfinite(seconds := max(float(named[name]) * unit, 0.0)) else None
        except KeyError:
            continue
        except ValueError:
            try:
                return max((parsedate_to_datetime(named[name]) - datetime.now(UTC)).total_seconds(), 0.0)
            except (ValueError, TypeError):
                continue
    return None


def seconds_in(message: str) -> float | None:
    found = _IN_WORDS.search(message[:2000])
    return float(found[1]) / (1000 if found[2].lower() == "ms" else 1) if found else None


def _with_its_causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(5):
        if error is not None:
            yield error
            error = error.__cause__


def _rate_limit(error: BaseException) -> Wait | None:
    """Knows the errors of httpx, requests, aiohttp, urllib and the model vendors' libraries by their attributes."""
    holders = error, getattr(error, "response", None)
    codes = (getattr(holder, name, None) for holder in holders for name in ("status_code", "status", "code"))
    if not any(isinstance(code, int | str) and code in (429, "429") for code in codes):
        return None
    if OUT_OF_MONEY.search(f"{getattr(error, 'code', '')} {getattr(error, 'type', '')}"):
        return None
    given = [retry_after(getattr(holder, "headers", None)) for holder in holders]
    given += retry_after({"retry-after": getattr(error, "retry_after", None)}), seconds_in(str(error))
    return Wait(True, next((seconds for seconds in given if seconds is not None), None))


def wait_for(error: BaseException) -> Wait | None:
    """Returns the pause that an error calls for, if it is about the server and not about the item."""
    if isinstance(error, JudgeError):
        is_a_limit = error.kind == "rate_limit"
        return Wait(is_a_limit, error.retry_after) if is_a_limit or error.kind == "unavailable" else None
    return next(filter(None, map(_rate_limit, _with_its_causes(error))), None)


class Pause:
    """Several labelers that call one model may share this."""

    def __init__(self) -> None:
        self.until = self._began_at = -inf
        # The pauses in a row, and when the first of them began.
        self._rounds, self.since = 0, inf

    def begin(self, wait: Wait, call_began: float, now: float) -> None:
        # The calls that were under way together fail together, and that is one round.
        if call_began >= self._began_at:
            self._rounds, self._began_at = self._rounds + 1, now
        first = _AFTER_A_LIMIT if wait.is_a_limit else _AFTER_A_FAILURE
        own = min(first * 2.0 ** min(self._rounds - 1, 20), _LONGEST_OWN)
        seconds = own if wait.seconds is None else min(max(wait.seconds, _AFTER_A_FAILURE), _LONGEST_ASKED)
        self.until, self.since = max(self.until, now + seconds), min(self.since, now)

    def answered(self, call_began: float) -> None:
        if call_began >= self._began_at:
            self._rounds, self.since = 0, inf
