"""The demo of a worker beside a simulated pipeline."""

import sys
import tempfile
from pathlib import Path

import anyio
from msgspec.structs import asdict

from streamest.answer.words import percent
from streamest.cli.common import note, progress_bar, show, stop_on_signal
from streamest.cli.display import laid_out
from streamest.errors import InvalidInput, StreamestError, UnknownStudy
from streamest.lab.pipeline import STREAM, STUDIES, Pipeline, true_share
from streamest.service.watching import FileWatch
from streamest.service.worker import Worker
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from streamest.study.reporting.status import Status, Trend

# The past has been read once a source is behind by no more than this many seconds.
_IN_TIME = 30


async def _caught_up(stored: StoredStudy) -> Status:
    first_lag = 0.0
    with progress_bar(f"Reading the past of {stored.name}") as progress:
        while True:
            await anyio.sleep(0.2)
            try:
                status = await stored.status()
            except UnknownStudy:
                continue
            for warning in (warning for warning in status.warnings if warning.code == "halted"):
                raise StreamestError(warning.message)
            for source in status.sources:
                if status.trend and source.lag_seconds <= _IN_TIME:
                    return status
                first_lag = max(first_lag, source.lag_seconds, 1.0)
                progress(1 - source.lag_seconds / first_lag)


async def _only_write(redis: str, seed: int) -> None:
    async with open_server(redis) as server, anyio.create_task_group() as tasks:
        tasks.start_soon(stop_on_signal, tasks.cancel_scope)
        await (pipeline := Pipeline(server, seed)).write_the_past()
        note(f"Writing simulated events to the stream {STREAM}. Press Ctrl-C to end.")
        await pipeline.run()


def _show(spam: Status, vendors: Status, json: bool) -> None:
    day = spam.trend or Trend(confidence=spam.confidence)
    truth = true_share(day.start or 0, day.end or 0)
    held = "inside" if day.low <= truth <= day.high else "outside"
    verdict = f"Spam in the last day: {percent(day.estimate)}. Simulated truth {percent(truth)}, {held} the interval."
    show(json, asdict(spam) | {"truth": truth}, *laid_out(spam.view()), "", *laid_out(vendors.view()), "", verdict)


async def sidecar_demo(seed: int, serve: bool, listen: str, only_write: bool, redis: str | None, json: bool) -> None:
    from streamest.service.web import Port

    if only_write and redis:
        await _only_write(redis, seed)
        return
    if redis:
        raise InvalidInput("--pipeline runs on a throwaway server; drop --redis, or add --crowd-only.")
    port = Port(listen)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "studies.toml")).write_text(STUDIES)
        async with open_server(None, scratch=True) as server, anyio.create_task_group() as tasks:
            tasks.start_soon(stop_on_signal, tasks.cancel_scope)
            await (pipeline := Pipeline(server, seed)).write_the_past()
            worker = Worker(server, file=FileWatch(path))
            for job in (pipeline.run, worker.run, lambda: port.serve(worker)):
                tasks.start_soon(job)
            if not json:
                print(f"A simulated pipeline writes events such as this to the stream {STREAM}:\n", file=sys.stderr)
                print(f"{pipeline.example}\n\nA worker reads them with this file:\n\n{STUDIES}", file=sys.stderr)
            if serve or not json:
                note(f"Status page: {port.url}" + ("" if serve else " (add --serve to keep it up afterwards)"))
            spam, vendors = [await _caught_up(StoredStudy(server, name)) for name in ("spam", "vendors")]
            _show(spam, vendors, json)
            if serve:
                sys.stdout.flush()
                note(f"Still serving {port.url}. Press Ctrl-C to end.")
                await anyio.sleep_forever()
            tasks.cancel_scope.cancel()
