"""Checks over a whole file that its votes answer one question, about one system."""

import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from streamest.files.columns.by_name import called, columns_named, distinctly, last_part, matching
from streamest.files.columns.doubts import Blank
from streamest.files.options import VoteFileOptions
from streamest.files.shapes.layout import Layout
from streamest.files.votes.encoded import Codes, Column, read_columns

_PROJECT = r"workflow(id|name)?"
_QUESTION = r"question(id|name|type|text)?|criteri(on|a)|dimension|attribute|aspect|metric"
_QUESTION += r"|task(label|name|type)?|project(id|name)?|hittypeid|viewid"
# These tell a voter's repeats apart, and make them no other question.
_OCCASION = r".*(epoch|round|run|trial|sample|attempt|repeat|seed|index|temperature"
_OCCASION += r"|date|day|time|edat|batch|status|session)(id|no)?"
_FEW = 30


def _pairs(left: Codes, right: Codes) -> NDArray[np.int64]:
    return left.astype(np.int64) * (int(right.max(initial=0)) + 1) + right


def _distinct(codes: NDArray[np.integer]) -> int:
    return len(np.unique(codes))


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


def check_pooling(
    layout: Layout,
    options: VoteFileOptions,
    free: list[int],
    rows: NDArray[np.intp],
    item: Codes,
    voter: Codes,
    repeats: int,
) -> None:
    """`rows` are those of the votes, and `repeats` counts the votes of a voter who had voted on the item."""
    table, tool, items = layout.table, layout.tool, int(np.count_nonzero(np.bincount(item)))

    def named(pattern: str) -> Callable[[int], bool]:
        return lambda place: bool(re.fullmatch(pattern, last_part(table.header[place])))

    # The tool says what parts its rows. A path that the user names may bring a name like any other.
    known = [place for pattern in (tool.parts if tool else ()) for place in matching(table, pattern) if place in free]
    suspects = [*known, *filter(named(f"{_PROJECT}|{_QUESTION}"), () if tool and tool.tries else free)]
    repeating = 5 * repeats > len(item)
    unnamed = layout.voter is None and len(layout.votes) == 1 and len(item) > 1.8 * items and not (tool and tool.tries)
    if repeating or unnamed:
        suspects += (p for p in free[:200] if len(set(table.column(p))) <= _FEW and not named(_OCCASION)(p))
    suspects = [*dict.fromkeys(suspects)][:20]
    columns: dict[int, Column] = read_columns(table, suspects) if suspects else {}
    for place in suspects:
        values, codes = columns[place].ids()
        codes = codes[rows]
        used = {values[code]: f"{n:,} votes" for code, n in enumerate(np.bincount(codes).tolist()) if n}
        if len(used) < 2 or (len(used) > len(item) / 2 and place not in known):
            continue
        parted, name = np.unique(_pairs(item, codes), return_inverse=True)[1].astype(np.int32), called(table, place)
        cells, holds = int(parted.max()) + 1, f"{name!r} holds {distinctly(used)}"
        where = Blank("where", f"{name}=VALUE", {f"{name}={value}": about for value, about in used.items()})
        if tool and tool.tries:
            cure = "Choose one with --where, or give two to streamest compare as --where-a and --where-b."
            layout.doubt(options.item_column, f"{holds}, which are not to be pooled. {cure}", where)
        elif named(_PROJECT)(place) or (
            len(item) - _distinct(_pairs(parted, voter)) < repeats / 4
            if repeating
            else cells > 1.2 * items and named(_QUESTION)(place)
        ):
            problem = (
                f"{holds}, which seem to be different questions. Choose one with --where, or repeat that to pool "
                "them. If it is part of the item's id, repeat --item-column."
            )
            layout.doubt(False, problem, where)
        elif unnamed and cells == len(item) >= 0.9 * items * len(used):
            problem = (
                f"each item has one row for each value of {name!r}: {distinctly(used)}. If those are systems or ways "
                f"to score, choose one with --where. If they are voters, add --voter-column {name}."
            )
            layout.doubt(options.item_column or options.vote_column, problem, where)
