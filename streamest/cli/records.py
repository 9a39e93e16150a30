"""Commands that read a study."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from cyclopts import Parameter

from streamest.answer.layout.report import write_report
from streamest.answer.parts import cells_of
from streamest.answer.subject import units_of
from streamest.answer.words import moment, money
from streamest.cli.common import EMBEDDED, Json, Name, Where, note, printable, show
from streamest.cli.display import laid_out, table
from streamest.cli.gate import Expect, check_gate, exit_code
from streamest.errors import InvalidInput
from streamest.files.writing import format_of, write
from streamest.store import verify as verifier
from streamest.store.accounts import StoredAccount, account_names, all_balances
from streamest.store.findings import findings_of
from streamest.store.outcomes import Outcome, outcomes
from streamest.store.studies import all_statuses
from streamest.study.reporting.status import Status
from streamest.study.reporting.view import Wording, spending_of

_SET_ONE = "set one with: streamest threshold {} SHARE"


async def status(study: Name, /, *, expect: Expect = None, json: Json = False, place: Where = EMBEDDED) -> int:
    """Show any decision, the estimate, the interval and the spending."""
    async with place.study(study) as stored:
        windows = await stored.windows(found := await stored.status())
    check_gate(expect, found.threshold, _SET_ONE.format(study))
    show(json, msgspec.structs.asdict(found) | {"windows": windows}, *laid_out(Wording(found).view(windows)))
    if expect and found.last_window and found.last_window.start != found.window_start:
        note(
            f"--expect goes by the window that is being labeled, which is {found.decision}. For the last finished one, "
            f"run: streamest trend {study} --last 1 --expect {expect}"
        )
    return exit_code(expect, found.decision)


async def trend(
    study: Name,
    /,
    *,
    last: Annotated[int | None, Parameter(help="How many finished windows. Default: its --trend-windows.")] = None,
    expect: Expect = None,
    json: Json = False,
    place: Where = EMBEDDED,
) -> int:
    """For a standing study: is it over the limit, did it change, and what is it over the last windows together?"""
    async with place.study(study) as stored:
        found = await stored.trend(last)
    check_gate(expect, found.threshold, _SET_ONE.format(study))
    show(json, found, *laid_out(found.view()))
    return exit_code(expect, found.decision)


async def report(
    study: Name,
    file: Annotated[Path, Parameter(help="Where to write the page, such as report.html.")],
    /,
    *,
    question: str = "",
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Write one printable page for somebody who was not there. It needs no server.

    Parameters
    ----------
    question
        What the labelers were asked, such as "Is this label wrong?". Default: the study's.
    """
    async with place.study(study) as stored:
        found = await findings_of(stored)
    write_report(found.view(), file, question)
    show(json, {"study": study, "file": str(file), "positives": found.positives}, printable(f"Wrote {file}."))


def _requests(status: Status) -> str:
    spending = [each for each in spending_of(status) if not (status.gathers and each.name == "votes")]
    if not spending:
        return ""
    return f"{sum(each.requested for each in spending):,} of {sum(each.budget for each in spending):,}"


async def list_studies(*, json: Json = False, place: Where = EMBEDDED) -> None:
    """Show every study in a line."""
    async with place.server() as server:
        studies, broken = await all_statuses(server)
    rows = [
        (
            s.study,
            s.state,
            s.target,
            *cells_of(s.headline, s.units),
            s.headline.decision or "",
            _requests(s),
        )
        for s in studies
    ]
    listing = table(("study", "state", "target", "estimate", "interval", "decision", "requests"), rows, sparse=True)
    nothing = "No studies. Make one with: streamest create NAME --budget N"
    show(json, {"studies": studies, "unreadable": broken}, listing if rows or broken else nothing, *broken.values())


async def accounts(*, json: Json = False, place: Where = EMBEDDED) -> None:
    """Show what each account has spent and has left."""
    async with place.server() as server:
        for name in await account_names(server):
            await StoredAccount(server, name).sweep()
        balances = await all_balances(server)
    rows = [
        (
            each.account,
            *map(money, (each.limit, each.spent, each.reserved, each.left)),
            f"{moment(each.period_end, each.period_end)} UTC" if each.period_end else "",
            ", ".join(each.studies),
        )
        for each in balances
    ]
    listing = table(("account", "limit", "spent", "reserved", "left", "until", "studies"), rows, sparse=True)
    show(json, {"accounts": balances}, listing if rows else "No accounts. Declare one in a studies file.")


async def export(
    study: Name,
    file: Path | None = None,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    format: Literal["csv", "jsonl", "xlsx"] | None = None,
    previous: bool = False,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Write each sampled item with its votes and value.

    Parameters
    ----------
    file
        Where to write. Default: standard output.
    output
        The same as FILE.
    format
        Default: jsonl or xlsx for a file that ends so, else csv.
    previous
        The window before the current one.
    """
    target = output or file
    kind = format or format_of(target)
    if kind == "xlsx" and target is None and not json:
        raise InvalidInput("a workbook cannot go to standard output; give a file.")
    async with place.study(study) as stored:
        # Fails before a file is overwritten.
        sampled = await outcomes(stored, previous=previous)
        if json and target is None:
            show(json, {"study": study, "items": [outcome async for outcome in sampled]})
            return
        rows = await write(Outcome, sampled, target, kind)
    if json:
        show(json, {"study": study, "file": str(target), "rows": rows})
    elif target:
        note(f"Wrote {rows:,} items to {target}.")


async def verify(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> int:
    """Recompute the estimate and the ledger from the stored outcomes. Exits 1 if they differ."""
    async with place.study(study) as stored:
        found, units = await verifier.verify(stored), units_of(await stored.settings())
    agreed = (
        f"{study} agrees with its outcomes: {found.items_counted:,} items counted, {found.requests:,} requests, "
        + (f"{found.checks:,} checks, " if found.checks else "")
        + f"the {found.target}'s {units.noun} {units.whole(found.estimate, found.low, found.high)}."
    )
    lines = [agreed] if found.ok else [f"{study} differs from its outcomes:", *found.differences]
    if found.items_inherited:
        lines.append(
            f"Another release placed the bets on the first {found.items_inherited:,} items, so the interval was "
            "recomputed from the game that it left. Everything else was recomputed from the start."
        )
    show(json, found, *lines)
    return 0 if found.ok else 1
