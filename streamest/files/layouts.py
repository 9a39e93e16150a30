"""Recognises a file's layout: which columns hold the item, the voter and the vote, and which rows to drop."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamest.errors import InvalidInput
from streamest.files.labels import Labels, spelling
from streamest.files.records import cell, record_table
from streamest.files.source import open_source
from streamest.files.table import DelimitedTable, Numbered, Table, plain
from streamest.files.workbook import workbook_table


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file.

    Parameters
    ----------
    item_column
        The column that names the item.
    encoding
        The file's text encoding, where it is neither UTF-8, UTF-16 nor Windows-1252.
    """

    item_column: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, kw_only=True)
class VoteFileOptions(FileOptions):
    """How to read a vote file.

    Parameters
    ----------
    voter_column
        The column that names the voter.
    vote_column
        The column that holds the vote.
    positive
        A label that means yes; all others then mean no. Can be repeated.
    wide
        Each row is an item, and each other column a voter.
    """

    voter_column: str | None = None
    vote_column: str | None = None
    positive: tuple[str, ...] = ()
    wide: bool = False


# Gives the reason to drop a row from the spelling of one cell, or None.
Drop = Callable[[str], str | None]


def _when(reason: str, *words: str) -> Drop:
    return lambda word: reason if word in words else None


def _true(reason: str) -> Drop:
    return _when(reason, "true", "1", "yes", "t")


class Tool(NamedTuple):
    name: str
    # The columns that give the tool away, spelled as `plain` does; the first names the item.
    marks: tuple[str, ...]
    voters: tuple[str, ...]
    # A pattern for the names of columns that may hold the vote.
    votes: str
    drops: dict[str, Drop]
    aliases: dict[str, str] | None = None


_TOOLS = (
    Tool(
        "Mechanical Turk", ("hitid",), ("workerid",), r"answer\..*", {"assignmentstatus": _when("rejected", "rejected")}
    ),
    Tool(
        "Toloka",
        ("assignment:taskid",),
        ("assignment:workerid",),
        "output:.*",
        {
            "assignment:status": {"rejected": "rejected", "skipped": "skipped", "expired": "skipped"}.get,
            "golden:.*": lambda word: "test question" if word else None,
        },
    ),
    Tool(
        "Appen",
        ("unitid", "workerid"),
        ("workerid",),
        "(?!(id|tainted|golden|missed|trust|channel|createdat|startedat|.*gold)$).*",
        {"tainted": _true("tainted"), "golden": _true("test question")},
    ),
    Tool(
        "Label Studio",
        ("id", "annotationid", "annotator"),
        ("annotator",),
        r"(?!data\.|(id|annotationid|annotator|createdat|updatedat|leadtime|wascancelled|groundtruth)$).*",
        {"wascancelled": _true("skipped")},
    ),
    Tool(
        "Prodigy",
        ("taskhash", "answer"),
        ("annotatorid", "sessionid"),
        "answer",
        {"answer": _when("skipped", "ignore")},
        {"accept": "yes", "reject": "no", "ignore": "skip"},
    ),
    Tool("Zooniverse", ("subjectids", "annotations"), ("username",), r"t\d+", {}),
)
_IDS = "(id|name|key)?"
_ITEM = f"(item|task|unit|example|record|doc|document|question|subject|instance|image|object){_IDS}"
_VOTER = f"(voter|worker|annotator|rater|labell?er|user|judge|coder|reviewer|model){_IDS}"
_VOTE = "vote|label|answer|response|judge?ment|annotation|choice|rating|class|decision"
_HEADER_WORDS = {"item", "itemid", "id", "task", "taskid", "voter", "worker", "annotator", "payload", "segment"}
_HEADER_WORDS |= {"vote", "label", "answer"} | {mark for tool in _TOOLS for mark in tool.marks}


@dataclass
class Layout:
    name: str
    item: int
    voter: int | None = None
    # Several for a wide table.
    votes: list[int] = field(default_factory=list)
    drops: dict[int, Drop] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)


def _zooniverse_tasks(table: Table) -> Table:
    """Adds a column for each task in the JSON of `annotations`."""
    place, width = matching(table, "annotations")[0], len(table.header)

    def answers(line: int, row: list[str]) -> dict[str, str]:
        try:
            text = row[place].strip() if place < len(row) else ""
            return {task["task"]: cell(task.get("value")) for task in json.loads(text or "[]")}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            table.fail_at(line, "'annotations' is not Zooniverse's list of tasks; export it again.")

    with closing(table.numbered()) as rows:
        tasks = sorted({task for line, row in rows if row != table.header for task in answers(line, row)})

    def numbered() -> Numbered:
        with closing(table.numbered()) as rows:
            for line, row in rows:
                found = answers(line, row) if row != table.header else {}
                yield line, (row + [""] * width)[:width] + [found.get(task, "") for task in tasks]

    return Table(table.source, table.header + tasks, numbered)


@contextmanager
def open_table(path: str | Path, options: FileOptions, also_known: Collection[str | None] = ()) -> Iterator[Table]:
    known = _HEADER_WORDS | {plain(name) for name in (options.item_column, *also_known) if name}
    with open_source(path, options.encoding) as source:
        if source.head.startswith(b"PK\x03\x04"):
            table = workbook_table(source, known)
        else:
            with source.text() as text:
                start = text.read(4096)
            is_json = re.match(r"[\s\ufeff]*(\{\s*[\"}]|\[\s*[{\]\[])", start)
            is_json = is_json or re.search(r"\.(json|jsonl|ndjson)(\.gz)?$", source.name, re.IGNORECASE)
            table = record_table(source) if is_json else DelimitedTable(source, known)
        tool = _tool(table)
        yield _zooniverse_tasks(table) if tool and tool.name == "Zooniverse" else table


