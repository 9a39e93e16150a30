"""The worker's port: the status and labeling pages, metrics, probes and the JSON routes."""

import socket
from collections.abc import Awaitable, Callable, Generator
from contextlib import contextmanager, suppress
from importlib.resources import files
from urllib.parse import quote

import anyio
import anyio.to_thread
import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from streamest.answer.spelling import JSON
from streamest.errors import InvalidInput, StoredDataError, StreamestError, UnknownStudy, Unreachable
from streamest.service import logs, metrics
from streamest.service.api import FOR_THE_PAGE, OPERATIONS, Api, Operation
from streamest.service.guard import EntryError, Guard
from streamest.service.openapi import Problem, description
from streamest.service.worker import Worker
from streamest.store.accounts import all_balances
from streamest.store.studies import StoredStudy, all_statuses
from streamest.study.money.balance import Balance
from streamest.study.reporting.overview import overview
from streamest.study.reporting.status import Status
from streamest.study.reporting.view import Wording

Endpoint = Callable[[Request], Awaitable[Response]]
USUAL_ADDRESS = "127.0.0.1:9464"
_STATUS_CODES = {InvalidInput: 400, UnknownStudy: 404, StoredDataError: 500, Unreachable: 503}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# The labeling page shows the images that a study names.
_LABEL_HEADERS = _HEADERS | {
    "Content-Security-Policy": _HEADERS["Content-Security-Policy"].replace("data:", "data: http: https:"),
}
_PAGE = {"/": "index.html", "/page.js": "page.js", "/page.css": "page.css", "/common.js": "common.js"}
_PAGE |= {"/patch.js": "patch.js", "/keys.js": "keys.js", "/payload.js": "payload.js"}
_PAGE |= {"/label": "label.html", "/label.js": "label.js", "/label.css": "label.css"}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PROBE_SECONDS = 3.0
_MEDIA = {"html": "text/html", "js": "text/javascript", "css": "text/css"}


def _json(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(value) + b"\n", status, _HEADERS | (headers or {}), "application/json")


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        entry = error.index if isinstance(error, EntryError) else None
        return _json(Problem(error.detail, entry), error.status_code, dict(error.headers or {}))
    status = next((code for kind, code in _STATUS_CODES.items() if isinstance(error, kind)), 400)
    return _json(Problem(JSON(str(error))), status)


def _fixed(response: Response) -> Endpoint:
    async def endpoint(_: Request) -> Response:
        return response

    return endpoint


async def _without_slash(request: Request) -> Response:
    """By a relative address, which keeps a proxy's host and prefix."""
    last, query = request.path_params["path"].rpartition("/")[2], request.scope["query_string"].decode("latin-1")
    return RedirectResponse(f"../{quote(last)}" + (f"?{query}" if query else ""))


def _app(worker: Worker, api: Api, guard: Guard) -> Starlette:
    def serve(operation: Operation) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            if operation.method != "GET":
                guard.check(request, operation.handler in FOR_THE_PAGE)
            return _json(await operation.handler(api, request))

        return endpoint

    async def scrape(_: Request) -> Response:
        statuses, broken, up = list[Status](), dict[str, str](), False
        balances: list[Balance] = []
        with suppress(StreamestError):
            balances = await all_balances(worker.server)
        with suppress(StreamestError):
            statuses, broken = await all_statuses(worker.server)
            with anyio.move_on_after(_PROBE_SECONDS):
                await worker.server.check_writable()
                up = True
        text = await anyio.to_thread.run_sync(metrics.render, statuses, broken, up, worker.studies_owned, balances)
        return Response(text, headers={"Content-Type": _METRICS_TYPE})

    async def view(request: Request) -> Response:
        """This is for the status page alone, so its form may change."""
        stored = StoredStudy(worker.server, request.path_params["study"])
        status = await stored.status()
        return _json(Wording(status).view(await stored.windows(status), await stored.trace()))

    async def account_views(_: Request) -> Response:
        return _json([balance.fact() for balance in await all_balances(worker.server)])

    async def study_lines(_: Request) -> Response:
        return _json(overview(*await all_statuses(worker.server)))

    async def ready(_: Request) -> Response:
        return PlainTextResponse(f"{worker.problem or 'ready'}\n", 503 if worker.problem else 200)

    page = files(__package__) / "page"
    routes = [Route(o.path, serve(o), methods=[o.method]) for o in OPERATIONS]
    for path, name in _PAGE.items():
        headers = _LABEL_HEADERS if path == "/label" else _HEADERS
        routes.append(
            Route(path, _fixed(Response((page / name).read_bytes(), 200, headers, _MEDIA[name.partition(".")[2]])))
        )
    routes += [
        Route("/metrics", scrape),
        # Alive means that the event loop answers. A restart would not bring Redis back.
        Route("/healthz", _fixed(PlainTextResponse("ok\n"))),
        Route("/readyz", ready),
        Route("/views/_accounts", account_views),
        Route("/views/_studies", study_lines),
        Route("/views/{study}", view),
        Route("/openapi.json", _fixed(_json(description()))),
        Route("/{path:path}/", _without_slash, methods=["GET", "POST", "PUT"]),
    ]
    app = Starlette(
        routes=routes, exception_handlers=dict.fromkeys((HTTPException, StreamestError, ClientDisconnect), _refuse)
    )
    app.router.redirect_slashes = False
    return app


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.closing = anyio.Event()

    @contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        # The command owns the signals, so that it can also release its leases.
        yield

    async def main_loop(self) -> None:
        # uvicorn's own wakes ten times a second, which is most of what an idle worker would do.
        await self.closing.wait()


def default_port(token: str | None) -> "Port":
    """A second worker on one machine finds the usual port taken."""
    try:
        return Port(USUAL_ADDRESS, token)
    except InvalidInput:
        return Port("127.0.0.1:0", token)


class Port:
    def __init__(self, listen: str, token: str | None = None) -> None:
        """Binds at once, so that a port in use is reported before any work begins."""
        host, _, port = listen.rpartition(":")
        host = host.strip("[]") or "127.0.0.1"
        if not (port.isascii() and port.isdigit() and int(port) < 65536):
            raise InvalidInput(f"--listen is {listen!r}; give HOST:PORT, such as 127.0.0.1:9464.")
        try:
            self._socket = socket.create_server(
                (host, int(port)), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except (OSError, UnicodeError) as error:
            raise InvalidInput(f"cannot listen on {listen} ({error}); choose another address with --listen.") from None
        # Accepted sockets inherit this. Without it, a reply's body waits 40 ms behind its header.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._guard = Guard(host, token)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"

    async def serve(self, worker: Worker) -> None:
        """Until cancelled. Calls under way then get a moment to finish."""
        api = Api(worker.server)
        config = uvicorn.Config(
            _app(worker, api, self._guard),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            date_header=False,
            timeout_graceful_shutdown=2,
        )
        server = _Server(config)
        logs.info("listening", url=self.url, write_routes="off without a token" if self._guard.writes_are_off else "on")

        async def run() -> None:
            with anyio.CancelScope(shield=True):
                await server.serve([self._socket])

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(run)
            try:
                await anyio.sleep_forever()
            finally:
                server.should_exit = api.closing = True
                server.closing.set()
