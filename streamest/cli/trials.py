"""Commands that run a whole study on a crowd of their own."""

import secrets
import shlex
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Annotated

import anyio
import anyio.abc
import msgspec
import numpy as np
from cyclopts import Parameter
from numpy.typing import NDArray
from rich.console import Group
from rich.live import Live

from streamest import limits
from streamest.answer.subject import units_of
from streamest.answer.words import percent
from streamest.cli.analysis import Lean
from streamest.cli.common import File, Json, console, note, show, stop_on_signal
from streamest.cli.display import facts, laid_out
from streamest.cli.estimate import AS_WRITTEN, NO_TRUTH, UNMARKED, Marked, Reading, Truth, notes_on, read_with_progress
from streamest.cli.options import OF_THE_STUDY, USUAL_METHOD, Method
from streamest.cli.sidecar_demo import sidecar_demo
from streamest.errors import InvalidInput, StreamestError
from streamest.files.votes.recorded import Votes, consensus_of
from streamest.lab.crowds import Crowd, RecordedCrowd, ResampledCrowd, SimulatedCrowd, leaning
from streamest.lab.live import answer_until_done, enroll_and_start
from streamest.service.worker import Worker
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from streamest.study.drawing.order import order_of
from streamest.study.methods import longest_walk
from streamest.study.options.given import LiveOptions, Options, StudyOptions
from streamest.study.options.resolving import settings_from
from streamest.study.reporting.status import Status
from streamest.study.reporting.warnings import about_voters
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings

Redis = Annotated[str | None, Parameter(help="The server's URL. Without it, a throwaway server is used.")]
Kept = Annotated[str | None, Parameter(help="With --redis: name the study, and keep it afterwards.")]
# The crowd's items are held in memory, and written to the server one by one.
_LARGEST_POOL = 10_000_000
_DEFAULTS = LiveOptions()


@asynccontextmanager
async def _trial(
    kind: str, redis: str | None, name: str | None, settings: Settings, own_worker: bool = True
) -> AsyncIterator[tuple[StoredStudy, Worker, anyio.abc.TaskGroup]]:
    async with open_server(redis, scratch=True) as server:
        stored = StoredStudy(server, name or (f"{kind}-{secrets.token_hex(4)}" if redis else kind))
        if not await stored.create(settings) and kind == "replay":
            raise InvalidInput(f"study {name} exists; choose another name for --study.")
        worker = Worker(server, only=stored.name)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(stop_on_signal, tasks.cancel_scope)
                if own_worker:
                    tasks.start_soon(worker.run)
                yield stored, worker, tasks
                tasks.cancel_scope.cancel()
                return
            # A signal cut the work short.
            raise KeyboardInterrupt
        finally:
            if name is None:
                with anyio.move_on_after(3, shield=True), suppress(StreamestError):
                    await stored.delete()


async def _watch(stored: StoredStudy, crowd: Crowd, quiet: bool, votes_per_second: float | None = None) -> Status:
    await enroll_and_start(stored, crowd)
    reported = 0

    def in_lines(status: Status) -> None:
        nonlocal reported
        answers, most = status.votes + status.verdicts, status.budget + status.check_budget
        if not quiet and status.estimate is not None and 5 * answers // most > reported:
            reported = 5 * answers // most
            figures = units_of(status).interval(status.low, status.high, status.confidence)
            note(f"{answers:,} of {most:,} answers: {units_of(status).text(status.estimate)} ({figures})")

    if quiet or not sys.stderr.isatty():
        return await answer_until_done(stored, crowd, in_lines, votes_per_second)
    with Live(console=console(stderr=True), transient=True, refresh_per_second=10) as live:
        return await answer_until_done(
            stored, crowd, lambda status: live.update(Group(*laid_out(status.view(), bars=True))), votes_per_second
        )


