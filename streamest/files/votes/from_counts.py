"""Reads a table that has a row for each item, with counts of its votes."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from itertools import combinations

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.cells.kinds import labels_for
from streamest.files.cells.labels import Labels, Meaning, spelling
from streamest.files.columns.by_name import VOTE, VOTER, choose, column_blank, last_part, listed, usual
from streamest.files.columns.by_tool import tool_of
from streamest.files.columns.doubts import Unclear
from streamest.files.options import VoteFileOptions
from streamest.files.shapes.item_ids import with_item
from streamest.files.shapes.reshaping import numbered_rows
from streamest.files.tables.table import Row, Table, plain, table_notes
from streamest.files.votes.recorded import Votes

_MOST_VOTES = 10_000_000
_COUNT = "(n|num|count|votes)?({})(s|n|count|votes)?"
_YES, _NO = _COUNT.format("yes|positive|pos|true"), _COUNT.format("no|negative|neg|false")
_TOTAL = (
    "total(votes)?|count|n|(n|num|number)(of)?(votes|raters|annotators|judge?ments|ratings)|votecount|votes|overlap"
)
_EXPORT = {"order", "item", "state", "counted", "votes", "yes", "value", "phase", "answers"}


class Steered(InvalidInput):
    """The table is a study's export."""


def _count(text: str) -> int | None:
    word = spelling(text)
    if re.fullmatch(r"[0-9]{1,12}", word):
        return int(word)
    return {"true": 1, "false": 0}.get(word, 0 if Labels().meaning(word) is Meaning.EMPTY else None)


def _counts(table: Table, place: int) -> list[int]:
    """Those of the sample; nothing if the column holds anything else."""
    found = [*map(_count, table.column(place))]
    return [] if None in found or not table.values(place) else [count or 0 for count in found]


def _suspect(table: Table, others: list[int]) -> Unclear | None:
    """For columns of whole numbers that add up to a total, or to the same number in every row."""

    def doubt(yes: list[int], role: str, rest: list[int]) -> Unclear:
        each = " for each of the others" if role == "no" else ""
        problem = f"the columns seem to count votes; give --yes-column, and --{role}-column{each}."
        other = column_blank(table, role, rest)._replace(word=role.upper())
        return Unclear(table, problem, column_blank(table, "yes", yes), other)

    counts = {place: np.array(found) for place in others[:60] if (found := _counts(table, place))}
    totals = usual(table, [_TOTAL], counts)
    parts = [place for place in counts if place not in totals and table.header[place]]
    varied = {place for place in parts if np.ptp(counts[place])}
    if totals:
        below = [place for place in parts if (counts[place] <= counts[totals[0]]).all()]
        return doubt(below, "total", totals) if below and counts[totals[0]].max() > 1 else None
    for size in (len(parts), len(parts) - 1) if len(table.sample) > 2 else ():
        for group in combinations(parts, size) if size > 1 else ():
            sums = Counter(np.sum([counts[place] for place in group], axis=0).tolist())
            # Columns that never change add up to the same as well.
            counting = len(varied & {*group}) > 1 and max(counts[place].max() for place in group) > 1
            if counting and max(sums.values()) >= 0.9 * len(table.sample):
                return doubt([*group], "no", [*group])
    return None


