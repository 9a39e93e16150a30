"""What a pipeline or a labeler imports. The package's root offers the same names."""

from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Iterator
from contextlib import asynccontextmanager, closing
from enum import Enum
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import anyio

from streamest.answer.spelling import PYTHON
from streamest.errors import InvalidInput
from streamest.files.readers.item_file import ItemFileOptions, open_items
from streamest.files.tables.frames import is_dataset, is_frame
from streamest.judging.calling import Caller
from streamest.judging.chat import Judge
from streamest.judging.labeler import Labeler
from streamest.judging.tries import Patience
from streamest.judging.votes import Vote, as_said, score_fields
from streamest.judging.watch import Watch, to_stderr
from streamest.keywords import EnrollKeywords, StudyKeywords
from streamest.public import by_kind, public
from streamest.service import cures, enrolling
from streamest.store.claims import Claims, Request, side_of
from streamest.store.server import Server, open_server, usual_place
from streamest.store.studies import StoredStudy, study_names
from streamest.study.events import Item, checked_vote, details_of, item_fields
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_of
from streamest.study.reporting.status import FOR_LABELERS, Status, Trend
from streamest.study.setup.choices import with_members_spelled
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings

__all__ = ["Client", "Item", "Judge", "Request", "Status", "Study", "Trend", "Vote", "connect"]

# True or False, None to skip, or a word, label or grade that the votes stream accepts.
Answer = bool | str | int | Enum | Vote | None


