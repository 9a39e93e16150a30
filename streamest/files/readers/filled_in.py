"""A file of requests for somebody to fill in, and reading it back."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from hashlib import blake2b
from typing import NamedTuple

from msgspec import Struct

from streamest.errors import InvalidInput
from streamest.files.cells.kinds import NamedLabels
from streamest.files.cells.labels import UNSURE, Labels, Meaning, spelling
from streamest.files.columns.by_name import choose, distinctly
from streamest.files.options import FileOptions
from streamest.files.readers.opening import Data, open_table
from streamest.files.tables.table import Table
from streamest.study.setup.choices import Choices

_WORDS = {Meaning.SKIPPED: "skip", Meaning.EMPTY: ""}
_MANGLED = re.compile(r"[-+\d.,:/ %e]*|true|false|#.*|\d+[-/. ]+[a-z]{3}[-/. \d]*|[a-z]{3}[-/. ]\d+", re.IGNORECASE)


class SheetRow(Struct):
    vote: str
    payload: str
    item: str
    voter: str
    ticket: str


def ticket(study: str, request: str, item: str) -> str:
    """Spreadsheets change ids such as 007, and other studies have requests of the same name. This tells both."""
    return f"{request}-{_seal(study, item)}{_seal(study, '')}"


def signed(ticket: str, voter: str) -> str:
    """With its voter, whose own cell a spreadsheet may change from 007 to 7."""
    return f"{ticket}-{voter.encode().hex()}" if voter else ticket


def _voter(written: str, signature: str) -> str:
    """Another name is believed, as a file may be passed on. A number or a date is what became of the first."""
    with suppress(ValueError):
        signer = bytes.fromhex(signature).decode()
        if signer and (written.casefold() == signer.strip().casefold() or _MANGLED.fullmatch(written)):
            return signer
    return written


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
        A label that means yes. Can be repeated.
    negative
        A label that means no. Can be repeated. Beside --positive, a file with just one other label needs none.
    skip
        A label that means skip. Can be repeated.
    encoding
        The file's text encoding, where it is neither UTF-8, UTF-16 nor Windows-1252.
    """

    vote_column: str | None = None
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    encoding: str | None = None


class Filled(NamedTuple):
    request: str
    ticket: str
    # Empty for a blank row.
    vote: str
    voter: str
    # Its file and line.
    place: str = ""


def _lone_other(words: Counter[str], options: SheetOptions) -> list[str]:
    """The label that means no beside --positive, if the file leaves no doubt. A vote cannot be taken back."""
    positive, plain = [*map(spelling, options.positive)], Labels(skip=options.skip)
    others = [word for word in words if word not in positive and plain.meaning(word) is Meaning.UNKNOWN]
    if (
        not positive
        or options.negative
        or len(others) != 1
        or any(plain.meaning(w) <= Meaning.YES for w in (*words, *positive))
    ):
        return []
    # "not spam" is as like "spam" as a typo is.
    typo = get_close_matches(others[0], positive, cutoff=0.7) and not re.match(r"(not?|non|un|in|ir|dis)", others[0])
    return [] if words[others[0]] < 2 or typo or UNSURE.fullmatch(others[0]) else others


def _meaning(table: Table, options: SheetOptions, column: int, choices: Choices) -> Callable[[int, str], str]:
    if choices.multiclass and (options.positive or options.negative):
        raise InvalidInput(f"the study's answers are {choices.words.listed}; drop --positive and --negative.")
    with closing(table.filled()) as rows:
        words = Counter(spelling(row[column]) for _, row in rows)
    aliases = dict.fromkeys(map(spelling, options.positive), "yes")
    # With --positive no, a yes is a no.
    plain = {Labels().meaning(label) for label in options.positive}
    turned = [
        word for word in words if Meaning.NO in plain and Labels().meaning(word) is Meaning.YES and word not in aliases
    ]
    aliases |= {word: "yes" for word in words if turned and Labels().meaning(word) is Meaning.NO}
    negative = [*options.negative, *turned, *_lone_other(words, options)]
    labels = NamedLabels(choices, options.skip) if choices.multiclass else Labels((), aliases, negative, options.skip)
    cure = "mend the cell"
    if not choices.multiclass:
        cure += ", or say what it means with --positive, --negative or --skip"
    if aliases and not aliases.keys() & words.keys():
        cure = f"check --positive, as the file has {distinctly(filter(None, words))} and not {options.positive[0]!r}"

    def word(line: int, text: str) -> str:
        if (meaning := labels.meaning(text)) is Meaning.UNKNOWN:
            table.fail_at(line, f"{text[:40]!r} is not {labels.wanted}, or skip; {cure}. Nothing was sent.")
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
                request, seals, signature, *_ = *row[key].strip().lower().split("-"), "", ""
                own, name = f"{request}-{seals}", "" if voter is None else row[voter].strip().removeprefix("'")
                new = Filled(request, own, word(line, row[vote]), _voter(name, signature), table.at(line))
                if not own.endswith(_seal(study, "")):
                    table.fail_at(line, f"the ticket {row[key][:40]!r} is not one of study {study}. Nothing was sent.")
                if (old := found.setdefault(own, new)).vote and new.vote and old.vote != new.vote:
                    table.fail_at(line, "an earlier row has another answer for this ticket; keep one.")
                found[own] = old if old.vote else new
        return [*found.values()]
