"""One call of `measure`: a server, a worker and the labelers, on an event loop in a thread of their own.

The calling thread only shows progress and runs the expert, so it may have a loop of its own, as a notebook does.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from queue import SimpleQueue
from secrets import token_hex
from threading import Event
from typing import Any

import anyio
from msgspec.structs import asdict

from streamest.answer.layout.summary import sentence
from streamest.errors import StreamestError, sole_error
from streamest.judging import loop
from streamest.judging.answers import Answers, answers_of
from streamest.judging.calling import CallersThread, Threads
from streamest.judging.elements import Elements
from streamest.judging.labeler import Labeler
from streamest.judging.results import Measured
from streamest.judging.resuming import resumed
from streamest.judging.showing import Screen
from streamest.judging.tries import Patience
from streamest.judging.watch import Watch
from streamest.service.enrolling import enroll
from streamest.service.owner import catch_up
from streamest.service.worker import Worker
from streamest.store.claims import Claims
from streamest.store.findings import findings_of
from streamest.store.keys import EXPERT, Side
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from streamest.study.reporting.findings import Findings
from streamest.study.reporting.status import Status
from streamest.study.setup.settings import Settings

# Short, as a call that was killed keeps the next one waiting for this long.
_LEASE_SECONDS = _HOLD_SECONDS = 4.0
# Calls under way have been paid for, so an interruption waits this long for them.
_GRACE_SECONDS = 5.0
_AHEAD, _DRAW_SECONDS = 1000, 0.1


@dataclass(frozen=True)
class Answerer:
    side: Side
    function: Callable[[Any], Any]
    patience: Patience
    concurrency: int = 1


class Run:
    def __init__(
        self,
        elements: Elements,
        settings: Settings,
        answerers: list[Answerer],
        name: str | None,
        url: str | None,
        data: Path | None,
    ) -> None:
        self._elements, self._settings, self._answerers = elements, settings, answerers
        self._name, self._url, self._data = name, url, data
        self._here = CallersThread()
        self._messages: SimpleQueue[str] = SimpleQueue()
        self._said: set[str] = set()
        self._watch = Watch(self._say, ("starved", "stuck", "halted", "repeats", "unfunded"))
        self._labelers: list[Labeler] = []
        self._status: Status | None = None
        self._findings: Findings | None = None
        self._answers: Answers = []
        self._error: BaseException | None = None
        self._interrupted, self._ended = Event(), Event()

    def result(self, screen: Screen) -> Measured:
        loop.start(self._to_the_end())
        try:
            try:
                self._attend(screen)
            except KeyboardInterrupt as interruption:
                self._error = self._error or interruption
                self._interrupted.set()
                # A second Ctrl-C leaves at once.
                self._ended.wait()
        finally:
            screen.close()
        status = self._status
        if self._error or not status:
            raise self._with_what_is_known(self._error or StreamestError("the study ended without a status."))
        status.warnings = [notice for notice in status.warnings if notice.code != "no_owner"]
        for notice in status.warnings:
            if notice.message.rpartition(": ")[2] not in self._said:
                screen.say(notice.message)
        for hint in status.hints:
            screen.say(hint)
        measured = Measured(**asdict(status), answers=self._answers)
        vars(measured).update(findings=self._findings, elements=self._elements)
        return measured

    def _with_what_is_known(self, error: BaseException) -> BaseException:
        if self._status and self._status.votes + self._status.verdicts:
            later = "The same call goes on from here." if self._name else "With name=, a call can be resumed."
            kept = " This error's .answers has every answer." if self._answers else ""
            so_far = sentence(Measured(**asdict(self._status)).view())
            error.add_note(f"streamest: stopped early. {so_far}{kept} {later}")
        vars(error)["answers"] = self._answers
        return error

    def _attend(self, screen: Screen) -> None:
        while not (self._ended.is_set() and self._messages.empty()):
            job = self._here.next_job(0 if self._ended.is_set() else _DRAW_SECONDS)
            # Before a prompt, as one may be about the last answer.
            while not self._messages.empty():
                screen.say(self._messages.get())
            if self._status:
                screen.show(self._status)
            if job:
                screen.clear()
                job()

    def _say(self, text: str) -> None:
        self._said.add(text.rpartition(": ")[2])
        self._messages.put(text)

    def _look(self, status: Status, now: float) -> None:
        self._status = status
        self._watch.look(status, now)

    async def _to_the_end(self) -> None:
        try:
            await self._serve()
        except BaseException as error:
            self._error = self._error or error
        finally:
            self._ended.set()

    async def _serve(self) -> None:
        async with open_server(self._url, self._data, scratch=self._name is None) as server:
            stored = StoredStudy(server, self._name or f"measure-{token_hex(6)}")
            try:
                with sole_error():
                    async with anyio.create_task_group() as tasks:
                        tasks.start_soon(self._halt_together, tasks.cancel_scope)
                        if await self._prepare(stored):
                            tasks.start_soon(Worker(server, lease_seconds=_LEASE_SECONDS, only=stored.name).run)
                            await self._label(stored)
                        if not self._error:
                            self._findings, self._answers = (
                                await findings_of(stored),
                                await answers_of(stored, self._settings.choices),
                            )
                        tasks.cancel_scope.cancel()
            finally:
                if self._name is None and self._url:
                    with suppress(StreamestError):
                        await stored.delete()

    async def _halt_together(self, scope: anyio.CancelScope) -> None:
        while not self._interrupted.is_set() and not any(labeler.error for labeler in self._labelers):
            await anyio.sleep(0.02)
        self._error = error = self._error or next(labeler.error for labeler in self._labelers if labeler.error)
        for labeler in self._labelers:
            labeler.halt(error)
        if not self._labelers:
            scope.cancel()

    async def _prepare(self, stored: StoredStudy) -> bool:
        """Returns whether there is anything left to ask."""

        async def shown(_: int) -> None:
            self._status = await stored.status()

        async def fill(own: StoredStudy) -> None:
            await enroll(own, self._elements.entries(self._settings), shown)

        digest = self._elements.digest() if self._name else "unnamed"
        if not await resumed(stored, self._settings, digest, fill, self._say):
            return True
        self._status = status = await stored.status()
        if status.state == "done":
            self._say(f"Study {stored.name} had finished, so this is its stored result and nothing was asked.")
        else:
            self._say(f"Resuming study {stored.name}, with {status.votes + status.verdicts:,} answers so far.")
        return status.state != "done"

    def _labeler(self, stored: StoredStudy, answerer: Answerer) -> Labeler:
        expert, timeout = answerer.side is EXPERT, answerer.patience.timeout
        threads = self._here if expert and timeout in (None, inf) else Threads()
        return Labeler(
            stored,
            Claims(stored, True, answerer.side),
            self._elements.caller(answerer.function, timeout, threads, self._settings),
            answerer.patience,
            self._settings.choices.words,
            concurrency=answerer.concurrency,
            hold=_HOLD_SECONDS,
            ahead=_AHEAD,
            grace=_GRACE_SECONDS,
            who="expert" if expert else "judge",
            say=self._say,
            look=self._look,
        )

    async def _label(self, stored: StoredStudy) -> None:
        self._labelers = [self._labeler(stored, answerer) for answerer in self._answerers]
        async with anyio.create_task_group() as tasks:
            for labeler in self._labelers:
                tasks.start_soon(labeler.run)
        self._error = self._error or next((labeler.error for labeler in self._labelers if labeler.error), None)
        if not self._error:
            self._status = await stored.status()
            return
        with anyio.move_on_after(2), suppress(StreamestError):
            await catch_up(stored)
            self._status = await stored.status()
        with suppress(StreamestError):
            self._answers = await answers_of(stored, self._settings.choices)