class Study:
    """One study on the server. Get it from `Client.create` or `Client.study`."""

    def __init__(self, stored: StoredStudy, settings: Settings) -> None:
        self.name = stored.name
        self._stored, self._settings, self._words = stored, settings, settings.choices.words
        self._watch = Watch(to_stderr, FOR_LABELERS)

    def _claims(self, expert: bool) -> Claims:
        return Claims(self._stored, self._settings.repeat_voters, side_of(self.name, self._settings, expert))

    def _entries(self, items: Iterable[Any]) -> Iterator[list[str]]:
        for place, given in enumerate(items):
            item = given if isinstance(given, Item) else Item(given)
            if not isinstance(item.item, str) and isinstance(item.item, Integral) and not isinstance(item.item, bool):
                item = item._replace(item=str(item.item))
            try:
                yield item_fields(item, self._settings)
            except InvalidInput as error:
                raise InvalidInput(f"row {place + 1}: {error}") from None

    async def _append(self, entries: Iterator[list[str]]) -> int:
        return max([count async for count, _ in enrolling.batches(self._stored, entries)], default=0)

    @public(ItemFileOptions)
    async def enroll(self, items: Iterable[str | int | Item] | Any, **columns: Unpack[EnrollKeywords]) -> int:
        """Add ids, `Item(id, payload, segment, score, weight)`s, or a data frame. Returns how many were written.

        A frame is read as by `streamest enroll`, with its options, such as `payload_column="text"`. A bad row in a
        frame or a list enrolls nothing.
        """
        if isinstance(items, str | Item):
            raise InvalidInput("enroll takes several items; pass a list such as [item].")
        [reading] = by_kind(columns, ItemFileOptions)
        if columns or is_frame(items) or is_dataset(items):
            with open_items(items, ItemFileOptions(**reading), self._settings) as table:
                deque(table.entries(), 0)
                with closing(table.entries()) as entries:
                    return await self._append(entries)
        if isinstance(items, Collection):
            deque(self._entries(items), 0)
        return await self._append(self._entries(items))

    async def start(self) -> None:
        """Close the pool, with every item enrolled so far, and begin."""
        await self._stored.start()

    async def pause(self) -> None:
        await self._stored.pause()

    async def resume(self) -> None:
        await self._stored.resume()

    @public()
    async def set_budget(self, budget: int | None = None, *, checks: int | None = None) -> None:
        await self._stored.set_budget(budget, checks)

    @public()
    async def set_threshold(self, threshold: str | float | None) -> None:
        """A share, such as 0.05 or "5%". None removes it."""
        await self._stored.set_threshold(threshold)

    @public()
    async def set_cap(self, votes: int) -> None:
        """Lower the most votes for one item. Those under way that need more end unresolved."""
        await cures.set_cap(self._stored, votes)

    async def release(self, *, all: bool = False) -> int:
        """Let others have the requests that somebody holds who has gone silent. Returns how many."""
        return await self._stored.release(everything=all)

    @public()
    async def give_up(self, *, older_than: float | None = None) -> int:
        """On the requests that no voter is left for, or on all that are so many seconds old. Returns how many."""
        within("older_than", older_than, 0, 366 * 86_400)
        return await cures.give_up(self._stored, older_than)

    async def status(self) -> Status:
        return await self._stored.status()

    @public()
    async def trend(self, last: int | None = None) -> Trend:
        """The last finished windows together, and the latest's change. It has the JSON fields of `streamest trend`."""
        return await self._stored.trend(last)

    async def delete(self) -> None:
        await self._stored.delete()

    @public()
    async def claim(
        self, *, voter: str = "", count: int = 1, wait: float = 0, hold: float = 300, expert: bool = False
    ) -> list[Request]:
        """Open requests that `voter` has not answered for. Unanswered after `hold` seconds, others get them.

        With `expert` they are checks.
        """
        within("count", count, 1, 1000)
        within("hold", hold, 0.01, 30 * 86_400)
        claims, deadline = self._claims(expert), anyio.current_time() + wait
        while not (requests := await claims.claim(voter, count, hold, min(deadline - anyio.current_time(), 1))):
            self._watch.look(await self.status(), anyio.current_time())
            if anyio.current_time() >= deadline:
                break
        return requests

    async def vote(self, to: Request | Item | str, answer: Answer, *, voter: str = "", expert: bool = False) -> None:
        """Answer a request or a check, or the open request (with `expert`, check) of the item with this id.

        An observer with windows also takes an `Item`, for its segment, payload, score and weight.
        """
        about = to if isinstance(to, Item) else Item(to.item if isinstance(to, Request) else to)
        item, request = about.item, to.request if isinstance(to, Request) else ""
        expert = to.stage == "check" if isinstance(to, Request) else expert
        said = answer if isinstance(answer, Vote) else Vote(answer)
        vote = checked_vote(item, as_said(said.answer, self._words), request, voter, self._words)
        details = details_of(about, self._settings, self._settings.gathers and not expert)
        await self._claims(expert).answer([vote], [(*details, *score_fields(said.score))])

    @public()
    async def label(
        self,
        judge: Callable[[Request], object],
        *,
        concurrency: int = 1,
        voter: str = "",
        hold: float = 30,
        expert: bool = False,
        timeout: float | None = None,
        retries: int = 0,
        outage: float = 300,
        skip_flood: int | None = None,
    ) -> Status:
        """Answer requests, or with `expert` checks, by `judge`, `concurrency` at a time, until the study is done.

        A plain function runs in a thread. Requests stay held while `judge` works on them; if this process
        dies, other labelers get them after `hold` seconds. An outage of the server is waited out.

        If `judge` raises or passes `timeout`, others get the requests at once and the error comes out here.
        With `retries` it is tried again, for free, and a judge that fails on everything gets `outage` seconds.
        `skip_flood` skipped items in a row count as such an outage.
        """
        within("concurrency", concurrency, 1, 1000)
        within("hold", hold, 0.1, 86_400)
        patience = Patience(timeout=timeout, retries=retries, outage=outage, skip_flood=skip_flood)
        caller, watch = Caller(judge, timeout, concurrency), Watch(to_stderr)
        options: dict[str, Any] = {"concurrency": concurrency, "voter": voter, "hold": hold, "look": watch.look}
        labeler = Labeler(
            self._stored,
            self._claims(expert),
            caller,
            patience,
            self._words,
            who="expert" if expert else "judge",
            **options,
        )
        if isinstance(ending := await labeler.run(), BaseException):
            raise ending
        watch.look(ending, anyio.current_time())
        return ending


class Client:
    """A connection to the server. Get it from `connect`."""

    def __init__(self, server: Server) -> None:
        self._server = server

    @public(Options)
    async def create(self, name: str, **options: Unpack[StudyKeywords]) -> Study:
        """Takes the options of `streamest create`, such as `budget=5000, noise=0.1`."""
        stored, settings = StoredStudy(self._server, name), settings_of(with_members_spelled(options))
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
    with PYTHON.in_errors():
        async with open_server(*usual_place(url, data)) as server:
            yield Client(server)
