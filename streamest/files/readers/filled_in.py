"""A file of requests for somebody to fill in, and reading it back."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

from msgspec import Struct

from streamest.errors import InvalidInput
from streamest.files.cells.kinds import NamedLabels
from streamest.files.cells.labels import Labels, Meaning, spelling
from streamest.files.columns.by_name import choose, distinctly
from streamest.files.options import FileOptions
from streamest.files.readers.opening import Data, open_table
from streamest.files.tables.table import Table
from streamest.study.setup.choices import Choices

_WORDS = {Meaning.SKIPPED: "skip", Meaning.EMPTY: ""}


class SheetRow(Struct):
    vote: str
    payload: str
    item: str
    voter: str
    ticket: str


def ticket(study: str, request: str, item: str) -> str:
    """Spreadsheets change ids such as 007, and other studies have requests of the same name. This tells both."""
    return f"{request}-{_seal(study, item)}{_seal(study, '')}"


def _seal(study: str, item: str) -> str:
    return blake2b(f"{study}\0{item}".encode(), digest_size=3).hexdigest()


@dataclass(frozen=True, kw_only=True)
class SheetOptions:
    """How to read a filled-in file.

    Parameters
    ----------
    vote_column
        The column that holds the answers. Default: vote.
    positive
        A label that means yes; all others then mean no. Can be repeated.
    skip
        A label that means skip. Can be repeated.
    encoding
        The file's text encoding, where it is neither UTF-8, UTF-16 nor Windows-1252.
    """

    vote_column: str | None = None
    positive: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    encoding: str | None = None


class Filled(NamedTuple):
    request: str
    ticket: str
    # Empty for a blank row.
    vote: str
    voter: str


def _meaning(table: Table, options: SheetOptions, column: int, choices: Choices) -> Callable[[int, str], str]:
    if choices.several and options.positive:
        raise InvalidInput(f"the study's answers are {choices.words.listed}; drop --positive.")
    labels = NamedLabels(choices, options.skip) if choices.several else Labels(options.positive, skip=options.skip)
    # A vote cannot be taken back, and a misspelt --positive would make every one a no.
    noes = {spelling(text) for text in table.values(column) if labels.meaning(text) is Meaning.NO}
    if options.positive and len(noes) > 1 and not labels.look_like_votes(table.values(column)):
        raise InvalidInput(
            f"{table.source.name} has the labels {distinctly(sorted(noes))} and not {options.positive[0]!r}; "
            "check --positive, or write no in their place. Nothing was sent."
        )

    def word(line: int, text: str) -> str:
        if (meaning := labels.meaning(text)) is Meaning.UNKNOWN:
            table.fail_at(line, f"{text[:40]!r} is not {labels.wanted}, or skip; mend the cell. Nothing was sent.")
        return _WORDS[meaning] if meaning in _WORDS else choices.labels[labels.number(text)]

    return word


def read_sheet(data: Data, study: str, options: SheetOptions, choices: Choices) -> list[Filled]:
    """All of it or nothing. A ticket that has several rows comes once."""
    with open_table(data, FileOptions(encoding=options.encoding), ("ticket", options.vote_column)) as table:
        key, voter = choose(table, "ticket", None, "ticket"), choose(table, "voter", None, "voter")
        vote = choose(table, "vote", options.vote_column, "vote")
        if key is None or vote is None:
            lacking = "ticket" if key is None else "vote"
            raise InvalidInput(f"{table.source.name} has no column {lacking!r}; give a file from 'streamest hand-out'.")
        word, found = _meaning(table, options, vote, choices), dict[str, Filled]()
        with closing(table.filled()) as rows:
            for line, row in rows:
                own, name = row[key].strip().lower(), "" if voter is None else row[voter].strip().removeprefix("'")
                new = Filled(own.partition("-")[0], own, word(line, row[vote]), name)
                if not own.endswith(_seal(study, "")):
                    table.fail_at(line, f"the ticket {row[key][:40]!r} is not one of study {study}. Nothing was sent.")
                if (old := found.setdefault(own, new)).vote and new.vote and old.vote != new.vote:
                    table.fail_at(line, "an earlier row has another answer for this ticket; keep one.")
                found[own] = old if old.vote else new
        return [*found.values()]
