"""Commands for people who work in spreadsheets or batches."""

import re
import shlex
from collections.abc import AsyncIterator
from math import ceil
from pathlib import Path
from typing import Annotated

import anyio
from cyclopts import Parameter
from msgspec.structs import replace

from streamest.answer.words import plural, readable
from streamest.cli.common import EMBEDDED, FLAT, Json, Name, Where, printable, show
from streamest.cli.display import laid_out
from streamest.errors import InvalidInput
from streamest.files.readers.filled_in import Filled, SheetOptions, SheetRow, read_sheet, signed, ticket
from streamest.files.workbook import Form, fitted
from streamest.files.writing import format_of, write
from streamest.service.owner import catch_up
from streamest.store.claims import Claims, Request, side_of, usual_name
from streamest.store.keys import EXPERT, VOTERS, Side
from streamest.store.studies import StoredStudy
from streamest.study.asking.desk import rounds_of_checks
from streamest.study.events import checked_vote
from streamest.study.options.resolving import usual_flight
from streamest.study.reporting.status import FOR_LABELERS, Status
from streamest.study.setup.choices import Choices
from streamest.study.setup.parsing import duration, within
from streamest.study.setup.settings import Settings
from streamest.study.state.walks import parse_request

_USUAL = SheetOptions()
_BATCH, _MOST_ROWS = 1000, 100_000


async def _open_tickets(stored: StoredStudy) -> dict[str, str]:
    """The item of each open request and check."""
    await catch_up(stored)
    sample = (await stored.load()).study.sample
    asked = sample.asked() if sample else []
    return {ticket(stored.name, request, item): item for request, item in asked}


def _paths(file: Path, voters: tuple[str, ...]) -> dict[str, Path]:
    if len(voters) < 2:
        return {(voters or ("",))[0]: file}
    paths = {
        voter: file.with_stem(f"{file.stem}-{re.sub(r'[^0-9A-Za-zÀ-힣.-]+', '_', voter)[:60]}") for voter in voters
    }
    if len({str(path).casefold() for path in paths.values()}) < len(voters):
        raise InvalidInput("two of these voters would get the same file; hand out to them one at a time.")
    return paths


def _check_nothing_is_lost(path: Path, study: str, waiting: dict[str, str], choices: Choices) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        unread = sum(bool(row.vote) and row.ticket in waiting for row in read_sheet(path, study, _USUAL, choices))
    except InvalidInput:
        raise InvalidInput(
            f"{path} exists, and is no plain file of this study's; move it, or choose another."
        ) from None
    if unread:
        raise InvalidInput(f"{path} has {plural(unread, 'answer')} not read yet; run: streamest hand-in {study} {path}")


async def _deal(claims: Claims, voters: list[str], most: int, hold: float, waiting: int) -> dict[str, list[Request]]:
    """Deals in turns, so that each gets about as many."""
    hands: dict[str, list[Request]] = {voter: [] for voter in voters}
    turn = min(ceil(waiting / len(voters) / 8) or 1, _BATCH)
    while voters:
        for voter in [*voters]:
            count = min(turn, most - len(hands[voter]))
            if not (taken := await claims.claim(voter, count, hold, 0, away=True) if count else []):
                voters.remove(voter)
            hands[voter] += taken
    return hands


def _is_paced(settings: Settings) -> bool:
    """Whether its maker wants only a few items out at a time."""
    return bool(settings.half_width) or settings.max_in_flight != usual_flight(settings.budget, settings)


def _rounds(settings: Settings, status: Status, expert: bool) -> str:
    if settings.until_decided and not _is_paced(settings):
        return "Each round is sized to what a decision may still take."
    if _is_paced(settings):
        return f"At most {settings.max_in_flight:,} items are out at a time (--max-in-flight), which sets the rounds."
    if expert:
        rounds = rounds_of_checks(status.check_budget) if settings.budget or settings.scored else 1
        return f"The checks take {rounds} rounds in all." if rounds > 1 else "The checks take one round."
    if (cap := status.vote_cap or 1) == 1:
        return "The votes take one round, with one for each item."
    hint = " With --panel or --checks it would be fewer." if settings.target == "crowd" and cap > 3 else ""
    return f"The votes take about {2 * cap - 1} rounds in all.{hint}"


