"""Data frames, Arrow tables and Parquet files as a table. None of their libraries is needed until one is read."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.tables.json_objects import cell
from streamest.files.tables.json_stream import TOO_DEEP
from streamest.files.tables.source import Source
from streamest.files.tables.table import LONGEST_ROW, Numbered, Table

# Columns that repeat themselves pack far better than rows do.
_TIMES_ITS_SIZE = 1000
# A row counts for this many bytes at least, however few cells it has.
_LEAST_ROW = 100
_PROBE = 4


def _table(source: Source, names: Iterable[Any], rows: Callable[[], Iterator[Iterable[Any]]]) -> Table:
    def numbered() -> Numbered:
        for number, row in enumerate(rows(), 1):
            try:
                yield number, [cell(value, source.member_text) for value in row]
            except RecursionError:
                raise InvalidInput(f"{source.name}, row {number}: {TOO_DEEP}.") from None

    return Table(source, [*map(str, names)], numbered, "row")


def is_frame(data: Any) -> bool:
    if not hasattr(type(data), "columns"):
        return False
    import narwhals.stable.v2 as narwhals

    return isinstance(narwhals.from_native(data, pass_through=True), narwhals.DataFrame | narwhals.LazyFrame)


def is_dataset(data: Any) -> bool:
    """Hugging Face's, which gives a dict for each row."""
    return hasattr(type(data), "features") and hasattr(type(data), "column_names")


def _arrow_values(column: Any) -> Iterable[Any]:
    """Python's times hold no nanoseconds, and without pandas pyarrow refuses to drop them."""
    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError):
        if column.type.num_fields:
            return [str(column.slice(place, 1)) for place in range(len(column))]
        return list(column.cast("string").to_pylist())


def _arrow_table(source: Source, schema: Any, batches: Callable[[], Iterable[Any]]) -> Table:
    """pandas keeps an index that counts evenly only in the metadata."""
    try:
        indexes = (schema.pandas_metadata or {}).get("index_columns", ())
        ranges = {
            str(index["name"]): (int(index["start"]), int(index["step"]))
            for index in indexes
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
    except (ValueError, KeyError, TypeError, AttributeError):
        ranges = {}

    def rows() -> Iterator[Iterable[Any]]:
        counters = [count(*each) for each in ranges.values()]
        for batch in batches():
            # The columns end first, so that no counter loses a number.
            yield from zip(*map(_arrow_values, batch.columns), *counters, strict=False)

    return _table(source, [*schema.names, *ranges], rows)


def named_rows(data: Any) -> list[dict[str, Any]]:
    import narwhals.stable.v2 as narwhals

    frame = narwhals.from_native(data)
    return list((frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame).iter_rows(named=True))


def frame_table(source: Source, data: Any) -> Table:
    import narwhals.stable.v2 as narwhals

    try:
        frame = narwhals.from_native(data)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        # A pandas index that says more than the row's place is a column like any other.
        index = narwhals.maybe_get_index(frame)
        if index is not None and (any(index.names) or index.dtype.kind not in "iu"):
            frame = narwhals.from_native(frame.to_native().reset_index(drop=set(index.names) <= set(frame.columns)))
    except (TypeError, ValueError) as error:
        raise InvalidInput(
            f"cannot read a {type(data).__name__} ({str(error).splitlines()[0][:120]}); give a path, a list of "
            "dicts, or a pandas, polars or Arrow table."
        ) from None
    if frame.implementation.is_pyarrow():
        return _arrow_table(source, frame.to_native().schema, lambda: frame.to_native().to_batches(1000))
    return _table(source, frame.columns, frame.iter_rows)


def parquet_table(source: Source) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InvalidInput(f"{source.name} is Parquet, which needs pyarrow; run: pip install pyarrow") from None

    def unreadable(error: Exception) -> InvalidInput:
        return InvalidInput(f"{source.name} is no readable Parquet file ({str(error)[:200]}); export it again.")

    def batches() -> Iterator[Any]:
        try:
            # A text that many rows share is stored once, so only reading shows how large a row is.
            first = next(file.iter_batches(_PROBE, use_threads=False), None)
            largest, size = max(row_bytes, first.nbytes // _PROBE if first else 0), 0
            for batch in file.iter_batches(max(1, min(1000, LONGEST_ROW // (largest + 1))), use_threads=False):
                source.check_unpacked(size := size + batch.nbytes, _TIMES_ITS_SIZE)
                batch.validate(full=True)
                yield batch
        except InvalidInput:
            raise
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise unreadable(error) from None

    try:
        file = pyarrow.parquet.ParquetFile(source.bytes())
        groups = [*map(file.metadata.row_group, range(file.num_row_groups))]
        values = sum(group.column(place).num_values for group in groups for place in range(group.num_columns))
        unpacked = max(sum(group.total_byte_size for group in groups), 8 * values, _LEAST_ROW * file.metadata.num_rows)
        row_bytes = max((group.total_byte_size // max(group.num_rows, 1) for group in groups), default=0)
        schema = file.schema_arrow
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise unreadable(error) from None
    if row_bytes > LONGEST_ROW:
        raise InvalidInput(f"{source.name} has rows of over 16 MiB; leave out the large columns.")
    source.check_unpacked(unpacked, _TIMES_ITS_SIZE)
    return _arrow_table(source, schema, batches)