def _columns(table: Table, options: VoteFileOptions, others: list[int]) -> tuple[list[int], list[int], int | None]:
    """Of yes, of no, and of the total. None of yes if it is no table of counts."""
    if options.yes_column or options.no_column or options.total_column:
        yes, no = (
            [choose(table, role, name) or 0 for name in names]
            for role, names in (("yes", options.yes_column), ("no", options.no_column))
        )
        if not yes or bool(no) == bool(options.total_column) or set(yes) & set(no):
            raise InvalidInput("counts need --yes-column, and beside it either another --no-column or --total-column.")
        if options.choices.multiclass:
            raise InvalidInput("counts are of yes and no; drop --labels and --scale, or give a row for each vote.")
        return yes, no, choose(table, "total", options.total_column)
    named = usual(table, VOTE[:1], others)
    told = options.vote_column or options.wide or options.choices.multiclass or tool_of(table)
    if told or any(labels_for(options).look_like_votes(table.values(p)) for p in named):
        return [], [], None
    if set(map(plain, table.header)) >= _EXPORT:
        raise Steered(
            f"{table.source.name} is a study's export. Its items got votes by their answers, so they are no fair input "
            "here. A study's own estimate is in its status."
        )
    yes, no, total = (
        [place for place in usual(table, [name], others) if _counts(table, place)] for name in (_YES, _NO, _TOTAL)
    )
    if len(yes) == 1 and 1 in (len(no), len(total)) and not options.positive:
        return (yes, no, None) if len(no) == 1 else (yes, [], total[0])
    if not usual(table, VOTER, others) and not options.positive and (doubt := _suspect(table, others)):
        raise doubt
    return [], [], None


def counted_votes(
    table: Table, options: VoteFileOptions, taken: Collection[int | None]
) -> tuple[Table, int, Votes] | None:
    """If it is such a table: itself, its item column and its votes."""
    others = [
        place
        for place, name in enumerate(table.header)
        if place not in taken and not (name and re.fullmatch("id|item(id)?|", last_part(name)))
    ]
    yes, no, total = _columns(table, options, others)
    if not yes:
        return None
    table, item = with_item(table, options)
    table, item = (numbered_rows(table), len(table.header)) if item is None else (table, item)

    def added(line: int, row: Row, places: list[int]) -> int:
        found = [_count(row[place]) for place in places]
        if None in found:
            place = places[found.index(None)]
            table.fail_at(line, f"{row[place][:40]!r} in {table.header[place]!r} is no count of votes; mend it.")
        return sum(count or 0 for count in found)

    by_item: dict[str, tuple[int, int]] = {}
    empty: list[str] = []
    everything = 0
    with closing(table.filled()) as rows:
        for line, row in rows:
            ayes = added(line, row, yes)
            votes = ayes + added(line, row, no) if total is None else added(line, row, [total])
            if ayes > votes or (votes and not row[item].strip()):
                table.fail_at(
                    line, "the row has more yes votes than votes." if ayes > votes else "the row has no item."
                )
            if (everything := everything + votes) > _MOST_VOTES:
                table.fail_at(line, f"the counts add up to over {_MOST_VOTES:,} votes; use a sample of the items.")
            if not votes:
                empty.append(row[item].strip())
            else:
                before = by_item.get(name := row[item].strip(), (0, 0))
                by_item[name] = before[0] + votes, before[1] + ayes
    if not by_item:
        raise InvalidInput(f"{table.source.name} holds no votes; check --yes-column.")
    votes_each, yes_each = np.array([*by_item.values()]).T
    codes = np.repeat(np.arange(len(by_item), dtype=np.int32), votes_each)
    answers = np.arange(len(codes)) - np.repeat(np.cumsum(votes_each) - votes_each, votes_each) < yes_each[codes]
    # Counts have no order, and what looks at an item's first votes must not always find its yes votes there.
    order = np.random.default_rng(0).permutation(len(codes))
    rest = f"no {listed(table, no)}" if total is None else f"of {listed(table, [total])}"
    notes, left_out = table_notes(table)
    notes.insert(0, f"Read as counts: item {table.header[item]!r}, yes {listed(table, yes)}, {rest}.")
    if set(map(plain, table.header)) >= _EXPORT:
        notes.append("This is a study's export. Its items got votes by their answers, so these figures are biased.")
    labels = {
        "yes": {listed(table, yes).strip("'"): int(yes_each.sum())},
        "no": {"the rest": int((votes_each - yes_each).sum())},
        "neither": {},
    }
    left_out |= {"empty": len(empty)} if empty else {}
    return (
        table,
        item,
        Votes(
            [*by_item],
            codes[order],
            answers[order],
            [""],
            np.zeros(len(codes), np.int32),
            left_out,
            notes,
            labels=labels,
            unanswered=[name for name in dict.fromkeys(empty) if name and name not in by_item],
        ),
    )
