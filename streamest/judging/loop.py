"""The event loop on which `measure` runs, in a thread of its own.

All calls share one, as a judge's semaphore or client stays bound to the loop that first used it.
"""

import asyncio
import os
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from threading import Lock, Thread, current_thread
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")


class _Detached(ThreadPoolExecutor):
    """A thread for each call, so that one which never returns holds up neither the others nor the exit."""

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        future: Future[_T] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        Thread(target=work, name="streamest call", daemon=True).start()
        return future


class _Shared:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock, self._calls = Lock(), 0
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: Thread | None = None

    def _run(self, loop: asyncio.AbstractEventLoop) -> None:
        """The thread ends with the last call, and the loop waits for the next."""
        while self._thread is current_thread():
            # A judge's own task that raises one of these stops the loop.
            with suppress(KeyboardInterrupt, SystemExit):
                loop.run_forever()
            with self._lock:
                self._thread = self._thread if self._calls else None

    async def _counted(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        finally:
            with self._lock:
                self._calls -= 1
            # After this task's callbacks, which end anyio's threads.
            (loop := asyncio.get_running_loop()).call_soon(loop.stop)

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        if current_thread() is self._thread:
            # An async judge has called `measure`, and blocks the loop meanwhile.
            Thread(target=copy_context().run, args=[asyncio.run, work], name="streamest", daemon=True).start()
            return
        with self._lock:
            if self._loop is None:
                self._loop = asyncio.new_event_loop()
                self._loop.set_default_executor(_Detached())
            self._calls += 1
            asyncio.run_coroutine_threadsafe(self._counted(work), self._loop)
            if self._thread is None:
                self._thread = Thread(target=self._run, args=[self._loop], name="streamest", daemon=True)
                self._thread.start()


_SHARED = _Shared()
start = _SHARED.start
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SHARED.forget)
