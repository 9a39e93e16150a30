"""What the speed and memory benchmarks share. They read /proc, so they run on Linux."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import msgspec

from tests.support.processes import Processes, RedisProcess

_APPEND = "for _, e in ipairs(cmsgpack.unpack(ARGV[1])) do redis.call('XADD', KEYS[1], '*', unpack(e)) end"
_PEAK = "import resource, subprocess, sys\nsubprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
_PEAK += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"


@contextmanager
def fresh_server():
    """On loopback, with the append-only file on: the embedded Valkey, or with SERVER=redis the system's Redis."""
    kind = os.environ.get("SERVER", "valkey")
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
        yield RedisProcess(processes, kind, "--auto-aof-rewrite-percentage", 0), processes


def restart_from_snapshot(redis):
    """A server takes a snapshot as its append-only file."""
    redis.kill()
    shutil.rmtree(redis.folder / "appendonlydir")
    shutil.copy(redis.folder / "dump.rdb", redis.folder / "appendonly.aof")
    redis.start()


def cpu_seconds(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def stolen_seconds():
    """What the host of a virtual machine has withheld from its cores."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def megabytes(pid, field="VmHWM"):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def peak_megabytes(*command):
    """From a small parent, as a child's peak starts at its parent's size."""
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, *map(os.fspath, command)])) / 1024


def write_all(client, key, entries):
    """In a script, which is many times faster than a pipeline."""
    entries = iter(entries)
    while batch := [list(chain(*fields.items())) for fields in islice(entries, 5000)]:
        client.eval(_APPEND, 1, key, msgspec.msgpack.encode(batch))
