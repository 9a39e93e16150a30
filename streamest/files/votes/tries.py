"""What an evaluation log says beyond yes and no: part credit, and tries that ended in an error."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamest.files.cells.labels import spelling
from streamest.files.columns.by_name import matching
from streamest.files.shapes.layout import Layout
from streamest.files.tables.table import Table
from streamest.files.votes.encoded import read_columns
from streamest.files.votes.recorded import Votes
from streamest.rules.bernstein import Floats


def _credit(layout: Layout, whole: Table, rows: NDArray[np.intp]) -> Floats | None:
    """If the tool's own figure counts some try as neither 0 nor 1."""
    if not (layout.tool and layout.tool.credit) or len(layout.votes) > 1:
        return None
    texts, codes = read_columns(whole, layout.votes)[layout.votes[0]].ids()
    used, places = np.unique(codes[rows], return_inverse=True)
    try:
        values = np.array([layout.tool.credit(spelling(texts[code])) for code in used.tolist()])
    except ValueError:
        return None
    return values[places] if ((values >= 0) & (values <= 1)).all() and (values % 1).any() else None


def as_tries(made: Votes, layout: Layout, whole: Table, rows: NDArray[np.intp]) -> Votes:
    """`whole` has the votes as they were written, and `rows` are those that were counted."""
    errors = 0
    for place in matching(whole, "errored"):
        column = read_columns(whole, [place])[place]
        errors += int((column.codes()[rows] == column.numbers.get("true", -1))[~made.yes].sum())
    return replace(made, tries=True, credit=_credit(layout, whole, rows), errors=errors)
