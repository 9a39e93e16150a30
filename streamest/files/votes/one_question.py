"""Checks over a whole file that its votes answer one question, about one system."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.files.columns.by_name import called, columns_named, distinctly, last_part, matching
from streamest.files.columns.doubts import Blank
from streamest.files.options import VoteFileOptions
from streamest.files.shapes.layout import Layout
from streamest.files.votes.encoded import Codes, Column, distinct, pairs, read_columns, renumbered

_PROJECT = r"workflow(id|name)?"
_QUESTION = r"question(id|name|type|text)?|criteri(on|a)|dimension|attribute|aspect|metric"
_QUESTION += r"|task(label|name|type)?|project(id|name)?|hittypeid|viewid"
# These tell a voter's repeats apart, and make them no other question.
_OCCASION = r".*(epoch|round|run|trial|sample|attempt|repeat|seed|index|temperature"
_OCCASION += r"|date|day|time|edat|batch|status|session)(id|no)?"
_FEW = 30


class Cast(NamedTuple):
    """Each vote's row, item and voter, and how many are by a voter who had voted on the item."""

    rows: NDArray[np.intp]
    item: Codes
    voter: Codes
    repeats: int


class _Split(NamedTuple):
    place: int
    # The column's value for each vote, and the votes by value in words.
    codes: Codes
    used: dict[str, str]


def free_columns(layout: Layout, options: VoteFileOptions, taken: Collection[int | None]) -> list[int]:
    """The columns that nothing has been said about."""
    table = layout.table
    names = [*options.item_column, *(condition.partition("=")[0].strip() for condition in options.where)]
    settled = [place for name in names if "*" not in name for place in columns_named(table, name)]
    used = {layout.item, layout.voter, *layout.votes, *layout.drops, *taken, *settled}
    workflow = any(re.fullmatch(_PROJECT, last_part(name)) for name in names)
    names_used = Counter(table.header)
    free = [place for place, name in enumerate(table.header) if name and place not in used and names_used[name] == 1]
    return [place for place in free if not (workflow and re.fullmatch(_PROJECT, last_part(table.header[place])))]


def is_occasion(name: str) -> bool:
    return bool(re.fullmatch(_OCCASION, last_part(name)))


def _is_named(layout: Layout, place: int, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, last_part(layout.table.header[place])))


def _splits(layout: Layout, free: list[int], rows: NDArray[np.intp], any_name: bool) -> Iterator[_Split]:
    """The columns that might part the votes. With `any_name`, every one with few values is looked at."""
    table, tool = layout.table, layout.tool
    # The tool says what parts its rows. A path that the user names may bring a name like any other.
    known = [place for pattern in (tool.parts if tool else ()) for place in matching(table, pattern) if place in free]
    suspects = [*known]
    if not (tool and tool.tries):
        suspects += (place for place in free if _is_named(layout, place, f"{_PROJECT}|{_QUESTION}"))
    if any_name:
        suspects += (p for p in free[:200] if len(set(table.column(p))) <= _FEW and not is_occasion(table.header[p]))
    suspects = [*dict.fromkeys(suspects)][:20]
    columns: dict[int, Column] = read_columns(table, suspects) if suspects else {}
    for place in suspects:
        values, codes = columns[place].ids()
        used = {values[code]: f"{n:,} votes" for code, n in enumerate(np.bincount(codes[rows]).tolist()) if n}
        if len(used) > 1 and (len(used) <= len(rows) / 2 or place in known):
            yield _Split(place, codes[rows], used)


def check_pooling(layout: Layout, options: VoteFileOptions, free: list[int], cast: Cast) -> None:
    rows, item, voter, repeats = cast
    is_log, items = bool(layout.tool and layout.tool.tries), int(np.count_nonzero(np.bincount(item)))
    repeating = 5 * repeats > len(item)
    unnamed = layout.voter is None and len(layout.votes) == 1 and len(item) > 1.8 * items and not is_log
    for place, codes, used in _splits(layout, free, rows, repeating or unnamed):
        # Each vote's item and value as one code.
        parted = renumbered(pairs(item, codes))
        cells, name = int(parted.max()) + 1, called(layout.table, place)
        if repeating:
            other_questions = len(item) - distinct(pairs(parted, voter)) < repeats / 4
        else:
            other_questions = cells > 1.2 * items and _is_named(layout, place, _QUESTION)
        holds = f"{name!r} holds {distinctly(used)}"
        where = Blank("where", f"{name}=VALUE", {f"{name}={value}": about for value, about in used.items()})
        if is_log:
            cure = "Choose one with --where, or give two to streamest compare as --where-a and --where-b."
            layout.doubt(options.item_column, f"{holds}, which are not to be pooled. {cure}", where)
        elif other_questions or _is_named(layout, place, _PROJECT):
            problem = (
                f"{holds}, which seem to be different questions. Choose one with --where, or repeat that to pool "
                "them. If it is part of the item's id, repeat --item-column."
            )
            layout.doubt(False, problem, where)
        elif unnamed and cells == len(item) >= 0.9 * items * len(used):
            problem = (
                f"each item has one row for each value of {name!r}: {distinctly(used)}. If those are systems or ways "
                f"to score, choose one with --where. If they are voters, add --voter-column {name!r}."
            )
            layout.doubt(options.item_column or options.vote_column, problem, where)
