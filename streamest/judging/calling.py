"""Calls a user's function, plain or async, from the event loop."""

import asyncio
import inspect
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

import anyio
import anyio.to_thread

from streamest.judging.chat import Judge


class Called(NamedTuple):
    """The error is passed as a value, since a KeyboardInterrupt that is raised in a task would break the loop."""

    answer: Any = None
    error: BaseException | None = None


def _cancelled(error: asyncio.CancelledError) -> Called:
    """The function's own, as from a task of its that was cancelled, is a failure like any other."""
    failure = RuntimeError("the function raised CancelledError")
    failure.__cause__ = error
    return Called(None, failure)


def _attempt(call: Callable[[], Any]) -> Called:
    try:
        return Called(call())
    except asyncio.CancelledError as error:
        return _cancelled(error)
    except BaseException as error:
        return Called(None, error)


class Threads:
    """Unlike anyio's, they do not keep the process alive, so a call that hangs for good can be left behind."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._started = self._idle = 0

    def _grow(self) -> None:
        def work() -> None:
            while job := self._jobs.get():
                job()

        self._started += 1
        Thread(target=work, name="streamest judge", daemon=True).start()

    async def run(self, call: Callable[[], Any]) -> Called:
        loop, context = asyncio.get_running_loop(), copy_context()
        future: asyncio.Future[Called] = loop.create_future()

        def done(called: Called) -> None:
            self._idle += 1
            if not future.cancelled():
                future.set_result(called)

        def job() -> None:
            called = Called() if future.cancelled() else context.run(_attempt, call)
            # The loop may be gone when a late call returns.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(done, called)

        if self._idle:
            self._idle -= 1
        else:
            self._grow()
        self._jobs.put(job)
        return await future

    def close(self) -> None:
        for _ in range(self._started):
            self._jobs.put(None)


class CallersThread(Threads):
    """Leaves the calls to a thread that asks for them. Prompts and Ctrl-C work only in the main one."""

    def _grow(self) -> None:
        return

    def next_job(self, wait: float) -> Callable[[], None] | None:
        try:
            return self._jobs.get(timeout=wait)
        except Empty:
            return None


class _Awaited(Threads):
    """anyio's threads, whose calls may reach back into the loop. A cancelled call is waited for."""

    def __init__(self, concurrency: int) -> None:
        super().__init__()
        self._limiter = anyio.CapacityLimiter(concurrency)

    async def run(self, call: Callable[[], Any]) -> Called:
        return await anyio.to_thread.run_sync(_attempt, call, limiter=self._limiter)


class Caller:
    def __init__(
        self,
        function: Callable[[Any], Any],
        timeout: float | None,
        concurrency: int,
        threads: Threads | None = None,
        argument: Callable[[Any], Any] = lambda request: request,
    ) -> None:
        self._function, self._timeout, self._argument = function, timeout, argument
        self._is_async = inspect.iscoroutinefunction(function) or isinstance(function, Judge)
        self.threads = threads or (_Awaited(concurrency) if timeout is None else Threads())

    async def close(self) -> None:
        self.threads.close()
        if isinstance(self._function, Judge):
            await self._function.close()

    async def __call__(self, request: Any) -> Called:
        return await self.with_argument(self._argument(request))

    async def with_argument(self, argument: object) -> Called:
        call = partial(self._function, argument)
        with anyio.move_on_after(self._timeout):
            called = _attempt(call) if self._is_async else await self.threads.run(call)
            try:
                return Called(await called.answer) if inspect.isawaitable(called.answer) else called
            except (Exception, KeyboardInterrupt, SystemExit) as error:
                return Called(None, error)
            except asyncio.CancelledError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                return _cancelled(error)
        return Called(None, TimeoutError(f"no answer within the timeout of {self._timeout:g} seconds"))