def _why_nothing(status: Status, expert: bool) -> list[str]:
    if status.state != "running":
        return [f"Nothing to hand out, as the study is {status.state}."]
    warnings = [notice.message for notice in status.warnings if notice.code in set(FOR_LABELERS) - {"no_owner"}]
    if status.checks_open and not (expert or status.items_in_flight):
        return [f"No votes to hand out. {status.checks_open:,} checks are open: add --expert.", *warnings]
    return [
        f"Nothing to hand out. {status.items_in_flight:,} requests and {status.checks_open:,} checks (--expert) are "
        f"open, but held or for other voters. If a file is lost, see: streamest release {status.study} --all",
        *warnings,
    ]


async def hand_out(
    study: Name,
    file: Annotated[Path, Parameter(help="Where to write: CSV, or by its name xlsx or JSON Lines.")],
    /,
    *,
    voter: tuple[str, ...] = (),
    expert: bool = False,
    count: int = _MOST_ROWS,
    hold: str = "7d",
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Write the open requests to a file to fill in, and hold them.

    Parameters
    ----------
    voter
        Who will answer, so that nobody gets an item twice. Repeat it to deal a file to each.
    expert
        Hand out the checks.
    count
        The most rows in a file.
    hold
        How long until others may have them.
    """
    within("count", count, 1, _MOST_ROWS)
    seconds, kind = duration("hold", hold, 1, 30 * 86_400), format_of(file)
    for name in voter:
        checked_vote(study, None, "", name)
    async with place.study(study) as stored:
        paths = {await usual_name(stored, name): path for name, path in _paths(file, voter).items()}
        settings, waiting = await stored.settings(), await _open_tickets(stored)
        form = Form(
            settings.question, (*(settings.choices.labels if settings.choices.multiclass else ("yes", "no")), "skip")
        )
        claims = Claims(stored, settings.repeat_voters, side_of(study, settings, expert))
        for path in paths.values():
            _check_nothing_is_lost(path, study, waiting, settings.choices)
        if (settings.until_decided or (settings.budget and not expert)) and not (
            settings.observe or _is_paced(settings)
        ):
            await stored.go_in_batches()
            waiting = await _open_tickets(stored)
        hands, said = await _deal(claims, [*paths], count, seconds, len(waiting)), list[str]()

        cut: list[str] = []

        async def rows(name: str) -> AsyncIterator[SheetRow]:
            for asked in hands[name]:
                own = signed(ticket(study, asked.request, asked.item), name)
                text = asked.payload or ""
                # A workbook is for people, and the other formats may be for programs.
                if kind == "xlsx" and (text := fitted(whole := readable(text))) != whole:
                    cut.append(asked.item)
                yield SheetRow("", text, asked.item, name, own)

        try:
            for name in filter(hands.get, hands):
                written = await write(SheetRow, rows(name), paths[name], kind, form)
                said.append(f"Wrote {plural(written, 'row')} to {paths[name]}.")
        except BaseException:
            with anyio.CancelScope(shield=True):
                await claims.hold([asked.request for hand in hands.values() for asked in hand], 0)
            raise
        status = await stored.status()
    if cut:
        said.append(
            f"The text of {plural(len(cut), 'item')}, such as {cut[0]!r}, is too long for a cell, and was cut. CSV and "
            "the labeling page show it whole."
        )
    files = [{"file": str(paths[name]), "voter": name, "rows": len(hand)} for name, hand in hands.items() if hand]
    listed = settings.choices.words.listed if settings.choices.multiclass else "yes, no"
    back = f"Write {listed} or skip under 'vote'. Then run: streamest hand-in {study} "
    said += [_rounds(settings, status, expert), back + shlex.join(str(each["file"]) for each in files)] if files else []
    said = said or _why_nothing(status, expert)
    show(json, {"study": study, "files": files, "state": status.state, "notes": said}, *map(printable, said))


async def _send(stored: StoredStudy, side: Side, rows: list[Filled], items: dict[str, str], voter: str) -> None:
    claims = Claims(stored, (settings := await stored.settings()).repeat_voters, side)
    if settings.until_decided:
        # Nothing is counted before the oldest request's answer, so with that one last, no decision cuts the file short.
        rows = sorted(rows, key=lambda row: parse_request(row.request, side.letter) or (0, 0), reverse=True)
    names = {name: await usual_name(stored, voter or name) for name in {row.voter for row in rows}}
    answered = ((items[row.ticket], row.vote, row.request, names[row.voter]) for row in rows if row.vote)
    await claims.answer([checked_vote(*answer, settings.choices.words) for answer in answered])
    await claims.hold([row.request for row in rows if not row.vote], 0)


def _holding_up(rows: list[Filled]) -> str:
    """The first blank row, if later items have their answers."""
    order = {row: (parse_request(row.request, row.request[0]) or (0, 0))[0] for row in rows}
    first = min((row for row in rows if not row.vote), key=order.__getitem__, default=None)
    if not first or not (later := sum(bool(row.vote) and order[row] > order[first] for row in rows)):
        return ""
    return (
        f" Items count in order, so {plural(later, 'answer')} cannot count until {first.place} has one. Fill it in, "
        "or write skip, and hand the file in again."
    )


async def hand_in(
    study: Name,
    /,
    *files: Annotated[str, Parameter(allow_leading_hyphen=False, help="Filled-in files from hand-out.")],
    voter: str = "",
    reading: Annotated[SheetOptions, FLAT] = _USUAL,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Read filled-in files back. Blank rows stay open, and reading a file twice is harmless.

    Parameters
    ----------
    voter
        Who answered, if not the one that the file names.
    """
    if not files:
        raise InvalidInput(f"give the filled-in file: streamest hand-in {study} FILE")
    async with place.study(study) as stored:
        choices = (await stored.settings()).choices
        given = [row for file in files for row in read_sheet(file, study, reading, choices)]
        waiting, before = await _open_tickets(stored), await stored.status()
        # An answer goes before a blank row for the same ticket.
        rows = [*{row.ticket: row for row in sorted(given, key=lambda row: bool(row.vote))}.values()]
        live = [row for row in rows if row.ticket in waiting]
        for side in (VOTERS, EXPERT):
            await _send(stored, side, [row for row in live if row.request[0] == side.letter], waiting, voter)
        await catch_up(stored)
        status = await stored.status()
    rejected, blank = status.rejected - before.rejected, sum(not row.vote for row in live)
    counts = {
        "answers": len(live) - blank - rejected,
        "blank": blank,
        "closed": len(rows) - len(live),
        "rejected": rejected,
    }
    said = f"Took {plural(counts['answers'], 'answer')}." + (
        f" Left {plural(blank, 'blank row')} open." if blank else ""
    )
    said += (held_up := _holding_up(live))
    if closed := counts["closed"]:
        said += f" Passed over {plural(closed, 'row')} that had been answered or closed before."
    said += " If the answers are in another column, add --vote-column." if 0 < blank == len(rows) else ""
    said += f" Rejected {rejected:,}, as a voter counts once for an item." if rejected else ""
    # These commands do the worker's job themselves.
    status = replace(status, warnings=[notice for notice in status.warnings if notice.code != "no_owner"])
    show(
        json,
        {"study": study, **counts, "held_up": held_up.strip(), "status": status},
        printable(said),
        *laid_out(status.view()),
    )