async def demo(
    *,
    pipeline: bool = False,
    prevalence: float = 0.03,
    noise: float = 0.2,
    budget: int = 20_000,
    lean: Lean = 0.0,
    checks: int | None = None,
    seconds: float = 12,
    seed: int = 0,
    serve: bool = False,
    listen: str = "127.0.0.1:0",
    crowd_only: bool = False,
    study: Kept = None,
    redis: Redis = None,
    json: Json = False,
) -> None:
    """Watch the whole system on a simulated crowd.

    Parameters
    ----------
    pipeline
        Watch it as a sidecar instead: a simulated pipeline writes events of its own, and a file says how they read.
    prevalence
        The true share of positive items.
    noise
        The chance that a vote is wrong.
    budget
        The most votes to request.
    checks
        The most items to ask a simulated expert about, which corrects a crowd that leans.
    seconds
        About how long the crowd takes; 0 for as fast as it can.
    seed
        Fixes the queue and the votes.
    serve
        Keep serving the status page afterwards, until interrupted.
    listen
        HOST:PORT of the status page. Port 0 picks a free one.
    crowd_only
        With --redis: run no worker and no page here, and leave the study to that server's workers.
    """
    from streamest.service.web import Port

    within("prevalence", prevalence, 0, 1)
    within("lean", lean, -1, 1)
    within("seconds", seconds, 0, 10**6)
    within("budget", budget, 1, _LARGEST_POOL)
    if crowd_only and not redis:
        raise InvalidInput("--crowd-only needs a server with workers; add --redis URL.")
    if pipeline:
        if (prevalence, noise, budget, lean, checks, study) != (0.03, 0.2, 20_000, 0.0, None, None):
            raise InvalidInput("--pipeline has a crowd and studies of its own; drop the options that describe those.")
        await sidecar_demo(seed, serve, listen, crowd_only, redis, json)
        return
    settings = settings_from(Options(budget=budget, checks=checks, noise=noise, seed=seed))
    within("checks", checks, 1, budget)
    crowd = SimulatedCrowd(budget, leaning(prevalence, noise, lean), seed)
    port = None if crowd_only else Port(listen)
    async with _trial("demo", redis, study, settings, not crowd_only) as (stored, worker, tasks):
        if not json:
            note(f"A simulated queue of {budget:,} items, and a crowd that gets {noise:.0%} of its votes wrong.")
            if lean:
                note(f"It leans: however many votes it gets, it settles on {percent(crowd.settled)}.")
        if port is not None:
            tasks.start_soon(port.serve, worker)
            if serve or not json:
                note(f"Status page: {port.url}" + ("" if serve else " (add --serve to keep it up afterwards)"))
        status = await _watch(stored, crowd, json, budget / seconds if seconds else None)
        held = "inside" if status.low <= crowd.truth <= status.high else "outside"
        verdict = f"Estimate {percent(status.estimate)}. Simulated truth {percent(crowd.truth)}, {held} the interval."
        if lean:
            verdict += f" The crowd alone settles on {percent(crowd.settled)}"
            verdict += "." if checks else "; add --checks 500 to see that corrected."
        show(json, msgspec.structs.asdict(status) | {"truth": crowd.truth}, *laid_out(status.view()), "", verdict)
        if serve and port is not None:
            sys.stdout.flush()
            note(f"Still serving {port.url}. Press Ctrl-C to end.")
            await anyio.sleep_forever()


def _capped(votes: NDArray[np.int64], options: Options) -> tuple[Settings, list[str]]:
    """Gives settings with a vote cap that the file can serve."""
    asked = settings_from(replace(options, budget=options.budget and limits.BUDGET))
    # Items with few votes may differ from the rest, so few are left out unless the user asks for more votes.
    chosen = options.max_votes or options.overlap or options.depth or options.checks
    cap, notes = RecordedCrowd.highest_cap(votes, 0.5 if chosen else 0.9), []
    if asked.budget and longest_walk(asked) > cap and asked.target != "panel":
        options = replace(options, max_votes=cap)
        notes.append(f"The vote cap is lowered to {cap}, which is what most items in the file can serve.")
    try:
        return settings_from(options), notes
    except InvalidInput as error:
        raise InvalidInput(f"{error} The file serves {cap} votes per item; --resample has no such limit.") from None


def _draws(settings: Settings) -> int:
    return order_of(settings).room(settings.budget, settings.checks or 0)


def _as_used(recorded: Votes, options: Options) -> Votes:
    """Drops the scores or weights that the study ignores."""
    for name, flag, wanted in (("score", "scored", options.scored), ("weight", "weighted", options.weighted)):
        given = getattr(recorded, f"{name}s") is not None
        if wanted and not given:
            raise InvalidInput(f"--{flag} needs each item's {name}; add --items FILE, or --{name}-column NAME.")
        if given and not wanted:
            note = f"The {name}s are not used; add --{flag}."
            recorded = replace(recorded, notes=[*recorded.notes, note])
    if options.budget and not len(recorded.yes):
        raise InvalidInput("the file has no votes to replay; drop --budget, and give --checks.")
    scores, weights = recorded.scores if options.scored else None, recorded.weights if options.weighted else None
    return replace(recorded, scores=scores, weights=weights)


