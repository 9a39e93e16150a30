"""Creating, reading, commanding and deleting stored studies. None of this needs the lease."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import anyio
import anyio.to_thread
import msgspec

from streamest import limits
from streamest.answer.subject import Subject, units_of
from streamest.errors import InvalidInput, StoredDataError, StreamestError, UnknownStudy, sole_error
from streamest.store import codec, notices
from streamest.store.accounts import StoredAccount
from streamest.store.keys import GROUP, PER_POOL, STUDIES, TYPES, Keys, inputs_of
from streamest.store.loader import Loaded, Rows, assemble
from streamest.store.server import Server
from streamest.study.events import Command, position
from streamest.study.machine import Machine, new_ledger
from streamest.study.methods import METHODS
from streamest.study.options.refusals import check_budget
from streamest.study.reporting.report import report
from streamest.study.reporting.status import OF_THE_TREND_TOO, JudgeStatus, Status, Trend, Window
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings, cap_problem, threshold_problem
from streamest.study.state.funds import Bill
from streamest.study.state.ledger import Ledger
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Walk
from streamest.study.windows.history import decided
from streamest.study.windows.recorded import Recorded, in_order
from streamest.study.windows.trend import trend_of

_HOLDING = ("walks", "holders", "signs", "holds", "check-holds")


class Point(NamedTuple):
    votes: int
    estimate: float
    low: float
    high: float


def pairs(flat: Sequence[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


async def study_names(server: Server) -> list[str]:
    return sorted(name.decode(errors="replace") for name in await server.call("SMEMBERS", STUDIES))


async def all_statuses(server: Server) -> tuple[list[Status], dict[str, str]]:
    """Every study's status, and why it cannot be read for those where it cannot."""
    names = await study_names(server)
    waiting, found, broken = iter(names), {}, {}

    async def read() -> None:
        for name in waiting:
            try:
                found[name] = await StoredStudy(server, name).status()
            except UnknownStudy:
                continue
            except (StoredDataError, InvalidInput) as error:
                broken[name] = str(error)

    # Several at once: beside a busy study, each wait for the server can take a whole batch's time.
    with sole_error():
        async with anyio.create_task_group() as tasks:
            for _ in range(min(len(names), 25)):
                tasks.start_soon(read)
    return [found[name] for name in names if name in found], broken


