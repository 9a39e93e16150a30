"""Claims requests, has a judge answer them, and writes the votes, until the study is done.

A request stays held from its claim until its vote is written. A retry is the same request, so it costs no budget.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from math import inf
from numbers import Real
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from streamest.errors import InvalidInput, StreamestError, Unreachable, sole_error
from streamest.files.cells.verdicts import OPPOSITES, VERDICTS, verdict_in
from streamest.judging.calling import Caller
from streamest.judging.tries import Next, Patience, Tries
from streamest.judging.watch import Say, to_stderr
from streamest.store.claims import Claims, Request
from streamest.store.studies import StoredStudy
from streamest.study.events import Vote, checked_vote
from streamest.study.reporting.status import Status
from streamest.study.setup.vocabulary import EXPIRED, SKIP, WORDS, YES_OR_NO, Vocabulary, name_of

_T = TypeVar("_T")
# In seconds: the longest that a vote waits for others to be written with; between looks at a skip, and at the study.
_LINGER, _BEAT, _LOOK = 0.01, 0.02, 0.25
# In seconds: before an outage, and a slow call, is mentioned; the longest between signs of life.
_OUTAGE_SHOWS, _SLOW_CALL, _RENEWAL = 2.0, 30.0, 10.0
# Requests that may wait for a retry. More would be kept from labelers whose judge works.
_SET_ASIDE = 50


def as_said(answer: object, words: Vocabulary) -> object:
    """Gives what an enum's member says. Its name comes first, also if that is a verdict such as PASS."""
    if words is YES_OR_NO and (name := name_of(answer).casefold()) in VERDICTS:
        return name in OPPOSITES
    return words.text_of(answer) if isinstance(answer, Enum) else answer


def vote_of(request: Request, answer: object, voter: str, words: Vocabulary) -> Vote:
    answer = as_said(answer, words)
    if isinstance(answer, str) and words is YES_OR_NO and not words.letter_of(answer) and (word := verdict_in(answer)):
        answer = word in OPPOSITES
    try:
        return checked_vote(request.item, answer, request.request, voter, words)
    except InvalidInput as error:
        if isinstance(answer, Real) and 0 < float(answer) < 1:
            cure = "A probability is never rounded: give it as score=, beside an expert, or return whether it is high."
            raise InvalidInput(f"{error} {cure}") from None
        raise


