"""Reads the TOML file that declares studies."""

import tomllib
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from streamest import limits
from streamest.answer.spelling import TOML, verbatim
from streamest.errors import InvalidInput
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration
from streamest.study.setup.parsing import check_name
from streamest.study.sources.given import sources_of


class StudiesFile(NamedTuple):
    studies: dict[str, Declaration]
    digest: str
    modified_at: float


def content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limits.STUDIES_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidInput(f"cannot read {path} ({error.strerror}); give a TOML file of studies.") from None
    if len(content) > limits.STUDIES_FILE_BYTES:
        raise InvalidInput(f"{path} is over {limits.STUDIES_FILE_BYTES:,} bytes; give a TOML file of studies.")
    return content


def _declaration(name: str, table: dict[str, Any]) -> Declaration:
    options = {key.replace("-", "_"): value for key, value in table.items()}
    sources = options.pop("sources", [])
    return Declaration(options, sources_of(sources, settings_of(options), check_name(name)))


def parse_studies(content: bytes, path: Path) -> StudiesFile:
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
        modified_at = path.stat().st_mtime
    except (OSError, ValueError, RecursionError) as error:
        raise InvalidInput(f"cannot read {path} ({error}); it must be a TOML file.") from None
    tables = document.pop("studies", {})
    if document or not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        found = f", and not {min(document)[:40]!r}" if document else ""
        raise InvalidInput(f"{path} may hold only tables of options, each headed [studies.NAME]{found}.")
    studies = {}
    for name, table in tables.items():
        try:
            studies[name] = _declaration(name, table)
        except InvalidInput as error:
            raise InvalidInput(f"{path}, study {verbatim(name[:80])}: {TOML(str(error))}") from None
    return StudiesFile(studies, sha256(content).hexdigest()[:16], modified_at)


def read_studies(path: Path) -> StudiesFile:
    return parse_studies(content_of(path), path)
