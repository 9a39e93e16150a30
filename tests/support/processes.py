"""Real servers and commands on loopback, started by the test and ended with it."""

import asyncio
import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
import redis

from streamest.cli import app
from streamest.store.embedded import server_binary

ROOT = Path(__file__).parents[2]
STREAMEST = [sys.executable, "-m", "streamest"]
# Seconds for any wait. It only ends a test that hangs, so it is far more than a slow machine needs.
PATIENCE = 240


def tool(name):
    """Skips the test without the program, except in CI, which installs them all."""
    found = shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def shared(name):
    """Skips the test without the data. In CI only a missing folder does that, or a wrong name would never show."""
    folder = ROOT.parent / "shared"
    if not (path := folder / name).exists():
        expected = os.environ.get("CI") and folder.exists()
        (pytest.fail if expected else pytest.skip)(f"the reference data {name} is not beside the checkout")
    return path


def free_port():
    """Below the range that the kernel hands out, so that no connection takes it before its server does."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def wait_for(check, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def _run_here(arguments):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        code = app.run(arguments)
    return subprocess.CompletedProcess(arguments, code, output.getvalue(), errors.getvalue())


def run(*arguments, apart=False, **options):
    """A command. A process of its own takes a second to start, so it gets one only with `apart` or its options."""
    arguments = [*map(str, arguments)]
    if apart or options:
        return subprocess.run([*STREAMEST, *arguments], capture_output=True, text=True, timeout=PATIENCE, **options)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return _run_here(arguments)
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_run_here, arguments).result()


def run_json(*arguments, **options):
    done = run(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Processes:
    def __init__(self, folder):
        self.folder, self._started = Path(folder), []

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
        process.log = log
        self._started.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.kill()
            process.wait()


class RedisProcess:
    def __init__(self, processes, kind, *options, config=None):
        self._processes, self.port = processes, free_port()
        self.folder = processes.folder / f"redis-{self.port}"
        self.folder.mkdir()
        self._command = [server_binary() if kind == "valkey" else tool("redis-server")]
        if config is None:
            options = ("--save", "", "--appendonly", "yes", *options)
        else:
            (self.folder / "server.conf").write_text(config)
            self._command.append(self.folder / "server.conf")
        self._command += ["--port", self.port, "--bind", "127.0.0.1", "--dir", self.folder, *options]
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, decode_responses=True, protocol=2)
        self.start()

    def start(self):
        self.process = self._processes.start(*self._command)
        wait_for(self._answers)

    def _answers(self):
        assert self.process.poll() is None, self.process.log.read_text()
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()


class WorkerProcess:
    def __init__(self, processes, url, *options, port=0, **popen):
        self.process = processes.start(
            *STREAMEST, "worker", "--redis", url, "--listen", f"127.0.0.1:{port}", *options, **popen
        )

    def events(self, name=None):
        lines = [
            json.loads(line) for line in self.process.log.read_text().splitlines(keepends=True) if line[-1] == "\n"
        ]
        return [line for line in lines if name in (None, line["event"])]

    @property
    def url(self):
        return wait_for(lambda: self.events("listening"))[0]["url"]

    @property
    def name(self):
        return wait_for(lambda: self.events("connected"))[0]["worker"]


def example(page, language, place=0):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[place]
