"""The errors that streamest raises on purpose. Each message names the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["InvalidInput", "StoredDataError", "StreamestError", "UnknownStudy", "Unreachable"]


class StreamestError(Exception):
    """Base of every error below."""


class InvalidInput(StreamestError, ValueError):
    """An option, entry or file that cannot be used."""


class UnknownStudy(StreamestError):
    """No study of that name exists on the server."""


class Unreachable(StreamestError):
    """The server cannot be reached, or refuses us."""


class StoredDataError(StreamestError):
    """A study's stored data is damaged, or was written by a newer release."""


@contextmanager
def sole_error() -> Iterator[None]:
    """Raises the first error of a task group, and not a group that callers would have to take apart."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise error from error.__cause__
