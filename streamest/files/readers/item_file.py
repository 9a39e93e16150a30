"""Reads a file of items to enroll: any table with an item column, or a bare list of ids."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from operator import itemgetter

from streamest.errors import InvalidInput
from streamest.files.columns.by_name import choose, listed, matching, no_column
from streamest.files.options import FileOptions
from streamest.files.readers.opening import Data, open_table
from streamest.files.readers.scores_and_weights import MarkColumns, MarkReader
from streamest.files.shapes.item_ids import with_item
from streamest.files.shapes.reshaping import filtered
from streamest.files.tables.delimited import DelimitedTable
from streamest.files.tables.table import Table, table_notes
from streamest.study.events import Item, Wanted, item_fields

# Another script read as Windows-1252 comes out as runs like this, which labelers could not read.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}")


@dataclass(frozen=True, kw_only=True)
class ItemFileOptions(MarkColumns, FileOptions):
    """How to read a file of items.

    Parameters
    ----------
    payload_column
        The column to pass on to labelers with each request. Default: payload, if there is one. Repeat it to send
        several, as a JSON object.
    segment_column
        The column to break the estimate down by. Default: segment, if there is one.
    """

    payload_column: tuple[str, ...] = ()
    segment_column: str | None = None


class ItemFile:
    def __init__(self, table: Table, options: ItemFileOptions, study: Wanted | None) -> None:
        table, self._item = with_item(filtered(table, options.where), options)
        self._table = table
        self._fields = [choose(table, "payload", name) or 0 for name in options.payload_column]
        self._payload = self._fields[0] if self._fields else choose(table, "payload", None, "payload")
        self._segment = choose(table, "segment", options.segment_column, "segment")
        self._marks = MarkReader(
            table,
            choose(table, "score", options.score_column, "score") if study and study.scored else None,
            choose(table, "weight", options.weight_column, "weight") if study and study.weighted else None,
        )
        if study and study.weighted and self._marks.weight is None:
            raise no_column(table, "weight")
        self._unused = [
            f"The study was created without --{flag}, so {column!r} is not used."
            for flag, column in (("scored", options.score_column), ("weighted", options.weight_column))
            if column and not getattr(study, flag, False)
        ]
        if study and study.scored and self._marks.score is None:
            self._unused.append("The file has no column 'score', so these items have none; see --score-column.")
        if self._item is None and not (isinstance(table, DelimitedTable) and len(table.header) == 1):
            raise no_column(table, "item", range(len(table.header)))
        # A vote file names each item many times. Other files can be too long to remember.
        self._repeats = bool(matching(table, ".*(vote|voter|workerid|annotator(id)?|username)")) or bool(table.tool)

    def notes(self) -> list[str]:
        if self._item is None:
            first = f"Read as a list of ids, from {self._table.header[0]!r}. If that is a header, add --item-column."
        else:
            roles = {"item": self._item, "payload": self._payload, "segment": self._segment}
            roles |= {"score": self._marks.score, "weight": self._marks.weight}
            named = (f"{role} {self._table.header[place]!r}" for role, place in roles.items() if place is not None)
            more = f" The payload also has {listed(self._table, self._fields[1:])}." if len(self._fields) > 1 else ""
            first = f"Read as a table: {', '.join(named)}.{more}"
        notes, left_out = table_notes(self._table)
        return [first, *self._unused, *notes, *(f"Left out {rows:,} rows: {why}." for why, rows in left_out.items())]

    @property
    def share_read(self) -> float:
        return self._table.source.share_read

    def entries(self) -> Generator[list[str], None, None]:
        """The stream entry of each item. Can be called again, to check a file before sending it."""
        table, width = self._table, len(self._table.header)
        seen: set[str] = set()
        # A column that the file lacks reads the empty cell after each row.
        pick = itemgetter(*(width if at is None else at for at in (self._item or 0, self._payload, self._segment)))
        if self._item is None:
            yield item_fields(Item(table.header[0]))
        with closing(table.filled()) as rows:
            for line, row in rows:
                item, payload, segment = pick([*row, ""])
                if len(self._fields) > 1:
                    payload = json.dumps(
                        {table.header[place]: row[place] for place in self._fields}, ensure_ascii=False
                    )
                if table.source.fell_back and _NOT_WESTERN.search(item + payload + segment):
                    table.fail_at(line, "the text is neither UTF-8 nor Western; give its code page with --encoding.")
                if item.strip() in seen:
                    continue
                if self._repeats:
                    seen.add(item.strip())
                marks = self._marks.read(line, row)
                try:
                    yield item_fields(Item(item.strip(), payload, segment.strip(), *marks))
                except InvalidInput as error:
                    table.fail_at(line, str(error))


@contextmanager
def open_items(data: Data, options: ItemFileOptions, study: Wanted | None = None) -> Iterator[ItemFile]:
    with open_table(data, options) as table:
        yield ItemFile(table, options, study)
