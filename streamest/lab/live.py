"""Runs a study with a crowd from `crowds`, through real streams and a real worker."""

from collections.abc import Callable
from itertools import islice

import anyio

from streamest.errors import StreamestError
from streamest.lab.crowds import Crowd
from streamest.store.claims import Claims
from streamest.store.keys import EXPERT
from streamest.store.studies import StoredStudy
from streamest.study.events import item_fields
from streamest.study.reporting.status import Status
from streamest.study.setup.vocabulary import spelled

_BATCH = 1000
_LOOK_SECONDS = 0.1


async def enroll_and_start(stored: StoredStudy, crowd: Crowd) -> None:
    if await stored.last_id("control") is not None:
        return
    entries = map(item_fields, crowd.items())
    while batch := list(islice(entries, _BATCH)):
        await stored.append("items", batch)
    await stored.start()


async def answer_until_done(
    stored: StoredStudy, crowd: Crowd, show: Callable[[Status], None], votes_per_second: float | None = None
) -> Status:
    """Requests are answered in the order in which they were made, so one seed gives one result."""
    claims, looked = Claims(stored, repeat_voters=True), 0.0
    desk = Claims(stored, True, EXPERT) if (await stored.settings()).checks else None
    most = _BATCH if votes_per_second is None else min(_BATCH, max(1, round(votes_per_second / 20)))
    while True:
        started = anyio.current_time()
        if desk and (checks := await desk.claim("", _BATCH, hold=30, wait=0)):
            await desk.answer([(r.item, spelled(crowd.verdict(r)), r.request, "") for r in checks])
        requests = await claims.claim("", most, hold=30, wait=_LOOK_SECONDS)
        if answers := [(r, *crowd.answer(r)) for r in requests]:
            await claims.answer([(r.item, spelled(answer), r.request, voter) for r, answer, voter in answers])
        if votes_per_second is not None:
            await anyio.sleep_until(started + len(requests) / votes_per_second)
        if started > looked + _LOOK_SECONDS:
            looked, status = started, await stored.status()
            show(status)
            if status.state == "done":
                return status
            for warning in status.warnings:
                if warning.code == "halted":
                    raise StreamestError(warning.message)
