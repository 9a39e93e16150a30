"""Reads the TOML file that declares studies and accounts."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamest import limits
from streamest.answer.spelling import TOML, verbatim
from streamest.errors import InvalidInput
from streamest.study.money.account import MONTH, Terms
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration
from streamest.study.setup.judge import Endpoint, blanks_of, judge_of
from streamest.study.setup.money import MOST_MONEY, exact
from streamest.study.setup.parsing import check_name, duration, within
from streamest.study.setup.settings import Settings
from streamest.study.sources.given import sources_of


class StudiesFile(NamedTuple):
    studies: dict[str, Declaration]
    accounts: dict[str, Terms]
    judges: dict[str, Endpoint]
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


def _terms(name: str, table: dict[str, Any]) -> Terms:
    check_name(name, "account")
    limit, per = table.get("limit"), table.get("per")
    if table.keys() - {"limit", "per"} or isinstance(limit, bool) or not isinstance(limit, int | float):
        raise InvalidInput('an account has a limit, which is a number, and may have per = "month" or a duration.')
    within("limit", limit, 0, MOST_MONEY)
    return Terms(exact(limit), None if per is None else MONTH if per == MONTH else duration("per", str(per), 1))


def _check_the_judge(declaration: Declaration, prompt: str, settings: Settings) -> None:
    if settings.observe or not settings.budget:
        raise InvalidInput("it answers requests for votes, and the study makes none; give that a budget.")
    with_items = [source for source in declaration.sources if source.brings_items(settings)]
    if set(blanks_of(prompt)) != {"item"} and not all(source.payload for source in with_items):
        raise InvalidInput('the prompt needs the item\'s payload; add payload = "..." to the source.')


def _study(name: str, table: dict[str, Any], accounts: dict[str, Terms]) -> tuple[Declaration, Endpoint | None]:
    options = {key.replace("-", "_"): value for key, value in table.items()}
    sources, judge = options.pop("sources", []), options.pop("judge", None)
    settings = settings_of(options)
    if settings.account and settings.account not in accounts:
        raise InvalidInput(f"its account is not in the file; add [accounts.{settings.account}], with a limit.")
    declaration = Declaration(options, sources_of(sources, settings, check_name(name)))
    if judge is None:
        return declaration, None
    try:
        briefing, endpoint = judge_of(judge)
        _check_the_judge(declaration, briefing.prompt, settings)
    except InvalidInput as error:
        raise InvalidInput(f"judge: {error}") from None
    # An item has one open request, and some are always on their way to the judge and back.
    if settings.max_in_flight < 2 * endpoint.concurrency:
        options.setdefault("max_in_flight", 2 * endpoint.concurrency)
    return replace(declaration, judge=briefing), endpoint


def _tables(document: dict[str, Any], kind: str, path: Path) -> dict[str, dict[str, Any]]:
    tables = document.pop(kind, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InvalidInput(f"{path} may hold only tables of options, each headed [{kind}.NAME].")
    return tables


@contextmanager
def _at(path: Path, kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(f"{path}, {kind} {verbatim(name[:80])}: {TOML(str(error))}") from None


def parse_studies(content: bytes, path: Path) -> StudiesFile:
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
        modified_at = path.stat().st_mtime
    except (OSError, ValueError, RecursionError) as error:
        raise InvalidInput(f"cannot read {path} ({error}); it must be a TOML file.") from None
    file = StudiesFile({}, {}, {}, sha256(content).hexdigest()[:16], modified_at)
    studies, accounts = (_tables(document, kind, path) for kind in ("studies", "accounts"))
    if document:
        raise InvalidInput(f"{path} has {min(document)[:40]!r}; head each table [studies.NAME] or [accounts.NAME].")
    for name, table in accounts.items():
        with _at(path, "account", name):
            file.accounts[name] = _terms(name, table)
    for name, table in studies.items():
        with _at(path, "study", name):
            file.studies[name], endpoint = _study(name, table, file.accounts)
        if endpoint:
            file.judges[name] = endpoint
    return file


def read_studies(path: Path) -> StudiesFile:
    return parse_studies(content_of(path), path)
