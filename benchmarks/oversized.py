"""Small files that unpack to a great deal. Each is refused or read in about the time and memory of an ordinary one.

Run it with `python -m benchmarks.oversized`.
"""

import gzip
import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet

if sys.version_info >= (3, 14):
    import zipfile as zstd_zipfile
else:
    from backports.zstd import zipfile as zstd_zipfile


def workbook(part: str = "", before: bytes = b"", added: bytes = b"") -> bytes:
    book, plain, made = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["item", "vote"], ["a", 1], ["b", 0]):
        book.worksheets[0].append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(made, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(before, added + before) if name.endswith(part) else old.read(name)
            )
    return made.getvalue()


def sheet(rows: str) -> bytes:
    return workbook("sheet1.xml", b"</sheetData>", rows.encode())


def log(entry: str, entries: int) -> bytes:
    made, start = io.BytesIO(), {"id": 1, "epoch": 1, "scores": {"match": {"value": "C"}}}
    with zstd_zipfile.ZipFile(made, "w", zstd_zipfile.ZIP_ZSTANDARD) as archive:
        archive.writestr("samples/1_epoch_1.json", f'{json.dumps(start)[:-1]}, "events": [{f"{entry}," * entries}0]}}')
    return made.getvalue()


def parquet(rows: int, text: str = "", listed: int = 0) -> bytes:
    zeros = np.zeros(rows, np.int8)
    columns = {"item": zeros, "vote": zeros, "text": pyarrow.DictionaryArray.from_arrays(zeros, [text])}
    columns["list"] = pyarrow.ListArray.from_arrays(listed * np.arange(rows + 1), np.zeros(listed * rows, np.int8))
    pyarrow.parquet.write_table(pyarrow.table(columns), made := io.BytesIO(), compression="zstd", store_schema=False)
    return made.getvalue()


# Each file's name, what makes it, and words of its refusal. One without any is read.
FILES: dict[str, tuple[Callable[[], bytes], str]] = {
    "ordinary.xlsx": (workbook, ""),
    "last_row.xlsx": (lambda: sheet('<row r="1048576"/>'), ""),
    "row_two_billion.xlsx": (lambda: sheet('<row r="2000000000"/>'), "a row past 1,048,576"),
    "column_xfd.xlsx": (
        lambda: sheet("".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(4, 5000))),
        "250 cells for each of its bytes",
    ),
    "many_styles.xlsx": (lambda: workbook("styles.xml", b"</cellXfs>", b"<xf/>" * 12_000_000), "250 times its size"),
    "fewer_styles.xlsx": (lambda: workbook("styles.xml", b"</cellXfs>", b"<xf/>" * 500_000), "over 300,000 parts"),
    "long_list.eval": (lambda: log("0", 40_000_000), "1,000 times its size"),
    "shorter_list.eval": (lambda: log('["\\"]"]', 500_000), ""),
    "empty_lines.csv.gz": (
        lambda: gzip.compress(b"item,vote\n1,1\n") + gzip.compress(b"\n" * 2**20) * 1000,
        "250 times",
    ),
    "own_keys.jsonl": (
        lambda: "\n".join(f'{{"item":{n},"v{n}":1}}' for n in range(40_000)).encode(),
        "250 cells for each of its bytes",
    ),
    "like_rows.parquet": (lambda: parquet(3_000_000), "1,000 times its size"),
    "one_long_text.parquet": (lambda: parquet(3000, "x" * 2**20), "1,000 times its size"),
    "one_long_list.parquet": (lambda: parquet(1, listed=10_000_000), "1,000 times its size"),
}


def main() -> None:
    print("| file | kB | outcome | time over the first's | memory over the first's |\n| --- | --- | --- | --- | --- |")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory begins at its parent's, so another process makes the files.
        subprocess.run([sys.executable, "-m", __spec__.name, folder], check=True)
        for path in (Path(folder, name) for name in FILES):
            command = [sys.executable, "-m", "streamest", "estimate", str(path), "--panel", "1"]
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, used = os.wait4(child.pid, 0)
            seconds, memory = used.ru_utime + used.ru_stime, used.ru_maxrss / 1000
            first = first or (seconds, memory)
            figures = f"{seconds / first[0]:.1f} ({seconds:.1f} s) | {memory / first[1]:.1f} ({memory:.0f} MB)"
            print(
                f"| {path.name} | {path.stat().st_size / 1000:,.0f} | {'refused' if status else 'read'} | {figures} |"
            )


if __name__ == "__main__":
    if sys.argv[1:]:
        for name, (make, _) in FILES.items():
            Path(sys.argv[1], name).write_bytes(make())
    else:
        main()
