"""Writes many items to a study."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from itertools import islice

from streamest.service.owner import settle
from streamest.store.studies import StoredStudy

_BATCH = 1000
# After this many batches, wait for the backlog to be applied, so that Redis never holds them all.
_BATCHES_AHEAD = 50


async def batches(stored: StoredStudy, entries: Iterator[list[str]]) -> AsyncIterator[tuple[int, str]]:
    """Writes the entries. After each batch it gives how many have gone out, and the last one's id."""
    count = 0
    while batch := list(islice(entries, _BATCH)):
        count += len(batch)
        yield count, await stored.append("items", batch)


async def enroll(stored: StoredStudy, entries: Iterator[list[str]], sent: Callable[[int], Awaitable[None]]) -> str:
    """Writes the entries, and returns the last one's id. `sent` is told how many have gone out so far."""
    last = "0-0"
    async for count, last in batches(stored, entries):
        if count % (_BATCH * _BATCHES_AHEAD) == 0:
            await settle(stored, "items", last)
        await sent(count)
    return last