class Labeler:
    def __init__(
        self,
        stored: StoredStudy,
        claims: Claims,
        caller: Caller,
        patience: Patience,
        words: Vocabulary,
        *,
        concurrency: int = 1,
        voter: str = "",
        hold: float = 30,
        ahead: int = 0,
        grace: float = 0.0,
        who: str = "judge",
        say: Say = to_stderr,
        look: Callable[[Status, float], None] | None = None,
    ) -> None:
        """It claims `ahead` more than it can work on. When halted, it gives calls under way `grace` seconds."""
        self._stored, self._claims, self._caller, self._patience = stored, claims, caller, patience
        self._voter, self._hold, self._grace, self._who, self._say, self._look = voter, hold, grace, who, say, look
        self._tries, self._slots = Tries(patience), anyio.Semaphore(concurrency, fast_acquire=True)
        self._words, self._room = words, concurrency + ahead
        self._most_held = 2 * self._room + _SET_ASIDE + (patience.skip_flood or 0)
        self._held: set[str] = set()
        # Requests that wait for a slot or are with the judge; and when each call began, oldest first.
        self._active = 0
        self._calls: dict[str, float] = {}
        self._outbox: list[Vote] = []
        self._freed, self._filled, self._idle, self._halted = (anyio.Event() for _ in range(4))
        self._said: set[str] = set()
        self._last_error: BaseException | None = None
        self._endings: list[Status | BaseException] = []

    @property
    def error(self) -> BaseException | None:
        return next((ending for ending in self._endings[:1] if isinstance(ending, BaseException)), None)

    def halt(self, ending: Status | BaseException) -> None:
        self._endings.append(ending)
        self._halted.set()

    async def run(self) -> Status | BaseException:
        """The status of the finished study, or the error that it was halted with."""
        try:
            with sole_error():
                async with anyio.create_task_group() as tasks:
                    for job in (partial(self._claim, tasks), self._write, self._keep_holding, self._watch):
                        tasks.start_soon(job)
                    await self._halted.wait()
                    with anyio.move_on_after(self._grace):
                        while self._calls and self.error:
                            await anyio.sleep(_BEAT)
                    tasks.cancel_scope.cancel()
        finally:
            self._caller.threads.close()
            with anyio.move_on_after(3, shield=True), suppress(StreamestError):
                await self._flush()
                await self._claims.hold([*self._held], 0)
        return self._endings[0]

    def _say_once(self, topic: str, text: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._say(text)

    async def _patiently(self, call: Callable[[], Awaitable[_T]]) -> _T:
        pause = 0.05
        while True:
            try:
                found = await call()
            except Unreachable as error:
                if pause > 1:
                    self._say_once("server", f"Waiting for the server: {error}")
                await anyio.sleep(pause)
                pause = min(2 * pause, 2.0)
            else:
                self._said.discard("server")
                return found

    async def _claim(self, tasks: TaskGroup) -> None:
        while not self._halted.is_set():
            if (room := min(self._room - self._active, self._most_held - len(self._held), 1000)) <= 0:
                self._freed = anyio.Event()
                await self._freed.wait()
                continue
            requests = await self._patiently(partial(self._claims.claim, self._voter, room, self._hold, _LOOK))
            for request in requests:
                # A hold of our own comes back if the loop was blocked for long.
                if request.request not in self._held:
                    self._held.add(request.request)
                    self._active += 1
                    tasks.start_soon(self._answer, request)
            if not requests and (status := await self._patiently(self._stored.status)).state == "done":
                self.halt(status)

    async def _flush(self) -> None:
        # A vote names its request, so sending it again after a lost reply cannot count it twice.
        if votes := self._outbox[:]:
            await self._claims.answer(votes)
            del self._outbox[: len(votes)]
            self._held.difference_update(vote[2] for vote in votes)
            self._freed.set()

    async def _write(self) -> None:
        while True:
            await self._filled.wait()
            with anyio.move_on_after(_LINGER if self._active else 0):
                await self._idle.wait()
            self._filled, self._idle = anyio.Event(), anyio.Event()
            await self._patiently(self._flush)

    async def _keep_holding(self) -> None:
        while True:
            await anyio.sleep(min(self._hold / 3, _RENEWAL))
            with suppress(Unreachable):
                await self._claims.hold([*self._held], self._hold)

    async def _watch(self) -> None:
        while True:
            await anyio.sleep(_LOOK)
            now, outage = anyio.current_time(), self._tries.allowed
            if self._tries.down_for(now) < _OUTAGE_SHOWS:
                self._said.discard("outage")
            else:
                cause = f"The {self._who} fails on every item: {self._last_error!r}."
                cause = f"{str(self._last_error).capitalize()}." if self._tries.flooded else cause
                self._say_once("outage", f"{cause} Nothing is spent meanwhile. Trying again for {outage:g} seconds.")
            if self._who == "judge" and now - next(iter(self._calls.values()), inf) > _SLOW_CALL:
                late = f"A call of the judge has taken {_SLOW_CALL:g} seconds, and later items wait to be counted."
                self._say_once("slow", f"{late} A call that passes timeout= is tried again.")
            if self._look:
                with suppress(Unreachable):
                    self._look(await self._stored.status(), now)

    async def _try(self, request: Request) -> Vote | BaseException:
        try:
            async with self._slots:
                if self._halted.is_set():
                    await anyio.sleep_forever()
                began = self._calls[request.request] = anyio.current_time()
                answer, error = await self._caller(request)
                # Before the slot is free, or the next call would begin.
                if error and not isinstance(error, Exception):
                    self.halt(error)
        finally:
            self._calls.pop(request.request, None)
            self._active -= 1
            self._freed.set()
            if not self._active:
                self._idle.set()
        try:
            vote = error or vote_of(request, answer, self._voter, self._words)
        except InvalidInput as unusable:
            if self._patience.retries:
                # A person needs to hear of each typo, and a judge's reader of the first.
                topic = f"unusable {request.request} {began}" if self._who == "expert" else "unusable"
                self._say_once(topic, f"The {self._who}'s answer was not taken, and is asked for again: {unusable}")
            return unusable
        if not isinstance(vote, BaseException) and vote[1] != WORDS[SKIP]:
            self._tries.answered(request.item, began)
        return vote

    async def _in_a_flood(self, request: Request) -> bool:
        """A skip costs a vote, so it waits until another answer shows that the judge is well."""
        tries, at = self._tries, anyio.current_time()
        tries.skipped(request.item, at)
        while not tries.flooded and tries.answered_at < at:
            await anyio.sleep(_BEAT)
            if not self._active:
                break
        return tries.flooded

    def _stop(self, error: BaseException) -> None:
        if self._patience.retries and isinstance(error, Exception):
            worked = self._tries.answered_at > -inf
            since = f"for {self._patience.outage:g} seconds" if worked else "from the start"
            error.add_note(f"streamest: the {self._who} has failed on every call {since}.")
        self.halt(error)

    async def _answer(self, request: Request) -> None:
        while True:
            vote = await self._try(request)
            if not isinstance(vote, BaseException):
                if vote[1] != WORDS[SKIP] or not self._patience.skip_flood or not await self._in_a_flood(request):
                    break
                flood = f"the {self._who} has skipped {self._patience.skip_flood} or more items in a row"
                vote = StreamestError(f"{flood}, as one does that returns nothing or hides an outage")
            if self._halted.is_set():
                return
            self._last_error, now = vote, anyio.current_time()
            step = self._tries.failed(request.item, now, next(iter(self._calls.values()), inf))
            if step is Next.STOP:
                self._stop(vote)
                return
            if step is Next.GIVE_UP:
                failure = f"The {self._who} keeps failing on item {request.item!r}: {vote!r}."
                self._say_once("item", f"{failure} Such items end unresolved, and widen the interval.")
                vote = request.item, WORDS[EXPIRED], request.request, ""
                break
            await anyio.sleep(self._tries.pause(request.item, now))
            self._active += 1
        self._outbox.append(vote)
        self._filled.set()