def crowd_from(recorded: Votes, options: Options, resample: bool) -> tuple[Settings, Crowd, list[str]]:
    if options.finite and resample:
        raise InvalidInput("--finite is about the file's own items, and --resample draws others; drop one of them.")
    if options.checks and not recorded.truth:
        raise InvalidInput("a replay with --checks needs true labels for its expert; add --truth FILE.")
    if options.checks and recorded.has_unequal_chances:
        raise InvalidInput("these labels had unequal chances, so the labeled items are no fair queue; use estimate.")
    if resample:
        within("budget", options.budget, 1, _LARGEST_POOL)
        within("checks", options.checks, 1, _LARGEST_POOL)
        if (settings := settings_from(options)).target == "crowd":
            return settings, ResampledCrowd(recorded, _draws(settings), settings.seed), []
    votes, yes = recorded.per_item()
    rows = np.flatnonzero([item in recorded.truth or not options.checks for item in recorded.items])
    settings, notes = _capped(votes[rows], options)
    if missing := len(votes) - len(rows):
        notes.append(f"Left out {missing:,} of {len(votes):,} items, which have no true label.")
    # A forecast can do with the votes that there are.
    needed = 0 if options.checks else longest_walk(settings)
    if missing := int((votes[rows] < needed).sum()):
        if not len(rows := rows[votes[rows] >= needed]):
            raise InvalidInput(f"no item in the file has {needed} votes; lower --panel.")
        rest = consensus_of(votes[rows], yes[rows], None if recorded.weights is None else recorded.weights[rows])
        notes.append(
            f"Left out {missing:,} of {len(votes):,} items, which have under {needed} votes."
            + (f" The consensus of the rest is {percent(rest)}." if not recorded.choices.multiclass else "")
        )
    if settings.weighted and not settings.reuses_answers:
        notes.append("An item that is drawn again gets its recorded votes again, in a new order.")
    draws = _draws(settings) if resample and not settings.weighted else None
    return settings, RecordedCrowd(recorded, rows, settings.seed, draws), notes


async def replay(
    file: File,
    /,
    *,
    resample: Annotated[bool, Parameter(help="Draw items and votes with replacement, to try any budget.")] = False,
    live: Annotated[LiveOptions, OF_THE_STUDY] = _DEFAULTS,
    reading: Reading = AS_WRITTEN,
    truth: Truth = NO_TRUTH,
    marks: Marked = UNMARKED,
    method: Method = USUAL_METHOD,
    study: Kept = None,
    redis: Redis = None,
    json: Json = False,
) -> None:
    """Run a steered study with recorded votes as the crowd, and any true labels as the expert."""
    labeled = StudyOptions(**vars(live), labels=reading.labels, scale=reading.scale, positive=reading.choices.positive)
    options = method.beside(labeled)
    if options.window or options.observe:
        raise InvalidInput("a replay is one steered study; drop --window and --observe, or use streamest estimate.")
    recorded = read_with_progress(file, reading, options.repeat_voters, truth, marks)
    recorded = _as_used(recorded, options)
    settings, crowd, notes = crowd_from(recorded, options, resample)
    notes = notes_on(recorded) + notes
    async with _trial("replay", redis, study, settings) as (stored, _, _):
        status = await _watch(stored, crowd, json)
        if study is None:
            # The study will be gone, and the file has the same voters.
            others = [notice for notice in status.warnings if notice.code != "voter"]
            status.warnings = others + about_voters((await stored.load()).study.voters, shlex.quote(file))
    consensus, units = recorded.consensus if len(recorded.yes) and not status.classes else None, units_of(status)
    extra = {"consensus": consensus, "file_votes": len(recorded.yes), "file_items": len(recorded.items)}
    beside = [
        (
            "estimate",
            f"{units.text(status.estimate)} from {status.votes:,} votes"
            + (f" and {status.verdicts:,} checks" if status.checks else ""),
        ),
    ]
    if consensus is not None:
        beside.append(("consensus", f"{percent(consensus)} from all {len(recorded.yes):,} votes in the file"))
    true_share = recorded.true_share
    if recorded.truth:
        beside.append(("truth", f"{units.text(true_share)} from all {len(recorded.truth):,} true labels"))
    result = (
        msgspec.structs.asdict(status)
        | extra
        | {"max_votes": longest_walk(settings), "notes": notes, "truth": true_share}
    )
    show(json, result, *notes, "", *laid_out(status.view()), "", facts(beside))
