"""What the commands share: where the server is, and how to print."""

import asyncio
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import anyio
from cyclopts import Group, Parameter
from rich.console import Console, RenderableType
from rich.progress import Progress

from streamest.files.writing import json_line
from streamest.store.server import Server, open_server
from streamest.store.studies import StoredStudy
from streamest.study.setup.parsing import check_name, duration

# The groups of options, in their order in --help.
_GROUPS = (
    "Study",
    "Each side",
    "Reading the file",
    "True labels",
    "Scores and weights",
    "Server",
    "The paper's methods, for the crowd",
)


def help_group(title: str) -> Group:
    return Group(title, sort_key=_GROUPS.index(title))


# Shows a dataclass's fields as the command's own options.
FLAT = Parameter(name="*")
Name = Annotated[str, Parameter(help="The study's name.")]
Json = Annotated[bool, Parameter(help="Print one JSON object and nothing else.")]
Seconds = Annotated[
    float, Parameter(converter=lambda _, tokens: duration(tokens[0].keyword.strip("-"), tokens[0].value, 0))
]
File = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="CSV, TSV, JSON, JSON Lines, xlsx or Parquet, gzipped or not; - for standard input.",
    ),
]


@dataclass(frozen=True, kw_only=True)
class Place:
    """Where studies are kept.

    Parameters
    ----------
    redis
        The server's URL. Without it, commands share an embedded server.
    data
        The embedded server's folder. Default: streamest in your data directory.
    """

    redis: str | None = None
    data: Path | None = None

    def server(self) -> AbstractAsyncContextManager[Server]:
        return open_server(self.redis, self.data)

    @asynccontextmanager
    async def study(self, name: str) -> AsyncIterator[StoredStudy]:
        check_name(name)
        async with self.server() as server:
            yield StoredStudy(server, name)


Where = Annotated[Place, Parameter(name="*", group=help_group("Server"))]
EMBEDDED = Place()


def console(*, stderr: bool = False) -> Console:
    # Without markup, so that users' text stays text.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Control characters in users' text could steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def show(json: bool, value: object, *for_people: RenderableType) -> None:
    if json:
        sys.stdout.write(json_line(value, sys.stdout))
        return
    for part in for_people:
        console().print(part, soft_wrap=isinstance(part, str))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Takes the share that is done. Shows only on a terminal."""
    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task(description, total=1)
        yield lambda share: progress.update(task, completed=share)


async def stop_on_signal(scope: anyio.CancelScope) -> None:
    # Not the loop's own handlers, which Windows lacks.
    loop, stopping = asyncio.get_running_loop(), (signal.SIGTERM, signal.SIGINT)
    before = [signal.signal(number, lambda *_: loop.call_soon_threadsafe(scope.cancel)) for number in stopping]
    try:
        # A handler runs only in the main thread, so that must not sleep for good if another gets the signal.
        while True:
            await anyio.sleep(1)
    finally:
        for number, handler in zip(stopping, before, strict=True):
            signal.signal(number, handler)
