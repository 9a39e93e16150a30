"""What a pipeline or a labeler imports. The names in `__all__`, and `streamest.errors`, are the Python API."""

import inspect
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import anyio
import anyio.to_thread

from streamest.errors import InvalidInput, Unreachable, sole_error
from streamest.store.claims import Claims, Request, side_of
from streamest.store.server import Server, open_server
from streamest.store.studies import StoredStudy, study_names
from streamest.study.events import Item, Vote, checked_vote, item_fields
from streamest.study.options import settings_of, within
from streamest.study.settings import Settings
from streamest.study.status import Status

__all__ = ["Client", "Item", "Request", "Status", "Study", "connect"]

# True or False, None to skip, or a word that the votes stream accepts.
Answer = bool | str | None
_T = TypeVar("_T")
_ENROLL_BATCH = 1000


class Study:
    """One study on the server. Get it from `Client.create` or `Client.study`."""

    def __init__(self, stored: StoredStudy, settings: Settings) -> None:
        self.name = stored.name
        self._stored, self._settings = stored, settings

    def _claims(self, expert: bool) -> Claims:
        return Claims(self._stored, self._settings.repeat_voters, side_of(self.name, self._settings, expert))

    async def enroll(self, items: Iterable[str | Item]) -> int:
        """Add items, given as ids or as `Item(id, payload, segment, score, weight)`. Returns how many were written."""
        if isinstance(items, str | Item):
            raise InvalidInput("enroll takes several items; pass a list such as [item].")
        given = (item if isinstance(item, Item) else Item(item) for item in items)
        entries, written = (item_fields(item, self._settings) for item in given), 0
        while batch := list(islice(entries, _ENROLL_BATCH)):
            await self._stored.append("items", batch)
            written += len(batch)
        return written

    async def start(self) -> None:
        """Close the pool, with every item enrolled so far, and begin."""
        await self._stored.start()

    async def pause(self) -> None:
        await self._stored.pause()

    async def resume(self) -> None:
        await self._stored.resume()

    async def set_budget(self, budget: int | None = None, *, checks: int | None = None) -> None:
        await self._stored.set_budget(budget, checks)

    async def status(self) -> Status:
        return await self._stored.status()

    async def delete(self) -> None:
        await self._stored.delete()

    async def claim(
        self, *, voter: str = "", count: int = 1, wait: float = 0, hold: float = 300, expert: bool = False
    ) -> list[Request]:
        """Open requests that `voter` has not answered for. Unanswered after `hold` seconds, others get them.

        With `expert` they are checks.
        """
        within("count", count, 1, 1000)
        within("hold", hold, 0.01, 30 * 86_400)
        return await self._claims(expert).claim(voter, count, hold, wait)

    async def vote(self, to: Request | str, answer: Answer, *, voter: str = "", expert: bool = False) -> None:
        """Answer a request or a check, or the open request (with `expert`, check) of the item with this id."""
        item, request = (to.item, to.request) if isinstance(to, Request) else (to, "")
        expert = to.stage == "check" if isinstance(to, Request) else expert
        await self._claims(expert).answer([checked_vote(item, answer, request, voter)])

    async def label(
        self,
        judge: Callable[[Request], Answer | Awaitable[Answer]],
        *,
        concurrency: int = 1,
        voter: str = "",
        hold: float = 30,
        expert: bool = False,
    ) -> Status:
        """Answer requests, or with `expert` checks, by `judge`, `concurrency` at a time, until the study is done.

        A plain function runs in a thread. Requests stay held while `judge` works on them; if this process
        dies, other labelers get them after `hold` seconds. If `judge` raises, they get them at once and the
        error comes out here. An outage of the server is waited out.
        """
        within("concurrency", concurrency, 1, 1000)
        within("hold", hold, 0.1, 86_400)
        with sole_error():
            return await _Labeler(self._stored, self._claims(expert), judge, concurrency, voter, hold).run()


async def _patiently(call: Callable[[], Awaitable[_T]]) -> _T:
    pause = 0.05
    while True:
        with suppress(Unreachable):
            return await call()
        await anyio.sleep(pause)
        pause = min(2 * pause, 2.0)


class _Labeler:
    def __init__(
        self,
        stored: StoredStudy,
        claims: Claims,
        judge: Callable[[Request], Any],
        concurrency: int,
        voter: str,
        hold: float,
    ) -> None:
        self._stored, self._claims, self._judge, self._voter, self._hold = stored, claims, judge, voter, hold
        self._slots = anyio.Semaphore(concurrency)
        self._threads = anyio.CapacityLimiter(concurrency)
        self._held: set[str] = set()

    async def run(self) -> Status:
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._keep_holding)
                while True:
                    requests = await _patiently(self._claim)
                    for request in requests:
                        self._slots.acquire_nowait()
                        self._held.add(request.request)
                        tasks.start_soon(self._answer, request)
                    if not requests and (status := await _patiently(self._stored.status)).state == "done":
                        tasks.cancel_scope.cancel()
                        break
        finally:
            with anyio.move_on_after(1, shield=True), suppress(Unreachable):
                await self._claims.hold([*self._held], 0)
        return status

    async def _claim(self) -> Sequence[Request]:
        await self._slots.acquire()
        self._slots.release()
        return await self._claims.claim(self._voter, self._slots.value, self._hold, wait=0.25)

    async def _keep_holding(self) -> None:
        while True:
            await anyio.sleep(self._hold / 3)
            with suppress(Unreachable):
                await self._claims.hold([*self._held], self._hold)

    async def _answer(self, request: Request) -> None:
        answer: Any
        if inspect.iscoroutinefunction(self._judge):
            answer = self._judge(request)
        else:
            answer = await anyio.to_thread.run_sync(self._judge, request, limiter=self._threads)
        if inspect.isawaitable(answer):
            answer = await answer
        vote: Vote = checked_vote(request.item, answer, request.request, self._voter)
        # The vote names its request, so sending it again after a lost reply cannot count it twice.
        await _patiently(lambda: self._claims.answer([vote]))
        self._held.discard(request.request)
        self._slots.release()


class Client:
    """A connection to the server. Get it from `connect`."""

    def __init__(self, server: Server) -> None:
        self._server = server

    async def create(self, name: str, **options: Any) -> Study:
        """Takes the options of `streamest create`, such as `budget=5000, noise=0.1`."""
        stored, settings = StoredStudy(self._server, name), settings_of(options)
        await stored.create(settings)
        return Study(stored, settings)

    async def study(self, name: str) -> Study:
        stored = StoredStudy(self._server, name)
        return Study(stored, await stored.settings())

    async def studies(self) -> list[str]:
        return await study_names(self._server)


@asynccontextmanager
async def connect(url: str | None = None, *, data: str | Path | None = None) -> AsyncIterator[Client]:
    """Like the commands: `url`, else STREAMEST_REDIS, else the embedded server of the data folder."""
    url = url or (None if data else os.environ.get("STREAMEST_REDIS"))
    data = data or os.environ.get("STREAMEST_DATA")
    async with open_server(url, Path(data) if data else None) as server:
        yield Client(server)
