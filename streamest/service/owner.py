"""Holds one study's lease and keeps a driver running under it. No failure here reaches another study."""

import os
import secrets
import socket
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress

import anyio

from streamest.errors import StreamestError, UnknownStudy, Unreachable, sole_error
from streamest.service import logs
from streamest.service.driver import Driver, Followed
from streamest.store.commit import Reload
from streamest.store.lease import Lease, LeaseLost
from streamest.store.server import NoAnswer
from streamest.store.studies import StoredStudy
from streamest.study.events import position
from streamest.study.windows.history import needed_windows

LEASE_SECONDS = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0
_SILENCES, _SILENCES_WITHIN = 3, 120.0


def unique_name() -> str:
    return f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"


async def keep_renewing(owned: Mapping[Lease, anyio.CancelScope], seconds: float) -> None:
    while True:
        await anyio.sleep(seconds / 3)
        for lease in await Lease.renew_all([*owned]):
            if scope := owned.get(lease):
                logs.warning("lost the lease", study=lease.stored.name)
                scope.cancel()


class _Silences:
    """Tells a call of one study's that the server never answers from an outage, which is over once it can be told."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_SILENCES)

    def are_the_studys(self) -> bool:
        """Call it for each call without an answer, if the server had answered just before."""
        self._times.append(now := anyio.current_time())
        return len(self._times) == _SILENCES and now - self._times[0] < _SILENCES_WITHIN


async def _drive(lease: Lease, designers: anyio.CapacityLimiter, neighbours: Callable[[], int], once: bool) -> None:
    pause, name, silences = _FIRST_PAUSE, lease.stored.name, _Silences()
    while True:
        renewed = False
        try:
            # Reading without the lease would take entries from under the new owner.
            if not (renewed := await lease.renew()):
                return
            loaded = await lease.stored.load()
            windows = await lease.stored.recorded(needed_windows(loaded.study.settings))
            await Driver(lease, loaded, windows, designers, neighbours).run(until_idle=once)
            return
        except Followed:
            continue
        except (LeaseLost, UnknownStudy):
            logs.warning("lost the lease", study=name)
            return
        except Reload as error:
            logs.warning("batch refused; reloading", study=name, cause=str(error))
            problem = " "
        except Exception as error:
            if once:
                raise
            problem = str(error) if isinstance(error, StreamestError) else f"{type(error).__name__}: {error}"
            if isinstance(error, Unreachable):
                # It is the same for every study.
                logs.seldom("a call to the server failed; will retry", cause=problem)
            elif problem != lease.problem:
                say = logs.warning if isinstance(error, StreamestError) else logs.unexpected
                say("study halted; will retry", study=name, cause=problem)
            if isinstance(error, NoAnswer) and not (renewed and silences.are_the_studys()):
                problem = " "
        # A driver clears the problem when it gets somewhere.
        pause = min(2 * pause, _LONGEST_PAUSE, lease.seconds / 2) if lease.problem or not renewed else _FIRST_PAUSE
        lease.problem = problem.strip() or lease.problem
        await anyio.sleep(pause)


async def own(
    lease: Lease, designers: anyio.CapacityLimiter, neighbours: Callable[[], int], *, once: bool = False
) -> None:
    """Run the study until the lease is lost, or with `once` until its streams are drained. The caller renews it."""
    try:
        await _drive(lease, designers, neighbours, once)
    finally:
        # A standby can then take over at once.
        with anyio.move_on_after(1, shield=True), suppress(StreamestError):
            await lease.release()


async def settle(stored: StoredStudy, stream: str, entry_id: str) -> bool:
    """Waits until an entry has been applied, and does the work here if no worker does.

    Returns False if the entry stays queued.
    """
    cursor, deadline = "", 0.0
    while position(latest := await stored.cursor(stream)) < position(entry_id):
        if latest != cursor:
            cursor, deadline = latest, anyio.current_time() + LEASE_SECONDS + 2
        if anyio.current_time() > deadline:
            return False
        lease = Lease(stored, LEASE_SECONDS)
        if await lease.take(unique_name()):
            with sole_error():
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(keep_renewing, {lease: tasks.cancel_scope}, lease.seconds)
                    await own(lease, anyio.CapacityLimiter(1), lambda: 1, once=True)
                    tasks.cancel_scope.cancel()
        else:
            await anyio.sleep(0.02)
    return True


async def catch_up(stored: StoredStudy) -> bool:
    """Waits until every answer and command written so far has been applied, and shows in the status."""
    applied = await settle(stored, "control", await stored.last_id("control") or "0-0")
    for stream in (await stored.load()).study.answer_streams:
        applied &= await settle(stored, stream, await stored.last_id(stream) or "0-0")
    return applied and await settle(stored, "control", await stored.ask_for_report())
