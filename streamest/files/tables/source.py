"""A file or standard input as text that can be read more than once: unpacked and decoded."""

import codecs
import gzip
import io
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum
from pathlib import Path
from typing import IO, cast

from streamest.answer.spelling import verbatim
from streamest.errors import InvalidInput
from streamest.study.setup.vocabulary import spelled

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_IN_MEMORY = 32 * 2**20
# A file may unpack to this many bytes or cells, and so many more for each of its own bytes. Real ones stay far below.
_ANY_FILE, TIMES_ITS_SIZE = 4 * 2**20, 250
_code_page_bytes = 0


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    global _code_page_bytes
    if not isinstance(error, UnicodeDecodeError):
        raise error
    _code_page_bytes += 1
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("streamest-1252", _as_windows_1252)


class Source:
    def __init__(self, name: str, raw: IO[bytes], encoding: str | None) -> None:
        # Rows from Python may hold the members of an enum.
        self.member_text: Callable[[Enum], str] = spelled
        self.name, self._raw = name, raw
        self._size = max(raw.seek(0, io.SEEK_END), 1)
        raw.seek(0)
        self._packed, self._size_unpacked = raw.read(2) == b"\x1f\x8b", 0
        with self.reading():
            self.head = self.bytes().read(4096)
            if self._packed:
                self._check_gzip()
        self.encoding = encoding or self._marked_encoding()
        self._fallbacks_before = _code_page_bytes

    def _check_gzip(self) -> None:
        """It holds the limit all along, so that a large file is refused as quickly as a small one."""
        unpacked, size = self.bytes(), 0
        while block := unpacked.read(2**20):
            self.check_unpacked(size := size + len(block), packed=self._raw.tell())
        self._size_unpacked = size

    def check_unpacked(self, size: int, times: int = TIMES_ITS_SIZE, packed: int | None = None) -> None:
        if size > _ANY_FILE + times * (packed or self._size):
            raise InvalidInput(
                f"{self.name} unpacks to over {times:,} times its size; if that is right, give it as plain CSV or JSON."
            )

    def check_cells(self, cells: int) -> None:
        """Empty cells take no room in a file, and as much time as any others. Data in memory has no size."""
        if self.head and cells > _ANY_FILE + TIMES_ITS_SIZE * max(self._size, self._size_unpacked):
            raise InvalidInput(
                f"{self.name} has over {TIMES_ITS_SIZE} cells for each of its bytes, as its rows are very wide or "
                "nearly empty; delete the stray columns, or write a row for each vote."
            )

    def _marked_encoding(self) -> str | None:
        for mark, name in _MARKS:
            if self.head.startswith(mark):
                return name
        # Without a mark, UTF-16 shows as a zero in every other byte.
        for name, zeros in (("utf-16-le", self.head[1::2]), ("utf-16-be", self.head[::2])):
            if zeros and zeros.count(0) > len(zeros) / 2:
                return name
        return None

    @property
    def fell_back(self) -> bool:
        """Whether bytes that are not UTF-8 were read as Windows-1252."""
        return _code_page_bytes > self._fallbacks_before

    @property
    def share_read(self) -> float:
        return self._raw.tell() / self._size

    def bytes(self) -> IO[bytes]:
        self._raw.seek(0)
        return cast(IO[bytes], gzip.GzipFile(fileobj=self._raw, mode="rb")) if self._packed else self._raw

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError as error:
            raise InvalidInput(f"{self.name} is not valid {self.encoding} ({error}); give --encoding.") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InvalidInput(f"cannot read {self.name} ({error}); it may be cut short, so export it again.") from None

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """From the start. Only one of these may be in use at a time."""
        errors = "strict" if self.encoding else "streamest-1252"
        encoding = "utf-8-sig" if codecs.lookup(self.encoding or "utf-8").name == "utf-8" else self.encoding
        text = io.TextIOWrapper(self.bytes(), encoding, errors, newline="")
        try:
            with self.reading():
                yield text
        finally:
            if not text.closed:
                text.detach()


@contextmanager
def open_source(path: str | Path, encoding: str | None = None) -> Iterator[Source]:
    """`-` is standard input."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InvalidInput(f"--encoding {encoding} is unknown; use a name such as utf-8 or cp1251.") from None
    with ExitStack() as stack:
        try:
            raw: IO[bytes] = sys.stdin.buffer if str(path) == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InvalidInput(f"cannot open {verbatim(str(path))} ({error.strerror}); check the path.") from None
        if str(path) == "-" or not raw.seekable():
            try:
                shutil.copyfileobj(raw, copy := stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY)))
            except OSError as error:
                raise InvalidInput(
                    f"piped input over {_IN_MEMORY >> 20} MiB needs a temporary folder to write to ({error.strerror}); "
                    "name one in TMPDIR, or give a file."
                ) from None
            raw = copy
        yield Source("standard input" if str(path) == "-" else verbatim(str(path)), raw, encoding)
