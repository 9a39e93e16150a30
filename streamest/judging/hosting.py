"""Runs the judges of a worker's file. Each is `Study.label` on the built-in judge, and is run by one worker at a time.

A judge that is refused, or fails on everything, stops. Its requests stay open. After a while it
tries again with a single call.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf

import anyio

from streamest.errors import InvalidInput, StreamestError, sole_error
from streamest.judging.calling import Caller
from streamest.judging.chat import Chat
from streamest.judging.labeler import Labeler
from streamest.judging.pauses import JudgeError, Pause
from streamest.judging.tries import Patience
from streamest.judging.votes import Reply
from streamest.service import logs
from streamest.store.claims import Claims, Request
from streamest.store.judges import briefing_for, hold_the_judge
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study.reporting.status import JudgeStatus
from streamest.study.setup.declaration import Briefing
from streamest.study.setup.judge import Endpoint, prompt_for
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import SKIP

_PATIENCE = Patience(retries=6, outage=inf)
# In seconds: between looks at the file and at a study, and until a judge that has stopped is tried again.
_LOOK, _AGAIN = 0.25, 60.0
# Failures show in the status once no call has been answered for this many seconds.
_FAILING_SECONDS = 3.0
_RECENT_REPLIES = 100
# By address, key and model, as a server limits the rate of each model for all calls with one key.
_Pauses = dict[tuple[str, str, str], Pause]


def chat_at(endpoint: Endpoint) -> Chat:
    key = os.environ.get(endpoint.key_env) if endpoint.key_env else None
    if endpoint.key_env and not key:
        raise InvalidInput(f"the variable {endpoint.key_env}, which is to hold the judge's key, is not set.")
    return Chat(endpoint.url, key, endpoint.timeout)


def _said(error: BaseException) -> str:
    return str(error) if isinstance(error, StreamestError) else f"an unexpected {type(error).__name__}."


class _Host:
    """Runs one study's judge."""

    def __init__(self, stored: StoredStudy, endpoint: Endpoint, pauses: _Pauses, worker: str, seconds: float) -> None:
        self._stored, self._endpoint, self._pauses, self._pause = stored, endpoint, pauses, Pause()
        self._hold = partial(hold_the_judge, stored, worker)
        self._seconds, self._counts = seconds, JudgeStatus()
        self._replies, self._failure, self._failing_since = 0, "", inf
        self._stopped = ""

    async def run(self) -> None:
        while True:
            try:
                if counts := await self._hold(self._seconds):
                    self._counts = counts
                    await self._while_held()
            except StreamestError as error:
                logs.seldom("a judge waits for the server", study=self._stored.name, cause=str(error))
            except Exception:
                logs.unexpected("a judge has failed; will retry", study=self._stored.name)
                await anyio.sleep(_AGAIN)
            await anyio.sleep(_LOOK)

    def _problem(self) -> str:
        if self._stopped:
            return f"The judge has stopped: {self._stopped} Nothing is spent meanwhile. It tries again each minute."
        if anyio.current_time() - self._failing_since > _FAILING_SECONDS:
            return f"The judge's calls fail: {self._failure} It keeps trying, and nothing is spent meanwhile."
        if anyio.current_time() - self._pause.since > _FAILING_SECONDS and self._pause.until > anyio.current_time():
            return "The judge's calls are paused, as another study's calls of the same model fail."
        return ""

    async def _while_held(self) -> None:
        try:
            with sole_error():
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(self._keep_labeling)
                    while await self._hold(self._seconds, self._counts):
                        await anyio.sleep(min(self._seconds / 3, 1.0))
                        self._counts.problem = self._problem()
                    tasks.cancel_scope.cancel()
        finally:
            with anyio.move_on_after(1, shield=True), suppress(StreamestError):
                await self._hold(0, self._counts)

    async def _keep_labeling(self) -> None:
        while True:
            briefing = await briefing_for(self._stored)
            if briefing is None or (await self._stored.status()).state == "done":
                await anyio.sleep(2 * _LOOK)
            elif error := await self._label(await self._stored.settings(), briefing.model):
                self._stopped = _said(error)
                logs.warning("the judge has stopped", study=self._stored.name, cause=self._stopped)
                with anyio.move_on_after(_AGAIN):
                    while await briefing_for(self._stored) == briefing:
                        await anyio.sleep(2 * _LOOK)

    async def _label(self, settings: Settings, model: str) -> BaseException | None:
        self._pause = self._pauses.setdefault((self._endpoint.url, self._endpoint.key_env, model), Pause())
        try:
            chat = chat_at(self._endpoint)
        except InvalidInput as error:
            return error
        concurrency, name = self._endpoint.concurrency, self._stored.name
        labeler = Labeler(
            self._stored,
            Claims(self._stored, True),
            Caller(partial(self._ask, chat, settings), None, concurrency),
            _PATIENCE,
            settings.choices.words,
            concurrency=concurrency,
            hold=max(self._seconds, 1.0),
            ahead=concurrency,
            say=lambda text: logs.warning("about the judge", study=name, note=text),
            pause=self._pause,
            cautious=True,
        )
        try:
            return ending if isinstance(ending := await labeler.run(), BaseException) else None
        finally:
            await chat.close()

    def _note_failure(self, error: Exception) -> None:
        if isinstance(error, JudgeError):
            self._counts.errors[error.kind] = self._counts.errors.get(error.kind, 0) + 1
            logs.seldom("a call of a judge failed", study=self._stored.name, cause=str(error), server_said=error.said)
        self._failure, self._failing_since = _said(error), min(self._failing_since, anyio.current_time())

    async def _call(self, chat: Chat, briefing: Briefing, request: Request, with_chances: bool) -> Reply:
        prompt, counts, began = (
            prompt_for(briefing.prompt, request.payload, request.item),
            self._counts,
            anyio.current_time(),
        )
        try:
            found = await chat.complete(briefing, prompt, with_chances=with_chances)
        finally:
            counts.calls += 1
            counts.seconds += anyio.current_time() - began
        counts.prompt_tokens += found.prompt_tokens
        counts.completion_tokens += found.completion_tokens
        return found.reply

    async def _ask(self, chat: Chat, settings: Settings, request: Request) -> Reply:
        # Each window may have a prompt of its own.
        while (briefing := await briefing_for(self._stored)) is None:
            await anyio.sleep(_LOOK)
        try:
            reply = await self._call(chat, briefing, request, settings.uses_vote_scores)
        except (JudgeError, InvalidInput) as error:
            self._note_failure(error)
            raise
        counts, unclear = self._counts, reply.letter(settings.choices.words) == SKIP
        self._replies, self._failing_since, self._stopped = min(self._replies + 1, _RECENT_REPLIES), inf, ""
        counts.unclear += unclear
        counts.unclear_share += (unclear - counts.unclear_share) / max(self._replies, 10)
        return reply


async def host_judges(
    server: Server, endpoints: Callable[[], dict[str, Endpoint]], worker: str, lease_seconds: float
) -> None:
    """Runs the judge of each study in `endpoints`, as that changes, until it is cancelled."""
    running: dict[tuple[str, Endpoint], anyio.CancelScope] = {}
    pauses: _Pauses = {}

    async def host(name: str, endpoint: Endpoint, scope: anyio.CancelScope) -> None:
        with scope:
            await _Host(StoredStudy(server, name), endpoint, pauses, worker, lease_seconds).run()

    async with anyio.create_task_group() as tasks:
        while True:
            wanted = set(endpoints().items())
            for gone in running.keys() - wanted:
                running.pop(gone).cancel()
            for name, endpoint in wanted - running.keys():
                running[name, endpoint] = anyio.CancelScope()
                tasks.start_soon(host, name, endpoint, running[name, endpoint])
            await anyio.sleep(_LOOK)
