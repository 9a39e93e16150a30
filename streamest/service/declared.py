"""Studies declared in a TOML file, which workers apply when they start."""

import tomllib
from pathlib import Path

import anyio

from streamest.errors import InvalidInput, StoredDataError, Unreachable
from streamest.service import logs
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study.options import check_name, settings_of
from streamest.study.settings import Settings


def read_declared(path: Path) -> dict[str, Settings]:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise InvalidInput(f"cannot read {path} ({error}); --studies takes a TOML file.") from None
    studies = document.pop("studies", {})
    if document or not isinstance(studies, dict) or not all(isinstance(table, dict) for table in studies.values()):
        raise InvalidInput(f"{path} may hold only tables of options, each headed [studies.NAME].")
    declared = {}
    for name, table in studies.items():
        try:
            declared[check_name(name)] = settings_of({key.replace("-", "_"): value for key, value in table.items()})
        except InvalidInput as error:
            raise InvalidInput(f"{path}, study {name}: {error}") from None
    return declared


async def apply_declared(server: Server, declared: dict[str, Settings]) -> None:
    """Creating is atomic and repeatable, so replicas may do this at once. A conflict leaves the study as it is."""
    for name, settings in declared.items():
        while True:
            try:
                created = await StoredStudy(server, name).create(settings)
                logs.info("declared study", study=name, created=created)
            except (InvalidInput, StoredDataError) as error:
                logs.warning("declared study left unchanged", study=name, cause=str(error))
            except Unreachable:
                await anyio.sleep(1)
                continue
            break
