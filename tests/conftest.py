import gc
import os
from collections import defaultdict

# As the command does, before NumPy loads: idle BLAS threads would spin against the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Or each command that a test starts would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

from streamest.service import worker
from streamest.store.server import open_server
from tests.support.browser import browser
from tests.support.firefox import firefox
from tests.support.processes import Processes, RedisProcess

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--more", action="store_true", help="run only the cases that a plain run leaves out")
    parser.addoption("--long", action="store_true", help="run every case, and each at its full length")
    parser.addoption("--firefox", action="store_true", help="open the pages in Firefox, and not in Chromium")


def pytest_collection_modifyitems(config, items):
    """A plain run leaves out what is marked `long`, and of a test marked `sampled(n)` all but n evenly spread cases."""
    if config.getoption("--long"):
        return
    cases, left = defaultdict(list), set()
    for item in items:
        if item.get_closest_marker("long"):
            left.add(item)
        elif item.get_closest_marker("sampled"):
            cases[item.function].append(item)
    for own in cases.values():
        [kept] = own[0].get_closest_marker("sampled").args
        left |= set(own) - {own[-1 - place * len(own) // kept] for place in range(kept)}
    if config.getoption("--more"):
        left = {item for item in items if item not in left or item.get_closest_marker("longest")}
    config.hook.pytest_deselected(items=[*left])
    items[:] = [item for item in items if item not in left]


def pytest_collection_finish():
    """The collector would walk every library that any test imports, again and again."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    """A worker in the test's own process notices a new study sooner."""
    monkeypatch.setattr(worker, "_ROUND_SECONDS", 0.1)


@pytest.fixture
def sized(request):
    """Picks between the usual size, which --more has too, and the one for --long."""
    return lambda quick, long: long if request.config.getoption("--long") else quick


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def own_environment(tmp_path, monkeypatch):
    """No test may meet the server or the data of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("STREAMEST_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("STREAMEST_DATA", str(tmp_path / "data"))


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def tab(request, tmp_path):
    with (firefox if request.config.getoption("--firefox") else browser)(tmp_path) as opened:
        yield opened


@pytest.fixture
def redis(processes):
    """The embedded server's binary, on a port of its own."""
    return RedisProcess(processes, "valkey")


@pytest.fixture(params=[pytest.param("valkey", marks=pytest.mark.long), "redis"])
def either_redis(request, processes):
    """Nearly all other tests run on Valkey."""
    return RedisProcess(processes, request.param)


@pytest.fixture
async def server(redis):
    async with open_server(redis.url) as opened:
        yield opened
