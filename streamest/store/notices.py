"""The warnings that come with time alone. They are worked out when a status is read, so they need no worker."""

from typing import NamedTuple

from streamest.answer.figures import Notice
from streamest.answer.words import about_as_long
from streamest.study.reporting.status import JudgeStatus, Status

# A holder without a sign of life for this long has probably gone.
SILENCE_SECONDS = 40.0
# A request that has waited this long is probably lost, and holds up the count.
_STUCK_SECONDS = 3600
_BEHIND_SECONDS, _UNJUDGED_SECONDS = 300, 5
_MANY_UNCLEAR = 0.2
# A source is silent after this many windows without an entry, but not before this many seconds.
_SILENT_WINDOWS, _SILENT_SECONDS = 2, 3600


class Waiting(NamedTuple):
    """Counts the open requests whose holder has gone, and those that no voter is left for. `cap` cures the latter."""

    forsaken: int
    starved: int
    cap: int
    # Whether fewer voters have begun than an item may take.
    short: int = 0


def _requests(number: int) -> str:
    return "A request is" if number == 1 else f"{number:,} requests are"


def _starved(status: Status, waiting: Waiting) -> str:
    """Words the warning, which ends with the one command to run next."""
    if waiting.forsaken:
        return (
            f"{_requests(waiting.forsaken)} held by somebody who has gone silent, and later items are not counted "
            f"meanwhile. To let others answer, run: streamest release {status.study}"
        )
    cause = (
        f"{_requests(waiting.starved)} waiting for a voter who has not had the item yet, and no such voter is at "
        "work. Later items are not counted meanwhile."
    )
    cures = 0 < waiting.cap < (status.vote_cap or 0)
    if not cures and waiting.short and status.oldest_request_age < _STUCK_SECONDS:
        return f"{cause} An item may take {status.vote_cap} different voters, and not all have begun. Ask another."
    cause += " If none will come,"
    if not cures:
        return f"{cause} give those items up as unresolved; run: streamest give-up {status.study}"
    hint = " Next time, --panel or --checks will suit few voters better." if status.target == "crowd" else ""
    return (
        f"{cause} lower the vote cap to {waiting.cap}. That keeps every vote; items that needed more end "
        f"unresolved.{hint} Run: streamest cap {status.study} {waiting.cap}"
    )


def notices_now(status: Status, problem: bytes | None, waiting: Waiting) -> list[Notice]:
    notices, running = {}, status.state == "running"
    if problem:
        notices["halted"] = f"The study cannot go on: {problem.decode(errors='replace')}"
    if status.owner is None and (running or status.backlog or (status.sources and status.state == "enrolling")):
        need = "To read its sources" if status.sources else "Files from hand-out need none. For other labelers"
        notices["no_owner"] = f"No worker is running this study. {need}, run: streamest worker"
    # Votes that wait in their stream may be the missing ones.
    if running and (waiting.forsaken or (waiting.starved and not (status.backlog and status.owner is None))):
        notices["starved"] = _starved(status, waiting)
    elif running and status.oldest_request_age > _STUCK_SECONDS:
        hint = "Is the expert at work? " if status.checks_open else ""
        notices["stuck"] = (
            f"A request has been open for {status.oldest_request_age / 3600:.1f} hours, and later items are not "
            f"counted until it is answered. {hint}If it is lost, "
            f"run: streamest give-up {status.study} --older-than 1h"
        )
    return [Notice(code, message) for code, message in notices.items()]


def time_sources(status: Status, now: float, is_read: bool) -> None:
    """Works out how far behind each source is, and for how long it has had no entry."""
    for source in status.sources:
        in_time = source.caught_up and is_read and not source.problem
        source.lag_seconds = 0.0 if in_time else max(now - source.read_to, 0.0)
        if source.caught_up and source.brings_items and status.window_seconds and source.entries:
            source.silent_seconds = max((now if in_time else source.read_to) - source.last_entry_at, 0.0)


def about_sources(status: Status) -> list[Notice]:
    silence, messages = max(_SILENT_WINDOWS * (status.window_seconds or 0), _SILENT_SECONDS), []
    for source in status.sources if status.owner and status.state in ("enrolling", "running") else ():
        if source.lag_seconds > _BEHIND_SECONDS and not source.problem:
            messages.append(f"Reading the source {source.stream!r} is {about_as_long(source.lag_seconds)} behind.")
        elif source.silent_seconds > silence:
            messages.append(
                f"The source {source.stream!r} has had no entry for {about_as_long(source.silent_seconds)}."
            )
    return [Notice("source", message) for message in messages]


def about_the_file(problem: bytes | None) -> list[Notice]:
    text = "A worker cannot use its studies file, and keeps to the last good one: "
    return [Notice("declared", text + problem.decode(errors="replace"))] if problem else []


def about_the_judge(status: Status, judge: JudgeStatus, is_run: bool) -> list[Notice]:
    text = judge.problem if is_run else ""
    waits = status.items_in_flight and status.state != "paused" and status.oldest_request_age > _UNJUDGED_SECONDS
    if not is_run and status.owner and waits:
        text = "No worker runs the study's judge. Its address is not stored, so give a worker the file, with --studies."
    elif not text and judge.unclear_share >= _MANY_UNCLEAR:
        text = (
            f"Of the judge's latest replies, {judge.unclear_share:.0%} have no clear answer. Each is a skip, which is "
            "paid for. To see a reply, run: streamest apply FILE --dry-run"
        )
    return [Notice("judge", text)] if text else []


def hints_now(status: Status) -> list[str]:
    """Explains a count that stands still, where nobody watches the answers come in."""
    open_ = status.items_in_flight + status.checks_open
    waiting = status.items_admitted - status.items_counted - open_
    if not (status.state == "running" and open_ and waiting > max(status.items_counted, open_)):
        return []
    if status.owner is not None and status.oldest_request_age < SILENCE_SECONDS:
        return []
    return [
        f"{waiting:,} finished items are not counted yet, as items count in order and an earlier one has no answer. "
        "If its row in a file was left blank, fill it in and hand the file in again."
    ]
