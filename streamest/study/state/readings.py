"""How far each source has been read. It is stored in the commit that applies the entries, so each counts once."""

from typing import Self

from msgspec import Struct

from streamest.study.setup.source import Source

# The recent counts follow about this many entries.
_RECENT = 1000
_LAST_SEQUENCE = 2**64 - 1


class Reading(Struct):
    source: Source
    # The id of the last entry that was applied.
    position: str
    # It gives the entries from the first of these times on, and before the second. They are in milliseconds.
    starts: int
    ends: int | None = None
    # How many entries had ever been added to the stream up to the position, once that is known.
    added: int | None = None
    entries: int = 0
    ignored: int = 0
    unreadable: int = 0
    # Of the entries that were not ignored, these are the recent ones and the unreadable among them.
    recent: tuple[float, float] = (0.0, 0.0)
    # Every entry before this time has been applied, and the next says whether no later one was waiting then.
    read_to: float = 0.0
    caught_up: bool = False
    last_entry_at: float | None = None
    # Why the stream cannot be read.
    problem: str = ""

    @classmethod
    def from_time(cls, source: Source, starts: int) -> Self:
        return cls(source, f"{starts - 1}-{_LAST_SEQUENCE}" if starts else "0-0", starts, read_to=starts / 1000)

    @property
    def given(self) -> int:
        return self.entries - self.ignored - self.unreadable

    @property
    def unreadable_share(self) -> float:
        return self.recent[1] / self.recent[0] if self.recent[0] else 0.0

    def count(self, entries: int, ignored: int, unreadable: int) -> None:
        self.entries += entries
        self.ignored += ignored
        self.unreadable += unreadable
        kept = (1 - 1 / _RECENT) ** (entries - ignored)
        self.recent = kept * self.recent[0] + entries - ignored, kept * self.recent[1] + unreadable
