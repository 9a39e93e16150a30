"""Commands that read a study."""

import sys
from collections.abc import AsyncIterable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from cyclopts import Parameter

from streamest.cli.common import EMBEDDED, Json, Name, Where, note, show
from streamest.cli.display import percent, span, status_view, table
from streamest.errors import InvalidInput
from streamest.files.export import write_csv, write_json_lines, write_workbook
from streamest.store import verify as verifier
from streamest.store.outcomes import Outcome, outcomes
from streamest.store.studies import all_statuses

_FORMATS = {".jsonl": "jsonl", ".ndjson": "jsonl", ".xlsx": "xlsx"}
_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".parquet", ".gz", ".zip")


async def status(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> None:
    """Show the estimate, the interval and the spending."""
    async with place.study(study) as stored:
        found, windows = await stored.status(), await stored.windows()
    show(json, msgspec.structs.asdict(found) | {"windows": windows}, status_view(found, windows))


async def list_studies(*, json: Json = False, place: Where = EMBEDDED) -> None:
    """Show every study in a line."""
    async with place.server() as server:
        studies, broken = await all_statuses(server)
    rows = [
        (
            s.study,
            s.state,
            s.target,
            percent(s.estimate),
            span(s.low, s.high),
            f"{s.requests + s.checks:,} of {s.budget + s.check_budget:,}",
        )
        for s in studies
    ]
    listing = table(("study", "state", "target", "estimate", "interval", "requests"), rows)
    nothing = "No studies. Make one with: streamest create NAME --budget N"
    show(json, {"studies": studies, "unreadable": broken}, listing if rows or broken else nothing, *broken.values())


async def _write_text(sampled: AsyncIterable[Outcome], target: Path | None, kind: str) -> int:
    # Excel takes a CSV file for UTF-8 only with the mark.
    write, encoding = (write_json_lines, "utf-8") if kind == "jsonl" else (write_csv, "utf-8-sig")
    with open(target, "w", encoding=encoding, newline="") if target else nullcontext(sys.stdout) as stream:
        return await write(sampled, stream)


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
    suffix = target.suffix.lower() if target else ""
    if format is None and suffix in _OTHER_FORMATS:
        raise InvalidInput(f"export writes no {suffix} files; end the name in .csv, .jsonl or .xlsx.")
    kind = format or _FORMATS.get(suffix, "csv")
    if kind == "xlsx" and target is None and not json:
        raise InvalidInput("a workbook cannot go to standard output; give a file.")
    async with place.study(study) as stored:
        # Fails before a file is overwritten.
        sampled = await outcomes(stored, previous=previous)
        if json and target is None:
            show(json, {"study": study, "items": [outcome async for outcome in sampled]})
            return
        try:
            rows = await (
                write_workbook(sampled, target) if target and kind == "xlsx" else _write_text(sampled, target, kind)
            )
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InvalidInput(f"cannot write {target} ({error.strerror}); choose another path.") from None
    if json:
        show(json, {"study": study, "file": str(target), "rows": rows})
    elif target:
        note(f"Wrote {rows:,} items to {target}.")


async def verify(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> int:
    """Recompute the estimate and the ledger from the stored outcomes. Exits 1 if they differ."""
    async with place.study(study) as stored:
        found = await verifier.verify(stored)
    agreed = (
        f"{study} agrees with its outcomes: {found.items_counted:,} items counted, {found.requests:,} requests, "
        + f"{found.checks:,} checks, " * bool(found.checks)
        + f"the {found.target}'s share {percent(found.estimate)} ({span(found.low, found.high)})."
    )
    show(json, found, *([agreed] if found.ok else [f"{study} differs from its outcomes:", *found.differences]))
    return 0 if found.ok else 1
