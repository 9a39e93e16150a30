"""Claims requests, has a judge answer them, and writes the votes, until the study is done.

A request stays held from its claim until its vote is written. A retry is the same request, so it costs no budget.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from streamest.errors import InvalidInput, StreamestError, Unreachable, sole_error
from streamest.judging.calling import Caller
from streamest.judging.pauses import JudgeError, Pause, wait_for
from streamest.judging.tries import Next, Patience, Tries
from streamest.judging.votes import Cast, cast_of
from streamest.judging.watch import Say, to_stderr
from streamest.store.claims import Claims, Request
from streamest.store.studies import StoredStudy
from streamest.study.reporting.status import Status
from streamest.study.setup.vocabulary import EXPIRED, SKIP, WORDS, Vocabulary

_T = TypeVar("_T")
# In seconds: the longest that a vote waits for others to be written with; between looks at a skip, and at the study.
_LINGER, _BEAT, _LOOK = 0.01, 0.02, 0.25
# In seconds: before an outage, and a slow call, is mentioned; the longest between signs of life.
_OUTAGE_SHOWS, _SLOW_CALL, _RENEWAL = 2.0, 30.0, 10.0
# Requests that may wait for a retry. More would be kept from labelers whose judge works.
_SET_ASIDE = 50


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
        pause: Pause | None = None,
        cautious: bool = False,
    ) -> None:
        """It claims `ahead` more than it can work on. When halted, it gives calls under way `grace` seconds.

        A `cautious` one makes one call at a time until the first has been answered.
        """
        self._stored, self._claims, self._caller, self._patience = stored, claims, caller, patience
        self._voter, self._hold, self._grace, self._who, self._say, self._look = voter, hold, grace, who, say, look
        self._tries, self._slots = Tries(patience), anyio.Semaphore(1 if cautious else concurrency, fast_acquire=True)
        self._pause, self._slots_to_come = pause or Pause(), concurrency - 1 if cautious else 0
        self._words, self._room = words, concurrency + ahead
        self._most_held = 2 * self._room + _SET_ASIDE + (patience.skip_flood or 0)
        self._held: set[str] = set()
        # Requests that wait for a slot or are with the judge; and when each call began, oldest first.
        self._active = 0
        self._calls: dict[str, float] = {}
        self._outbox: list[Cast] = []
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
            with anyio.move_on_after(3, shield=True), suppress(StreamestError):
                await self._caller.close()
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
        if votes := [cast.vote for cast in self._outbox]:
            await self._claims.answer(votes, [cast.details for cast in self._outbox])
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

    def _heed(self, error: BaseException, began: float) -> None:
        """Pauses or stops all calls, if the error is about the server. Call it before the slot is free."""
        now, pause, tries = anyio.current_time(), self._pause, self._tries
        if not isinstance(error, Exception) or (isinstance(error, JudgeError) and error.kind == "refused"):
            self.halt(error)
        elif wait := wait_for(error):
            pause.begin(wait, began, now)
            allowed = self._patience.outage if wait.is_a_limit or self._patience.outage == inf else tries.allowed
            if pause.until - pause.since > allowed:
                error.add_note(f"streamest: the {self._who}'s server is not to be had within {allowed:g} seconds.")
                self.halt(error)
            elif pause.until - pause.since >= _OUTAGE_SHOWS:
                cause = "limits the rate" if wait.is_a_limit else f"is away ({error})"
                text = f"The {self._who}'s server {cause}, so all calls pause for {pause.until - now:.0f} seconds."
                self._say_once("pause", f"{text} Nothing is spent meanwhile.")

    async def _try(self, request: Request) -> Cast | BaseException:
        try:
            async with self._slots:
                while anyio.current_time() < self._pause.until:
                    await anyio.sleep_until(self._pause.until)
                if self._halted.is_set():
                    await anyio.sleep_forever()
                began = self._calls[request.request] = anyio.current_time()
                answer, error = await self._caller(request)
                if error:
                    self._heed(error, began)
                else:
                    self._pause.answered(began)
                    for _ in range(self._slots_to_come):
                        self._slots.release()
                    self._slots_to_come = 0
        finally:
            self._calls.pop(request.request, None)
            self._active -= 1
            self._freed.set()
            if not self._active:
                self._idle.set()
        try:
            cast = error or cast_of(request, answer, self._voter, self._words)
        except InvalidInput as unusable:
            if self._patience.retries:
                # A person needs to hear of each typo, and a judge's reader of the first.
                topic = f"unusable {request.request} {began}" if self._who == "expert" else "unusable"
                self._say_once(topic, f"The {self._who}'s answer was not taken, and is asked for again: {unusable}")
            return unusable
        if not isinstance(cast, BaseException) and cast.vote[1] != WORDS[SKIP]:
            self._tries.answered(request.item, began)
        return cast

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

    def _next(self, request: Request, error: BaseException, tried_at: float) -> Next | None:
        """Returns what to do after a failure, or None if that says nothing about the item.

        The request last failed at `tried_at`. A server that is away can blame it only if it has answered others since.
        """
        if (wait := wait_for(error)) and (wait.is_a_limit or self._tries.answered_at < tried_at):
            return None
        if isinstance(error, JudgeError) and error.kind == "item":
            return Next.GIVE_UP
        return self._tries.failed(request.item, anyio.current_time(), next(iter(self._calls.values()), inf))

    async def _answer(self, request: Request) -> None:
        tried_at = inf
        while True:
            cast = await self._try(request)
            if not isinstance(cast, BaseException):
                if cast.vote[1] != WORDS[SKIP] or not self._patience.skip_flood or not await self._in_a_flood(request):
                    break
                flood = f"the {self._who} has skipped {self._patience.skip_flood} or more items in a row"
                cast = StreamestError(f"{flood}, as one does that returns nothing or hides an outage")
            if self._halted.is_set():
                return
            self._last_error, step, tried_at = cast, self._next(request, cast, tried_at), anyio.current_time()
            if step is Next.STOP:
                self._stop(cast)
                return
            if step is Next.GIVE_UP:
                failure = f"The {self._who} keeps failing on item {request.item!r}: {cast!r}."
                self._say_once("item", f"{failure} Such items end unresolved, and widen the interval.")
                cast = Cast((request.item, WORDS[EXPIRED], request.request, ""))
                break
            await anyio.sleep(self._tries.pause(request.item, tried_at) if step else 0)
            self._active += 1
        self._outbox.append(cast)
        self._filled.set()
