"""Applies a studies file: creates the studies that are new, and tells the others what their tables now say."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from streamest.answer.spelling import TOML
from streamest.errors import InvalidInput, UnknownStudy
from streamest.service.studies_file import StudiesFile
from streamest.store.declarations import Declared, Record
from streamest.store.server import Server
from streamest.store.studies import StoredStudy, study_names
from streamest.study import declaring
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration

_REMEMBERED_FILES = 20


class Applied(Struct):
    study: str
    action: Literal["created", "changed", "unchanged", "refused", "paused"]
    changes: list[str] = []
    # Why it is refused.
    problem: str = ""
    notes: list[str] = []


def _as_recorded(declaration: Declaration, record: Record | None, reread: bool = False) -> Declaration:
    return replace(declaration, rereads=(record.declaration.rereads if record else 0) + reread)


async def _plan(stored: StoredStudy, new: Declaration, record: Record | None) -> Applied:
    name, notes = stored.name, declaring.notes_on(new)
    try:
        settings, ledger = await stored.settings(), await stored.ledger()
    except UnknownStudy:
        return Applied(name, "created", notes=notes)
    try:
        differences = declaring.differences(ledger.declared, new, settings)
        declaring.check(differences, new, settings, ledger, name)
    except InvalidInput as error:
        return Applied(name, "refused", problem=TOML(str(error)))
    changes = declaring.in_words(differences, new, settings, ledger)
    changes += ["it is back in the file, and is resumed"] if record and record.pruned else []
    return Applied(name, "changed" if changes else "unchanged", changes, notes=notes if changes else [])


async def planned(stored: StoredStudy, file: StudiesFile, *, reread: bool = False) -> Applied:
    """Returns what applying the file would do to one of its studies."""
    record = await Declared(stored).read()
    return await _plan(stored, _as_recorded(file.studies[stored.name], record, reread), record)


def is_in_force(file: StudiesFile, name: str, record: Record) -> bool:
    return _as_recorded(file.studies[name], record) == record.declaration and not record.pruned


async def apply(
    stored: StoredStudy,
    file: StudiesFile,
    *,
    wanted: Callable[[Record], bool] = lambda _: True,
    as_newest: bool = True,
    by_hand: bool = False,
    reread: bool = False,
) -> Applied | None:
    """Applies the file to one of its studies, unless that has a record for which it is not `wanted`.

    A table that is refused is recorded all the same, so that the study's status says why.
    """
    declared = Declared(stored)
    while True:
        if (record := await declared.read()) and not wanted(record):
            return None
        new = _as_recorded(file.studies[stored.name], record, reread)
        applied = await _plan(stored, new, record)
        if applied.action == "created":
            # Another file may have got there first, and this one then changes what that made.
            with suppress(InvalidInput):
                await stored.create(settings_of(new.options))
        files = record.files if record else ()
        if as_newest or file.digest not in files:
            files = (*(each for each in files if each != file.digest), file.digest)[-_REMEMBERED_FILES:]
        commands = ["resume"] if record and record.pruned else []
        if not record or new != record.declaration or applied.action != "unchanged":
            commands.append("report")
        if await declared.replace(Record(new, files, file.digest, time.time() if by_hand else None), commands):
            return applied


async def prune(server: Server, file: StudiesFile, *, dry_run: bool) -> list[Applied]:
    """Pauses the declared studies that have left the file."""
    pruned = []
    for name in (name for name in await study_names(server) if name not in file.studies):
        declared = Declared(StoredStudy(server, name))
        while (record := await declared.read()) and not record.pruned:
            if dry_run or await declared.replace(replace(record, pruned=True, by_hand_at=time.time()), ["pause"]):
                pruned.append(Applied(name, "paused", ["it has left the file; nothing is deleted"]))
                break
    return pruned
