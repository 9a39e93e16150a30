"""The order in which a file's rows were submitted, for --latest."""

import re
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from streamest.files.columns.by_name import usual
from streamest.files.tables.table import Table
from streamest.files.votes.encoded import read_columns

_NAMES = (
    "(updated|modified|edited)(at|on|time)?",
    "(submit|submitted|submission|finished|completed|answered)(at|on|time|date)|.*:submitted|enddate",
    "timestamp|created(at|on)?|datetime|date|time",
)
# As Mechanical Turk writes it, with the hours of its two zones behind UTC.
_TURK, _ZONES = re.compile(r"\w{3} (\w{3} \d+ [\d:]+) (P[SD]T) (\d{4})"), {"PST": "-0800", "PDT": "-0700"}


def _moment(text: str) -> float:
    """A row without a time comes first. A small number is rather a duration."""
    if not text:
        return -np.inf
    if re.fullmatch(r"\d{9,19}(\.\d+)?", text):
        return float(text)
    if turk := _TURK.fullmatch(text):
        return datetime.strptime(f"{turk[1]} {turk[3]} {_ZONES[turk[2]]}", "%b %d %H:%M:%S %Y %z").timestamp()
    moment = datetime.fromisoformat(text.removesuffix(" UTC"))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def newest_first(table: Table, rows: NDArray[np.intp]) -> tuple[NDArray[np.intp], str]:
    """Places in `rows`, and how they were ordered."""
    for place in (place for names in _NAMES for place in usual(table, [names])[:3] if table.values(place)):
        texts, codes = read_columns(table, [place])[place].ids()
        try:
            moments = np.array([_moment(text) if text != table.header[place] else -np.inf for text in texts])
        except ValueError:
            continue
        return np.argsort(moments[codes[rows]], kind="stable")[::-1], f"by {table.header[place]!r}"
    return np.arange(len(rows))[::-1], "in the file's order, as no column has times such as 2024-01-31 10:00"
