"""Applies a studies file: creates the studies that are new, and tells the others what their tables now say."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from streamest.answer.spelling import TOML
from streamest.answer.words import lasting, money
from streamest.errors import InvalidInput, UnknownStudy
from streamest.service.studies_file import StudiesFile
from streamest.store.accounts import StoredAccount
from streamest.store.declarations import Declared, Record
from streamest.store.server import Server
from streamest.store.studies import StoredStudy, study_names
from streamest.study import declaring
from streamest.study.money.account import Account, Terms
from streamest.study.money.funding import plan_of
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration, Versions
from streamest.study.setup.money import plain
from streamest.study.state.funds import Labels


class Turn(NamedTuple):
    """Who applies a file, and when it is their turn to."""

    # It is given the versions that are stored, and whether the file says what is in force.
    is_due: Callable[[Versions, bool], bool] = lambda *_: True
    as_newest: bool = True
    by_hand: bool = False

    def versions(self, before: Versions, file: StudiesFile) -> Versions:
        return before.after(file.digest, self.as_newest, time.time() if self.by_hand else None)


BY_HAND = Turn(by_hand=True)


class Applied(Struct):
    study: str
    action: Literal["created", "changed", "unchanged", "refused", "paused"]
    changes: list[str] = []
    # Why it is refused.
    problem: str = ""
    notes: list[str] = []


class AppliedAccount(Struct):
    account: str
    action: Literal["created", "changed", "unchanged"]
    changes: list[str] = []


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


def _terms_in_words(terms: Terms) -> str:
    per = f"every {lasting(terms.per)}" if isinstance(terms.per, float) else "a month" if terms.per else "in all"
    return f"{money(plain(terms.limit))} {per}"


def _account_change(name: str, before: Terms | None, terms: Terms) -> AppliedAccount:
    if before is None:
        return AppliedAccount(name, "created", [f"limit: {_terms_in_words(terms)}"])
    changes = [f"limit: {_terms_in_words(before)} to {_terms_in_words(terms)}"] if before != terms else []
    return AppliedAccount(name, "changed" if changes else "unchanged", changes)


async def planned_account(stored: StoredAccount, file: StudiesFile) -> AppliedAccount:
    account = await stored.read()
    return _account_change(stored.name, account.terms if account else None, file.accounts[stored.name])


async def apply_account(stored: StoredAccount, file: StudiesFile, turn: Turn = BY_HAND) -> AppliedAccount:
    terms = file.accounts[stored.name]

    def step(account: Account, now: float) -> AppliedAccount:
        before = account.terms if account.versions.files else None
        if before and not turn.is_due(account.versions, before == terms):
            return AppliedAccount(stored.name, "unchanged")
        account.set_terms(terms, now)
        account.versions = turn.versions(account.versions, file)
        # The first study to ask must know of the others, which may not have a worker yet.
        for study, declared in file.studies.items() if before is None else ():
            settings = settings_of(declared.options)
            if settings.account == stored.name and settings.window:
                account.expect(study, plan_of(settings, Labels(settings.budget, settings.checks or 0)), now)
        return _account_change(stored.name, before, terms)

    return await stored.change(step, lambda: Account(terms)) or AppliedAccount(stored.name, "unchanged")


async def apply(
    stored: StoredStudy, file: StudiesFile, turn: Turn = BY_HAND, *, reread: bool = False
) -> Applied | None:
    """Applies the file to one of its studies, if it is the caller's turn.

    A table that is refused is recorded all the same, so that the study's status says why.
    """
    declared = Declared(stored)
    while True:
        new = _as_recorded(file.studies[stored.name], record := await declared.read(), reread)
        if record and not turn.is_due(record.versions, new == record.declaration and not record.pruned):
            return None
        applied = await _plan(stored, new, record)
        if applied.action == "created":
            # Another file may have got there first, and this one then changes what that made.
            with suppress(InvalidInput):
                await stored.create(settings_of(new.options))
        commands = ["resume"] if record and record.pruned else []
        if not record or new != record.declaration or applied.action != "unchanged":
            commands.append("report")
        if await declared.replace(
            Record(new, turn.versions(record.versions if record else Versions(), file)), commands
        ):
            return applied


async def prune(server: Server, file: StudiesFile, *, dry_run: bool) -> list[Applied]:
    """Pauses the declared studies that have left the file."""
    pruned = []
    for name in (name for name in await study_names(server) if name not in file.studies):
        declared = Declared(StoredStudy(server, name))
        while (record := await declared.read()) and not record.pruned:
            paused = Record(record.declaration, replace(record.versions, by_hand_at=time.time()), pruned=True)
            if dry_run or await declared.replace(paused, ["pause"]):
                pruned.append(Applied(name, "paused", ["it has left the file; nothing is deleted"]))
                break
    return pruned