def matching(table: Table, pattern: str) -> list[int]:
    return [place for place, name in enumerate(table.header) if name and re.fullmatch(pattern, plain(name))]


def _tool(table: Table) -> Tool | None:
    names = {plain(name) for name in table.header}
    return next((tool for tool in _TOOLS if names >= set(tool.marks)), None)


def _listed(table: Table, places: Collection[int]) -> str:
    names = [repr(table.header[place][:40]) for place in places if table.header[place]]
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def _several(table: Table, role: str, places: list[int], more: str = "") -> InvalidInput:
    same = len({table.header[place] for place in places}) == 1
    cure = "rename one" if same else f"add --{role}-column NAME{more}"
    return InvalidInput(f"{table.source.name}: any of {_listed(table, places)} could be the {role}; {cure}.")


def choose(table: Table, role: str, given: str | None, *patterns: str) -> int | None:
    """The column that the user named, else the one that matches the first pattern that matches any."""
    every = range(len(table.header))
    if given is not None:
        found = [place for place in every if table.header[place] == given] or matching(table, re.escape(plain(given)))
        if not found:
            raise InvalidInput(
                f"{table.source.name} has no column {given!r}; give --{role}-column one of {_listed(table, every)}."
            )
    else:
        found = next((places for pattern in patterns if (places := matching(table, pattern))), [])
    if len(found) > 1:
        raise _several(table, role, found)
    return found[0] if found else None


def find_item(table: Table, options: FileOptions) -> int | None:
    tool = _tool(table)
    patterns = [re.escape(tool.marks[0])] if tool else ["item", "itemid", _ITEM, "id"]
    return choose(table, "item", options.item_column, *patterns)


def find_shared_item(table: Table, options: FileOptions) -> int:
    """In a second file. --item-column is about the first, and holds here only if this one has it too."""
    shared = plain(options.item_column or "") in map(plain, table.header)
    if (item := find_item(table, options if shared else FileOptions())) is None:
        raise InvalidInput(f"{table.source.name} has no column that names the item; call it 'item'.")
    return item


def no_column(table: Table, role: str, more: str = "") -> InvalidInput:
    every = _listed(table, range(len(table.header)))
    return InvalidInput(f"{table.source.name}: none of {every} is clearly the {role}; add --{role}-column NAME{more}.")


def _voter_columns(table: Table, others: list[int], labels: Labels) -> list[int]:
    """The columns of a wide table, if their names (v1, v2, ...) or their gaps show that they are voters."""
    numbered = [place for place in others if re.fullmatch(r"\D*\d+", table.header[place])]
    stems = {plain(table.header[place]).rstrip("0123456789") for place in numbered}
    fit = [place for place in others if labels.look_like_votes(table.values(place))]
    # Q1, Q2 are questions.
    if len(numbered) > 1 and len(stems) == 1 and not re.fullmatch("(q|question|t|task)", stems.pop()):
        return numbered if set(fit) <= set(numbered) else []
    gaps = sum(len(table.values(place)) < len(table.sample) for place in fit)
    return fit if len(fit) > 2 and gaps == len(fit) == len([place for place in others if table.values(place)]) else []


def vote_layout(table: Table, options: VoteFileOptions, taken: Collection[int | None] = ()) -> Layout:
    """The columns in `taken` are never taken for votes."""
    tool, item = _tool(table), find_item(table, options)
    if item is None:
        raise no_column(table, "item")
    labels = Labels(options.positive, tool.aliases if tool else None)
    others = [place for place, name in enumerate(table.header) if place not in (item, *taken) and name]
    if options.wide:
        return Layout("a wide table", item, votes=others, labels=labels)
    voter = choose(table, "voter", options.voter_column, *(map(re.escape, tool.voters) if tool else ["voter", _VOTER]))
    if voter is not None and not (tool or options.voter_column):
        fit = [place for place in others if labels.look_like_votes(table.values(place))]
        # A column named like "model" may hold that voter's labels.
        lone = others == [voter] or (fit == [voter] and not options.vote_column and not matching(table, _VOTE))
        voter = None if lone else voter
    layout = Layout(f"an export of {tool.name}" if tool else "a table", item, voter, labels=labels)
    for pattern, drop in tool.drops.items() if tool else ():
        layout.drops |= dict.fromkeys(matching(table, pattern), drop)
    if (vote := choose(table, "vote", options.vote_column)) is not None:
        layout.votes = [vote]
        return layout

    others = [place for place in others if place != voter]
    named = [place for place in matching(table, tool.votes if tool else _VOTE) if place in others]
    if not (tool or named or voter is not None) and (voters := _voter_columns(table, others, labels)):
        return Layout("a wide table", item, votes=voters, labels=labels)
    possible = named or ([] if tool else others)
    fit = [place for place in possible if labels.look_like_votes(table.values(place))]
    layout.votes = possible if len(possible) == 1 else fit
    # A column named like a vote is a rival even if its labels are not yes and no.
    rivals = named if len(named) > 1 and not tool else layout.votes
    wide = "" if tool or voter is not None else ", or --wide if each column is a voter"
    if len(rivals) > 1:
        raise _several(table, "vote", rivals, wide)
    if not layout.votes:
        few = {place: sorted({spelling(cell)[:20] for cell in table.values(place)}) for place in possible}
        found = "; ".join(f"{table.header[p]!r} holds {', '.join(v)}" for p, v in few.items() if 0 < len(v) <= 8)
        raise no_column(table, "vote", f" and --positive LABEL{f' ({found[:300]})' if found else ''}{wide}")
    return layout
