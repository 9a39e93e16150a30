"""The command that applies a studies file."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from msgspec.structs import asdict
from rich.console import RenderableType
from rich.padding import Padding

from streamest.answer.words import moment, plural
from streamest.cli.common import EMBEDDED, Json, Where, note, printable, show
from streamest.cli.display import table
from streamest.errors import InvalidInput, StreamestError
from streamest.judging.trying import Tried, try_the_judge
from streamest.service import applying
from streamest.service.applying import Applied
from streamest.service.owner import settle
from streamest.service.studies_file import StudiesFile, read_studies
from streamest.store.accounts import StoredAccount
from streamest.store.server import Server
from streamest.store.sources import SourceStream, server_of
from streamest.store.studies import StoredStudy
from streamest.study.declaring import check_reread
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration
from streamest.study.sources.preview import Preview, preview_of
from streamest.study.sources.starts import first_time

_PREVIEWED, _SHOWN = 1000, 4000
_WOULD = {"created": "would be created", "changed": "would change", "paused": "would be paused"}
# These warnings tell whether the file works.
_ABOUT_THE_FILE = ("source", "declared", "no_owner", "unfunded", "judge")


async def _previews(server: Server, declaration: Declaration) -> list[Preview]:
    settings, found = settings_of(declaration.options), []
    starts = first_time(declaration.sources, settings, time.time())
    for source in declaration.sources:
        try:
            async with server_of(source, server) as its_server:
                entries = await SourceStream(its_server, source.stream).latest(_PREVIEWED)
            found.append(preview_of(source, settings, entries, starts))
        except StreamestError as error:
            found.append(Preview(source.stream, str(error)))
    return found


def _preview_parts(found: Preview) -> Iterator[RenderableType]:
    name = f"source {printable(found.stream)}"
    if found.problem:
        yield f"{name} cannot be read: {printable(found.problem)}"
    elif found.first_at is None or found.last_at is None:
        yield f"{name}:"
    else:
        yield f"{name}, its last {found.entries:,} from {moment(found.first_at)} to {moment(found.last_at)} UTC:"
        counts = f"{found.readable:,} read, on {plural(found.items, 'item')}; {found.ignored:,} ignored by `where`"
        yield f"{counts}; {found.unreadable:,} unreadable"
    if found.examples:
        yield from ("", table([*found.examples[0]], ([*each.values()] for each in found.examples)))
    for key in dict.fromkeys(each.key for each in found.values):
        rows = ((each.value, f"{each.entries:,}", each.reads_as) for each in found.values if each.key == key)
        yield from ("", table((f"value of {key}", "entries", "reads as"), rows))
    if found.reasons:
        reasons = ((each.reason, f"{each.entries:,}", each.example_id) for each in found.reasons)
        yield from ("", table(("unreadable, as", "entries", "such as"), reasons))
    if found.paths and (found.hints or found.unreadable > found.readable):
        paths = ((each.path, f"{each.entries:,}", ", ".join(each.values)) for each in found.paths)
        yield from ("", table(("path in the entries", "entries", "commonest values"), paths))
    if found.hints:
        yield from ("", *(f"hint: {printable(hint)}" for hint in found.hints))


def _judge_parts(tried: Tried) -> Iterator[str]:
    for title, text in ((f"the judge's prompt for item {tried.item}", tried.prompt), ("its reply", tried.reply)):
        if text is not None:
            yield from ("", f"{printable(title)}:", *(f"| {printable(line)}" for line in text[:_SHOWN].splitlines()))
    yield from ("", printable(f"judge: {tried.problem}" if tried.problem else f"that reads as: {tried.reads_as}"))


def _heading(name: str, action: str, lines: list[str], dry_run: bool) -> list[str]:
    return [f"{name}: {_WOULD.get(action, action) if dry_run else action}", *(f"  {printable(line)}" for line in lines)]


def _parts(previews: list[Preview], judge: Tried | None) -> Iterator[RenderableType]:
    parts = [part for preview in previews for part in ("", *_preview_parts(preview))]
    for part in (*parts, *(_judge_parts(judge) if judge else ())):
        yield (f"  {part}" if part else "") if isinstance(part, str) else Padding(part, (0, 0, 0, 2), expand=False)
    if previews or judge:
        yield ""


async def _apply(stored: StoredStudy, file: StudiesFile, dry_run: bool, reread: bool) -> Applied:
    if dry_run:
        return await applying.planned(stored, file, reread=reread)
    return await applying.apply(stored, file, reread=reread) or Applied(stored.name, "unchanged")


async def _wait_for(stored: StoredStudy, applied: Applied) -> None:
    if not await settle(stored, "control", await stored.last_id("control") or "0-0"):
        applied.notes.append("The worker that holds the study has not followed this yet. It is queued.")
    elif applied.action not in ("refused", "paused"):
        applied.notes += [each.message for each in (await stored.status()).warnings if each.code in _ABOUT_THE_FILE]


async def apply(
    file: Annotated[Path, Parameter(help="A TOML file with a table [studies.NAME] for each study.")],
    /,
    *,
    dry_run: bool = False,
    prune: bool = False,
    reread: tuple[str, ...] = (),
    json: Json = False,
    place: Where = EMBEDDED,
) -> int:
    """Create the studies of a file, and make them follow what has changed in it. Exits 2 if one cannot.

    Parameters
    ----------
    dry_run
        Change nothing. Show what would change, how each source's latest entries read, and one call of each judge.
    prune
        Pause the studies that a file has declared and this one does not have. Nothing is deleted.
    reread
        An observer whose sources' past is to be read again, as after a mended mapping. Can be repeated.
    """
    declared = read_studies(file)
    for name in reread:
        if name not in declared.studies:
            raise InvalidInput(f"--reread names {name[:80]!r}, which is no study in {file}.")
        check_reread(declared.studies[name], name)
    async with place.server() as server:
        await server.check()
        to_account = applying.planned_account if dry_run else applying.apply_account
        accounts = [await to_account(StoredAccount(server, name), declared) for name in declared.accounts]
        done = [await _apply(StoredStudy(server, name), declared, dry_run, name in reread) for name in declared.studies]
        done += await applying.prune(server, declared, dry_run=dry_run) if prune else []
        previews = {name: await _previews(server, table) for name, table in declared.studies.items() if dry_run}
        tried = {name: await try_the_judge(StoredStudy(server, name), declared) for name in declared.judges if dry_run}
        for applied in () if dry_run else done:
            await _wait_for(StoredStudy(server, applied.study), applied)
    results, parts = [], list[RenderableType]()
    for account in accounts:
        parts += _heading(f"account {account.account}", account.action, account.changes, dry_run)
    for each in done:
        sources, judge = previews.get(each.study, []), tried.get(each.study)
        results.append(asdict(each) | ({"sources": sources, "judge": judge} if dry_run else {}))
        parts += *_heading(each.study, each.action, [*each.changes, *each.notes], dry_run), *_parts(sources, judge)
    show(
        json,
        {"dry_run": dry_run, "accounts": accounts, "studies": results},
        *parts or [f"{printable(str(file))} declares no study."],
    )
    for refused in (each for each in done if each.problem):
        note(f"streamest: {file}, study {refused.study}: {refused.problem}")
    return 2 if any(each.problem for each in done) else 0
