"""Finds the header among a table's first rows: below a title, above further header rows, or not there at all."""

import re
from collections.abc import Collection
from typing import NamedTuple

from streamest.files.cells.labels import Labels, Meaning, spelling
from streamest.files.tables.table import Row, is_blank, plain

HEAD_ROWS = 60
_HEADER_WITHIN, _MOST_EXTRA = 30, 3
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


class Head(NamedTuple):
    # How many of its names are known ones, and how many are filled in. Both tell which reading is the best.
    known: int
    filled: int
    names: Row
    # The rows before the first one of data.
    above: int
    notes: list[str]
    missing: bool = False


def _column(rows: list[Row], place: int) -> list[str]:
    return [word for row in rows if place < len(row) and (word := spelling(row[place][:200]))]


def _is_data(row: Row, below: list[Row]) -> bool:
    """Whether its cells are like those below them. Numbers in a run from 0 or 1 are a data frame's names."""
    cells, labels = [spelling(cell[:200]) for cell in row], Labels()
    numbers = [cell for cell in cells if cell]
    if len(numbers) > 2 and any(numbers == [str(start + n) for n in range(len(numbers))] for start in (0, 1)):
        return False
    columns = [(cell, _column(below, place)) for place, cell in enumerate(cells[:200]) if cell]
    votes = [(cell, column) for cell, column in columns if labels.look_like_votes(column)]
    if votes:
        # "yes" above 0 and 1 is a name.
        return all(
            labels.meaning(c) is not Meaning.UNKNOWN and c.isdigit() == column[0].isdigit() for c, column in votes
        )
    # A header that is repeated, as in joined files, is never repeated in part.
    others = [other for other in below if other != row]
    again = (cell in _column(others, place) for place, cell in enumerate(cells[:200]) if cell)
    return 2 * sum(again) >= len(columns)


def _is_more_header(row: Row, names: Row, below: list[Row]) -> bool:
    """As survey tools add: the names again, the questions' wording, or ids."""
    filled = [(place, cell.strip()) for place, cell in enumerate(row[: len(names)]) if cell.strip()]
    texts = [(plain(cell), plain(names[place])) for place, cell in filled if Labels().meaning(cell) is Meaning.UNKNOWN]
    echoes = sum(cell == name and not _NUMBER.fullmatch(cell) for cell, name in texts)
    words = [
        cell
        for place, cell in filled
        if len(column := _column(below, place)) > 1
        and (all(map(_NUMBER.fullmatch, column)) or Labels().look_like_votes(column))
        and not _NUMBER.fullmatch(cell)
        and Labels().meaning(cell) is Meaning.UNKNOWN
        and not Labels().look_like_votes(re.split(r"[,;|]", cell))
    ]
    return 2 * echoes >= max(len(filled), 3) or len(words) > 1 or any(echoes or cell.endswith("?") for cell in words)


def _ends_a_survey_header(row: Row) -> bool:
    """Qualtrics' ids, or SurveyMonkey's kinds of answer. These need no rows below to show what they are."""
    cells = [plain(cell[:200]) for cell in row]
    kinds = bool({"response", "openendedresponse"} & set(cells)) and len(cells) > 3 and not any(cells[:3])
    return kinds or any(cell.startswith('{"importid"') for cell in cells)


def find_header(rows: list[Row], known: Collection[str]) -> Head:
    filled = [0 if is_blank(row) else sum(bool(cell.strip()) for cell in row) for row in rows]
    if not (widest := max(filled, default=0)):
        return Head(0, 0, [], 0, [])
    names = [sum(plain(cell[:200]) in known for cell in row) for row in rows[:_HEADER_WITHIN]]
    place = next((at for at, count in enumerate(names) if count and filled[at] * 3 > widest), None)
    if place is None:
        width = max(map(len, rows))
        first = next(at for at, row in enumerate(rows) if filled[at] and (2 * len(row) > width or filled[at] == widest))
        place = next((at for at, count in enumerate(filled) if count * 3 > widest * 2), first)
        # A lone column is taken to have a name, unless that comes again and again.
        is_a_label = width == 1 and rows.count(rows[first]) > _MOST_EXTRA
        for start in (first, place) if width > 1 or is_a_label else ():
            if is_a_label or _is_data(rows[start], rows[start + 1 :]):
                notes = ["The file has no header, so its columns go by their numbers.", *_title(rows[:start])]
                return Head(0, widest, [str(n + 1) for n in range(width)], start, notes, missing=True)
    extra_rows = enumerate(rows[place + 1 : place + 1 + _MOST_EXTRA], place + 2)
    above = max((end for end, row in extra_rows if _ends_a_survey_header(row)), default=place + 1)
    data = rows[place + 1 + _MOST_EXTRA :] or rows[-1:]
    while above <= place + _MOST_EXTRA and above < len(rows) - 1 and _is_more_header(rows[above], rows[place], data):
        above += 1
    extra = [f"Passed over {above - place - 1} more rows of the header."] if above > place + 1 else []
    return Head(sum(names[place : place + 1]), filled[place], rows[place], above, _title(rows[:place]) + extra)


def _title(rows: list[Row]) -> list[str]:
    lines = [" ".join(row).strip() for row in rows if not is_blank(row)]
    return [f"Passed over {len(lines)} rows above the table, from {lines[0][:40]!r}."] if lines else []
