"""Helpers for tests with a worker in the test's own event loop."""

from contextlib import asynccontextmanager

import anyio

from streamest.errors import sole_error
from streamest.service.worker import Worker
from streamest.store.studies import StoredStudy, pairs
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.state.walks import uniform
from tests.support.processes import PATIENCE


@asynccontextmanager
async def background(*jobs):
    with sole_error():
        async with anyio.create_task_group() as tasks:
            for job in jobs:
                tasks.start_soon(job)
            yield tasks
            tasks.cancel_scope.cancel()


def working(server, **options):
    """Not with a short lease: a batch that outlasts it is lost, again and again, as on a slow machine."""
    return background(Worker(server, **options).run)


async def create(server, name="s", items=(), start=True, **options):
    stored = StoredStudy(server, name)
    await stored.create(settings_from(Options(**options)))
    if items:
        await stored.append("items", [("item", item) for item in items])
        if start:
            await stored.start()
    return stored


async def eventually(check, seconds=PATIENCE):
    with anyio.fail_after(seconds):
        while not (found := await check()):
            await anyio.sleep(0.02)
    return found


async def status_when(stored, test, seconds=PATIENCE):
    async def check():
        status = await stored.status()
        return test(status) and status

    return await eventually(check, seconds)


async def entries(stored, stream):
    """Each entry's fields, with its id under the key "id"."""
    rows = await stored.server.call("XRANGE", stored.keys(stream), "-", "+")
    return [{k.decode(): v.decode() for k, v in pairs(fields).items()} | {"id": id.decode()} for id, fields in rows]


async def add(stored, stream, *fields, id="*"):
    return await stored.server.call("XADD", stored.keys(stream), id, *fields)


def fixed_vote(item, request):
    """Wrong one time in five, and always the same for one request."""
    return item.startswith("yes") != (uniform(request.encode(), item) < 0.2)


class FixedCrowd:
    def answer(self, request):
        return fixed_vote(request.item, request.request), ""

    def verdict(self, request):
        return request.item.startswith("yes")
