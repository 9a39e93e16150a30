"""Data frames, Parquet, workbooks out, and files past the limits."""

import csv
import gzip
import json
import random
import subprocess
import sys
import tracemalloc
import warnings
import zipfile

import anyio
import msgspec
import openpyxl
import pandas
import polars
import pyarrow
import pytest

import streamest
from streamest.errors import InvalidInput
from streamest.files.readers.item_file import ItemFileOptions, open_items
from streamest.files.readers.vote_file import read_votes
from streamest.files.tables import json_stream
from streamest.files.tables.source import Source
from streamest.files.writing import write
from streamest.store.outcomes import Outcome
from tests.support.processes import run, run_json

RECORDS = [{"item": n // 3, "voter": f"w{n % 3}", "vote": None if n == 4 else n // 3 % 5 == 0} for n in range(150)]


class Dataset:
    """What is used of Hugging Face's."""

    features = column_names = ("item", "voter", "vote")

    def __iter__(self):
        return iter(RECORDS)


FORMS = {
    "dicts": lambda: RECORDS,
    "pandas": lambda: pandas.DataFrame(RECORDS),
    "pandas with floats": lambda: pandas.DataFrame(RECORDS).astype({"item": float, "vote": float}),
    "pandas with its own NA": lambda: pandas.DataFrame(RECORDS).convert_dtypes(),
    "pandas indexed": lambda: pandas.DataFrame(RECORDS).set_index(["item", "voter"]),
    "polars": lambda: polars.DataFrame(RECORDS),
    "polars lazy": lambda: polars.LazyFrame(RECORDS),
    "polars lists": lambda: polars.DataFrame(RECORDS).group_by("item", maintain_order=True).agg("voter", "vote"),
    "polars structs": lambda: (
        polars.DataFrame(RECORDS).group_by("item", maintain_order=True).agg(all=polars.struct("voter", "vote"))
    ),
    "Arrow": lambda: pyarrow.Table.from_pylist(RECORDS),
    "a dataset": lambda: Dataset(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_in_memory_gives_the_same_votes(form):
    found = read_votes(FORMS[form]())
    assert (found.items, found.voters[:3]) == ([*map(str, range(50))], ["w0", "w1", "w2"])
    assert (len(found.yes), found.yes.sum()) == (149, 30)


@pytest.mark.parametrize(
    "ids", [pandas.array([1, None, None], "Int64"), pandas.to_datetime(["2024-01-01", None, None])]
)
def test_missing_ids_are_not_one_item(ids):
    with (
        pytest.raises(InvalidInput, match="row 2"),
        open_items(pandas.DataFrame({"item": ids, "x": 1}), ItemFileOptions()) as file,
    ):
        list(file.entries())


def test_parquet_needs_no_pandas_for_nanoseconds_an_index_in_its_metadata_or_binary_ids(tmp_path):
    frame = pandas.DataFrame({"vote": [1, 0] * 1500, "hash": [n.to_bytes(2) for n in range(0xF000, 0xF000 + 3000)]})
    frame["at"] = pandas.to_datetime(range(3000), unit="ns")
    frame["ats"] = [[moment] for moment in frame["at"]]
    frame.index = pandas.RangeIndex(10, 6010, 2, name="item")
    frame.to_parquet(path := tmp_path / "votes")
    code = f"""
import sys
class NoPandas:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ImportError
sys.meta_path.insert(0, NoPandas())
from streamest.files.readers.vote_file import VoteFileOptions, read_votes
print(read_votes({str(path)!r}).items[-1], len(read_votes({str(path)!r}, VoteFileOptions(item_column="hash")).items))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "6008 3000\n"


def test_reading_leaves_the_callers_limit_on_csv_fields_alone(tmp_path):
    (path := tmp_path / "votes.csv").write_text(f"item,vote,text\n1,yes,{'x' * 200_000}\n")
    before = csv.field_size_limit(1000)
    try:
        assert (read_votes(path).items, csv.field_size_limit()) == (["1"], 1000)
    finally:
        csv.field_size_limit(before)


def test_the_call_gives_what_the_command_gives_for_parquet(tmp_path):
    frame, truth = (
        pandas.DataFrame(RECORDS),
        pandas.DataFrame({"item": range(0, 50, 3), "gold": [n % 5 == 0 for n in range(0, 50, 3)]}),
    )
    frame.to_parquet(tmp_path / "votes"), truth.to_parquet(tmp_path / "truth")
    found = streamest.estimate(frame, truth=truth, item_column="item", confidence=0.9)
    assert msgspec.to_builtins(found) == run_json(
        "estimate", tmp_path / "votes", "--truth", tmp_path / "truth", "--confidence", 0.9
    )
    assert "with 90% confidence" in str(found)
    (tmp_path / "votes").write_bytes((tmp_path / "votes").read_bytes()[:-20])
    with pytest.raises(InvalidInput, match="no readable Parquet"):
        streamest.estimate(tmp_path / "votes")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (7, {}, "give a path"),
        ([], {}, "is empty"),
        (RECORDS, {"postive": "x"}, "'postive' is no option"),
        ([{"id": n, "label": "ab"[n % 3 == 0]} for n in range(9)], {}, r"LABEL may be 'a' \(6×\); 'b'"),
    ],
)
def test_the_call_refuses_in_its_own_terms(data, options, message):
    with pytest.raises(InvalidInput, match=message):
        streamest.estimate(data, **options)


def test_the_package_loads_nothing_heavy_and_needs_no_frame_library():
    program = f"""import sys, streamest
assert "numpy" not in sys.modules
sys.modules.update(dict.fromkeys(["pandas", "polars", "pyarrow"]))
print(streamest.estimate({RECORDS}).votes)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "149\n"


@pytest.mark.parametrize(
    ("start", "piece", "message"),
    [
        ("", "x", "header is longer"),
        ("item,vote\n1,", "x", "longer than 16 MiB"),
        ('item,vote\n1,"', "x" * 99 + "\n", "longer than 16 MiB"),
        ("item,vote\n" + "1,1\n" * 5000, "ab,", "longer than 16 MiB"),
        ("item,vote\n" + "1,1\n" * 5000, '"a\n",', "over 50,000 cells"),
        ("item,vote\n" + "1,1\n" * 5000, '5" a,' + "b," * 50_000 + "\n", "over 50,000 cells"),
        ("item,vote\n", "1," + "x" * 500_000 + "\n", "free text"),
        ('{"item": 1, "vote": "', "x", "past 16 MiB"),
        ('[{"item": 1, "vote": [', "1,", "half a million values"),
        ('{"item": 1, "vote": ', "[", "nested too deeply"),
    ],
    ids=lambda value: value[:16],
)
@pytest.mark.sampled(5)
def test_an_endless_row_is_refused_early(tmp_path, monkeypatch, start, piece, message):
    # It stands for a plain file of that size.
    monkeypatch.setattr(Source, "_check_gzip", lambda self: None)
    block = gzip.compress((piece * (2**20 // len(piece))).encode())
    (path := tmp_path / "bomb.gz").write_bytes(gzip.compress(start.encode()) + block * 1024)
    tracemalloc.start()
    with pytest.raises(InvalidInput, match=message):
        read_votes(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6


def test_nesting_past_the_limit_is_refused_and_a_large_document_is_read_in_parts(tmp_path, monkeypatch):
    (path := tmp_path / "votes.json").write_text('{"item": 1, "vote": 1, "more": ' + "[" * 51 + "]" * 51 + "}")
    with pytest.raises(InvalidInput, match="past 50 levels"):
        read_votes(path)
    monkeypatch.setattr(json_stream, "LONGEST_ROW", 2**17)
    many = [{"item": n // 3, "vote": n % 2} for n in range(21_000)]
    for document in ({"version": 2, "rows": many}, {f"d{n}": [n % 2, 1 - n % 2, n % 2] for n in range(20_000)}):
        path.write_text(json.dumps(document))
        found = read_votes(path)
        assert 2 * found.yes.sum() == len(found.yes) == 3 * len(found.items) > 20_000


def workbook_with(path, change):
    book = openpyxl.Workbook()
    for row in (["item", "vote"], ["a", 1], ["b", 0]):
        book.active.append(row)
    book.save(plain := path.with_suffix(".zip"))
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return path


def test_a_workbook_prints_no_warnings_and_a_huge_cell_in_one_is_refused(tmp_path):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    path = workbook_with(tmp_path / "votes.xlsx", lambda sheet: sheet.replace(b"</worksheet>", extension))
    with warnings.catch_warnings(record=True, action="always") as shown:
        assert read_votes(path).items == ["a", "b"]
    assert not [warning for warning in shown if "openpyxl" in warning.filename]
    workbook_with(
        path,
        lambda sheet: sheet.replace(
            b"<v>1</v>", b"<v>" + random.Random(0).randbytes(2**21 + 2**17).hex().encode() + b"</v>"
        ),
    )
    with pytest.raises(InvalidInput, match="a row takes over"):
        read_votes(path)


def test_an_exported_workbook_keeps_text_as_text(tmp_path):
    async def rows():
        for item in ("=1+1", "007", "#N/A", "a\x01b"):
            yield Outcome(
                1, item, "", "finished", True, 1, 1, 0.5, 0, "y", ["ann"], None, None, "", "", None, 1, 0, False
            )

    assert anyio.run(write, Outcome, rows(), tmp_path / "out.xlsx", "xlsx") == 4
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["B"]
    assert [cell.value for cell in cells] == ["item", "=1+1", "007", "#N/A", "a_x0001_b"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_export_writes_the_format_that_the_name_says_or_refuses(tmp_path):
    run_json("create", "s", "--budget", 100)
    run_json("export", "s", tmp_path / "out.xlsx")
    assert next(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[:2] == ("order", "item")
    assert run("export", "s", tmp_path / "out.parquet").returncode == 2
    assert not (tmp_path / "out.parquet").exists()
