"""Keeps the studies in line with a worker's file, while other workers may have other versions of it.

The rules:

1. A file that a study has never had, or that has just changed under the worker, applies at once.
2. So does one that the study first met later than the one in force.
3. An earlier one applies only once no live worker has the one in force. So an old pod that restarts in a rolling update
   changes nothing, and a rollback does when it is complete.
4. What was applied by hand gives way only to a file that was written later.
5. A file that cannot be used changes nothing, and shows in its studies' status.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from streamest.errors import InvalidInput, StoredDataError, StreamestError, UnknownStudy
from streamest.service import applying, logs
from streamest.service.studies_file import content_of, parse_studies
from streamest.store.accounts import StoredAccount
from streamest.store.declarations import Declared, files_in_use
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study.setup.declaration import Versions
from streamest.study.setup.judge import Endpoint


class FileWatch:
    def __init__(self, path: Path) -> None:
        """Refuses a file that is bad at the start."""
        self._path = path
        self._taken: bytes | str = content_of(path)
        self._file = parse_studies(self._taken, path)
        self._seen: bytes | str = self._taken
        self._has_changed, self._next_round = False, 0.0
        # Why the file cannot be used, and whether the studies have yet to be told.
        self._problem, self._untold = "", True
        self._broken: set[str] = set()
        # The studies that the last change has taken out of the file.
        self._left: set[str] = set()

    def _look(self) -> None:
        try:
            found: bytes | str = content_of(self._path)
        except InvalidInput as error:
            found = str(error)
        # A file may be half written, so it must be the same at two looks.
        steady, self._seen = found == self._seen, found
        if not steady or found == self._taken:
            return
        self._taken, self._untold, self._next_round = found, True, 0.0
        try:
            if isinstance(found, str):
                raise InvalidInput(found)
            file, self._problem = parse_studies(found, self._path), ""
        except InvalidInput as error:
            self._problem = str(error)
            logs.warning("the studies file cannot be used; keeping the last good one", cause=self._problem)
            return
        self._left = self._file.studies.keys() - file.studies.keys()
        self._file, self._has_changed = file, self._has_changed or file.digest != self._file.digest

    def judges(self) -> dict[str, Endpoint]:
        return self._file.judges

    def _is_due(self, in_use: set[str], stored: Versions, is_in_force: bool) -> bool:
        digest = self._file.digest
        if self._has_changed or digest not in stored.files:
            return True
        if is_in_force or (stored.by_hand_at is not None and self._file.modified_at <= stored.by_hand_at):
            return False
        return stored.files.index(digest) >= stored.files.index(stored.file) or stored.file not in in_use

    async def _apply_account(self, stored: StoredAccount, turn: applying.Turn) -> None:
        try:
            if changes := (await applying.apply_account(stored, self._file, turn)).changes:
                logs.info("declared account", account=stored.name, changes=changes)
        except StoredDataError as error:
            logs.seldom("declared account left unchanged", account=stored.name, cause=str(error))

    async def _apply(self, stored: StoredStudy, turn: applying.Turn) -> None:
        name, applied = stored.name, await applying.apply(stored, self._file, turn)
        if applied and applied.problem:
            logs.warning("declared study left unchanged", study=name, cause=applied.problem)
        elif applied:
            logs.info("declared study", study=name, created=applied.action == "created", changes=applied.changes)
        for note in applied.notes if applied else ():
            logs.warning("about a declared study", study=name, note=note)

    async def keep_up(self, server: Server, worker: str, lease_seconds: float) -> None:
        """Call it often. It asks the server only when the file has changed, and a few times in each lease."""
        self._look()
        if anyio.current_time() < self._next_round:
            return
        in_use = await files_in_use(server, worker, self._file.digest, lease_seconds)
        turn = applying.Turn(partial(self._is_due, in_use), as_newest=self._has_changed)
        for name in self._file.accounts:
            await self._apply_account(StoredAccount(server, name), turn)
        for name in self._file.studies:
            try:
                await self._apply(StoredStudy(server, name), turn)
            except (StoredDataError, UnknownStudy) as error:
                if name not in self._broken:
                    self._broken.add(name)
                    logs.warning("declared study left unchanged", study=name, cause=str(error))
        for name in (*self._file.studies, *self._left) if self._untold or self._problem else ():
            with suppress(StoredDataError):
                await Declared(StoredStudy(server, name)).note_bad_file(self._problem)
        self._has_changed = self._untold = False
        self._next_round = anyio.current_time() + lease_seconds / 4

    async def leave(self, server: Server, worker: str) -> None:
        with suppress(StreamestError):
            await files_in_use(server, worker, self._file.digest, 0)