class StoredStudy:
    def __init__(self, server: Server, name: str) -> None:
        self.server, self.name, self.keys = server, name, Keys(name)

    def found(self, reply: Any) -> Any:
        """Scripts answer with nothing when the study does not exist."""
        if reply is None:
            raise UnknownStudy(
                f"there is no study named {self.name}; see 'streamest list', or make it with "
                f"'streamest create {self.name} --budget N'."
            )
        return reply

    def _settings(self, version: bytes | None, stored: bytes | None) -> Settings:
        self.found(version or stored)
        codec.check_format(self.name, version)
        with codec.reading(self.name):
            settings = msgspec.json.decode(stored or b"", type=Settings)
            if settings.method not in METHODS:
                raise ValueError(f"{settings.method[:40]!r} is no method")
        return settings

    async def settings(self) -> Settings:
        return self._settings(*await self.server.call("HMGET", self.keys("state"), "format", "settings"))

    async def ledger(self) -> Ledger:
        stored = self.found(await self.server.call("HGET", self.keys("state"), "ledger"))
        with codec.reading(self.name):
            return msgspec.json.decode(stored, type=Ledger)

    async def create(self, settings: Settings) -> bool:
        """Returns whether the study is new. The same settings again are harmless; others are refused."""
        if settings.account and await StoredAccount(self.server, settings.account).read() is None:
            raise InvalidInput(f"there is no account named {settings.account}; declare it in a studies file.")
        ledger = new_ledger(settings)
        status = report(self.name, Machine(settings, ledger))
        fields = {"format": codec.FORMAT, "batch": 0, "settings": settings, "ledger": ledger, "status": status}
        flat = [part for name, value in fields.items() for part in (name, codec.encode(value))]
        existing = await self.server.script(
            "create", self.keys.many("state", "requests", "checks", *inputs_of(settings)), GROUP, *flat
        )
        # Also for a study that exists: an earlier attempt may have ended before this line.
        await self.server.call("SADD", STUDIES, self.name)
        if existing and (stored := self._settings(*existing)) != settings:
            stored = msgspec.structs.replace(stored, threshold=(await self.status()).threshold)
            if differing := [n for n in Settings.__struct_fields__ if getattr(stored, n) != getattr(settings, n)]:
                name = next((name for name in differing if name != "threshold"), "threshold")
                cure = f"choose another name, or first run: streamest delete {self.name}"
                if name == "threshold":
                    cure = f"to change that, run: streamest threshold {self.name} {settings.threshold or 'none'}"
                raise InvalidInput(
                    f"study {self.name} exists with {name.replace('_', '-')} {getattr(stored, name)}, not "
                    f"{getattr(settings, name)}; {cure}"
                )
        return not existing

    async def create_or_set_threshold(self, settings: Settings) -> bool:
        """As `create`, but a study that differs only in its threshold is given this one, if there is one."""
        try:
            before = await self.settings()
        except UnknownStudy:
            return await self.create(settings)
        await self.create(msgspec.structs.replace(settings, threshold=before.threshold))
        if settings.threshold not in (None, (await self.status()).threshold):
            await self._send(Command("threshold", repr(settings.threshold)))
        return False

    async def _unlink(self, enroller: str = "") -> int:
        """Returns how many keys there were. With an enroller's token, it deletes only a study that is still theirs."""
        deleted = -1
        while deleted < 0:
            try:
                pools = await self.server.call("SMEMBERS", self.keys("pools"))
            except StoredDataError:
                pools = []
            keys = self.keys.many(
                "pools", "state", "unpaid", *(kind for kind in TYPES if kind not in (*PER_POOL, "state"))
            )
            keys += [f"{self.keys(kind)}:{number.decode()}" for kind in PER_POOL for number in pools]
            deleted = await self.server.script("delete", keys, enroller, *pools)
        return deleted

    async def delete(self) -> None:
        accounts = []
        with suppress(StreamestError):
            accounts = [(await self.settings()).account]
        deleted = await self._unlink()
        listed = await self.server.call("SREM", STUDIES, self.name)
        for text in await self.server.call("HVALS", self.keys("unpaid")):
            bill = msgspec.json.decode(text, type=Bill)
            await StoredAccount(self.server, bill.account).forget(self.name, bill.creation, bill)
            accounts.append(bill.account)
        for account in filter(None, set(accounts)):
            await StoredAccount(self.server, account).expect_nothing_of(self.name)
        self.found(deleted or listed or None)

    async def append(self, stream: str, entries: Sequence[Sequence[str]]) -> str:
        keys = self.keys.many("state", stream)
        return str(self.found(await self.server.script("append", keys, msgspec.msgpack.encode(entries))).decode())

    async def _send(self, command: Command) -> str:
        """Commands are events like any other, so the owner applies them in order. Returns the entry's id."""
        return await self.append("control", [("action", command.action, "argument", command.argument)])

    async def start(self) -> str:
        settings, last = await self.settings(), await self.last_id("items")
        if not settings.window and any(source.brings_items for source in (await self.status()).sources):
            seconds, microseconds = await self.server.call("TIME")
            now = f"{1000 * int(seconds) + int(microseconds) // 1000}-{2**63}"
            return await self._send(Command("start", max(now, last or now, key=position)))
        if last is None and (settings.observe or settings.window):
            # These need no start, and closing an observer's empty pool would end it.
            return "0-0"
        if last is None:
            raise InvalidInput(
                f"study {self.name} has no items, and start would close its pool for good; add some first "
                f"with: streamest enroll {self.name} FILE"
            )
        return await self._send(Command("start", last))

    async def ask_for_report(self) -> str:
        """Any command makes the owner publish its status at once. This one does nothing else."""
        return await self._send(Command("report"))

    async def pause(self) -> str:
        return await self._send(Command("pause"))

    async def resume(self) -> str:
        return await self._send(Command("resume"))

    async def set_budget(self, budget: int | None, checks: int | None = None) -> str:
        """Both are checked before either is sent."""
        settings, status = await self.settings(), await self.status()
        if budget is None and checks is None:
            raise InvalidInput("give a new budget of votes, of checks, or both.")
        if budget is not None:
            check_budget(settings, budget)
        if checks is not None and not settings.checks:
            raise InvalidInput(f"study {self.name} was created without --checks, and cannot be given any.")
        within("checks", checks, 1, limits.CHECKS)
        for most, spent, what in ((budget, status.requests, "votes"), (checks, status.checks, "checks")):
            if most is not None and most < spent and not (settings.window and status.stop_reason):
                raise InvalidInput(f"{spent:,} {what} have been requested already; give at least that many.")
        given = {"checks": checks, "budget": budget}
        commands = [("action", kind, "argument", str(most)) for kind, most in given.items() if most is not None]
        return await self.append("control", commands)

    async def set_cap(self, cap: int) -> str:
        if problem := cap_problem(await self.settings(), cap):
            raise InvalidInput(f"{problem}.")
        return await self._send(Command("cap", str(cap)))

    async def set_threshold(self, threshold: str | float | None) -> str:
        share = units_of(settings := await self.settings()).threshold(threshold) or 0.0
        if problem := threshold_problem(settings, share):
            raise InvalidInput(f"{problem}.")
        return await self._send(Command("threshold", repr(share)))

    async def go_in_batches(self) -> str:
        return await self._send(Command("batches"))

    async def release(self, *, everything: bool = False) -> int:
        """Ends the holds of labelers who have gone silent, and returns how many."""
        silence = -1 if everything else round(notices.SILENCE_SECONDS * 1000)
        return int(self.found(await self.server.script("release", self.keys.many("state", *_HOLDING), silence))[0])

    async def last_id(self, stream: str) -> str | None:
        """The id of the last entry ever written, if there was one."""
        if not await self.server.call("EXISTS", self.keys(stream)):
            return None
        last = pairs(await self.server.call("XINFO STREAM", self.keys(stream)))[b"last-generated-id"].decode()
        return None if last == "0-0" else last

    async def cursor(self, stream: str) -> str:
        """The id of the last entry that a worker applied."""
        return str((await self.server.call("HGET", self.keys("state"), f"cursor:{stream}") or b"0-0").decode())

    async def status(self) -> Status:
        keys = self.keys.many("state", "lease", "items", "votes", "verdicts", *_HOLDING)
        reply = await self.server.script("status", keys, round(notices.SILENCE_SECONDS * 1000))
        version, stored, problem, lease, backlog, seconds, microseconds, *waiting, file_problem, calls, judged = (
            self.found(reply)
        )
        codec.check_format(self.name, version)
        with codec.reading(self.name):
            status = msgspec.json.decode(stored, type=Status)
        status.backlog = backlog
        status.share_of, status.about = (subject := Subject.of(status)).share_of, subject.about
        status.owner = lease.decode(errors="replace").rpartition("#")[0] if lease else None
        now = int(seconds) + int(microseconds) / 1e6
        if status.oldest_request_at is not None:
            status.oldest_request_age = max(0.0, now - status.oldest_request_at)
        notices.time_sources(status, now, is_read=bool(status.owner and not problem))
        if status.judge:
            with codec.reading(self.name):
                status.judge = msgspec.json.decode(calls, type=JudgeStatus) if calls else status.judge
            status.warnings += notices.about_the_judge(status, status.judge, is_run=bool(judged))
        status.warnings += notices.about_the_file(file_problem) + notices.about_sources(status)
        status.warnings += notices.notices_now(status, problem, notices.Waiting(*waiting))
        status.hints += notices.hints_now(status)
        return status

    async def trace(self) -> list[Point]:
        rows = await self.server.call("LRANGE", self.keys("trace"), 0, -1)
        with codec.reading(self.name):
            return [msgspec.json.decode(row, type=Point) for row in rows]

    async def recorded(self, last: int) -> list[Recorded]:
        """Returns the last windows, oldest first."""
        # A window that is skipped is stored ahead of the one that is being labeled.
        rows = await self.server.call("LRANGE", self.keys("windows"), -last - limits.WAITING_WINDOWS, -1)
        with codec.reading(self.name):
            return in_order(msgspec.json.decode(row, type=Recorded) for row in rows)[-last:]

    async def windows(self, status: Status | None = None) -> list[Window]:
        """Returns the latest, oldest first, held against the threshold of this status or a fresh one."""
        windows = await self.recorded(limits.SHOWN_WINDOWS)
        threshold = (status or await self.status()).threshold if windows else None
        return [decided(window, threshold) for window in windows]

    async def trend(self, last: int | None = None) -> Trend:
        settings = await self.settings()
        last, most = settings.trend_windows if last is None else last, settings.kept_windows
        if not isinstance(last, int) or not 0 < last <= most:
            raise InvalidInput(f"--last is {str(last)[:40]}; give a whole number from 1 to {most}.")
        if not settings.window:
            raise InvalidInput(f"study {self.name} has no windows, and so no trend; that needs --window at create.")
        windows, status = await self.recorded(last), await self.status()
        found = await anyio.to_thread.run_sync(trend_of, windows, settings, status.threshold)
        found.warnings += [notice for notice in status.warnings if notice.code in OF_THE_TREND_TOO]
        return found

    async def load(self, *, check: bool = True) -> Loaded:
        keys = self.keys.many("state", "phases", "walks", "tally", "outcomes", "requests", "checks", "games")
        flat, phases, walks, cells, chunks, requests, checks, games = await self.server.script("load", keys)
        state = pairs(flat)
        settings = self._settings(state.get(b"format"), state.get(b"settings"))
        counted = [walk async for walk in self.outcomes(chunks)] if settings.reuses_answers else []
        asked, checked = (int(pairs(stream).get(b"entries-added", 0)) for stream in (requests, checks))
        rows = Rows(state, phases, walks, pairs(cells), pairs(games), counted, chunks, asked, checked)
        with codec.reading(self.name):
            # An earlier format can take seconds, and leases must be renewed meanwhile.
            return await anyio.to_thread.run_sync(assemble, settings, rows, check, abandon_on_cancel=True)

    async def previous_phases(self) -> list[Phase]:
        rows = await self.server.call("LRANGE", self.keys("previous-phases"), 0, -1)
        with codec.reading(self.name):
            return [codec.decode_phase(row) for row in rows]

    async def outcomes(self, chunks: int | None, *, previous: bool = False) -> AsyncIterator[Walk]:
        """The counted walks in admission order, from the first `chunks` stored chunks or from all."""
        key, page = self.keys("previous-outcomes" if previous else "outcomes"), 200
        chunks = await self.server.call("LLEN", key) if chunks is None else chunks
        for start in range(0, chunks, page):
            for chunk in await self.server.call("LRANGE", key, start, min(start + page, chunks) - 1):
                with codec.reading(self.name):
                    walks = codec.decode_walks(chunk)
                for walk in walks:
                    yield walk
