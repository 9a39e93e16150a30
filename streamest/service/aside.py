"""Keeps a study's long steps off the event loop, where they would hold up the probes, the leases and the others."""

from collections.abc import Callable
from typing import TypeVar

import anyio
import anyio.to_thread
from anyio.lowlevel import RunVar

from streamest.study.machine import Machine

_T = TypeVar("_T")
# Each busy thread makes the loop wait its turn at the interpreter once more, so they are few.
_THREADS = 4
# One answer may let all the walks in line be counted. This many, each with one question, take a quarter of a second.
_LONG_LINE = 50_000
_threads: RunVar[anyio.CapacityLimiter] = RunVar("threads")


async def in_a_thread(work: Callable[..., _T], *arguments: object) -> _T:
    """If the caller is cancelled the work goes on unseen, so it must touch nothing that outlives its driver."""
    if (limiter := _threads.get(None)) is None:
        _threads.set(limiter := anyio.CapacityLimiter(_THREADS))
    return await anyio.to_thread.run_sync(work, *arguments, abandon_on_cancel=True, limiter=limiter)


def is_heavy(study: Machine) -> bool:
    """Returns whether a step of the study may take long. Each segment and each label has a game of its own."""
    sample = study.sample
    return bool(sample and (sample.ledger.segments or sample.count.others or len(sample.line.walks) > _LONG_LINE))


async def step(study: Machine, work: Callable[..., _T], *arguments: object) -> _T:
    """Runs a step of the study's machine. For most studies a thread would only delay it."""
    return await in_a_thread(work, *arguments) if is_heavy(study) else work(*arguments)
