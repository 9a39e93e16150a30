"""Commands that keep running."""

from pathlib import Path

import anyio

from streamest import limits
from streamest.cli.common import EMBEDDED, Json, Name, Seconds, Where, show, stop_on_signal
from streamest.cli.display import laid_out
from streamest.judging.hosting import host_judges
from streamest.service import logs
from streamest.service.owner import LEASE_SECONDS
from streamest.service.watching import FileWatch
from streamest.service.worker import Worker
from streamest.study.setup.parsing import within


async def worker(
    *,
    listen: str | None = None,
    token: str | None = None,
    studies: Path | None = None,
    lease: Seconds = LEASE_SECONDS,
    max_studies: int = limits.STUDIES_PER_WORKER,
    wait_for_redis: bool = False,
    place: Where = EMBEDDED,
) -> None:
    """Run all studies, and serve the status page, metrics and HTTP routes.

    Parameters
    ----------
    listen
        HOST:PORT. Default: 127.0.0.1:9464, or a free port if that is taken.
    token
        The bearer token for routes that write or show payloads. Better given as STREAMEST_TOKEN.
    studies
        A TOML file of studies, which is applied at the start and whenever it changes.
    lease
        The time after which a silent worker's studies go to another.
    max_studies
        The most studies that this worker runs.
    wait_for_redis
        Start even if the server cannot be reached yet. A later outage is always waited out.
    """
    from streamest.service.web import Port, default_port

    within("lease", lease, 0.2, 3600)
    within("max_studies", max_studies, 1, limits.STUDIES_PER_WORKER)
    file = FileWatch(studies) if studies else None
    async with place.server() as server:
        if not wait_for_redis:
            await server.check()
        port = Port(listen, token) if listen else default_port(token)
        running = Worker(server, lease_seconds=lease, max_studies=max_studies, file=file)
        logs.log_as_json()
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(stop_on_signal, tasks.cancel_scope)
            tasks.start_soon(port.serve, running)
            if file:
                tasks.start_soon(host_judges, server, file.judges, running.name, lease)
            await running.run()
    logs.info("stopped", worker=running.name)


async def label_studio(
    study: Name,
    /,
    *,
    url: str,
    project: int,
    api_key: str | None = None,
    positive: tuple[str, ...] = (),
    field: str | None = None,
    poll: Seconds = 2.0,
    expert: bool = False,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Turn requests into Label Studio tasks, and annotations into votes.

    Parameters
    ----------
    url
        Label Studio's address.
    project
        The project's number.
    api_key
        A personal or legacy access token. Better given as STREAMEST_API_KEY.
    positive
        A choice that means yes; all others then mean no. Can be repeated.
    field
        The name of the Choices or Rating tag that holds the vote, if there are several.
    poll
        The time between looks for new annotations.
    expert
        Bridge the checks and verdicts. They need a project of their own.
    """
    from streamest.connectors.label_studio import bridge

    within("poll", poll, 0.05, 3600)
    async with place.study(study) as stored:
        logs.log_as_json()
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(stop_on_signal, tasks.cancel_scope)
            await bridge(stored, url, project, api_key, positive, field, poll, expert)
            tasks.cancel_scope.cancel()
        status = await stored.status()
    show(json, status, *laid_out(status.view()))
