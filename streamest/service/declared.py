"""Studies declared in a TOML file, which workers apply when they start."""

import tomllib
from pathlib import Path

from streamest.answer.spelling import TOML
from streamest.errors import InvalidInput, StoredDataError
from streamest.service import logs
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study.options.resolving import settings_of
from streamest.study.setup.parsing import check_name
from streamest.study.setup.settings import Settings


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
            raise InvalidInput(f"{path}, study {name}: {TOML(str(error))}") from None
    return declared


async def apply_declared(server: Server, declared: dict[str, Settings]) -> None:
    """Takes each out of `declared` once it is dealt with. A conflict leaves the study as it is.

    Creating is atomic and repeatable, so replicas may do this at once.
    """
    for name, settings in [*declared.items()]:
        try:
            logs.info("declared study", study=name, created=await StoredStudy(server, name).declare(settings))
        except (InvalidInput, StoredDataError) as error:
            logs.warning("declared study left unchanged", study=name, cause=str(error))
        del declared[name]
