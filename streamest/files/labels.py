"""What a cell in a vote column means."""

import re
from collections.abc import Collection
from enum import IntEnum

_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null")


class Meaning(IntEnum):
    NO = 0
    YES = 1
    EMPTY = 2
    SKIPPED = 3
    UNKNOWN = 4


def spelling(label: str) -> str:
    """Letter case, spaces and a spreadsheet's 1.0 or 1,00 make no difference."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", label.strip().casefold())


class Labels:
    def __init__(self, positive: Collection[str] = (), aliases: dict[str, str] | None = None) -> None:
        self.positive = {spelling(label) for label in positive}
        self._aliases = aliases or {}

    def meaning(self, label: str) -> Meaning:
        word = spelling(label)
        if word in self.positive:
            return Meaning.YES
        word = self._aliases.get(word, word)
        if word in _MISSING:
            return Meaning.EMPTY
        if word in ("skip", "skipped"):
            return Meaning.SKIPPED
        if self.positive:
            return Meaning.NO
        return Meaning.YES if word in _YES else Meaning.NO if word in _NO else Meaning.UNKNOWN

    def look_like_votes(self, cells: Collection[str]) -> bool:
        """Mostly, so that one bad cell is reported with its line and does not hide the column."""
        meanings = [self.meaning(cell) for cell in cells]
        if self.positive:
            return Meaning.YES in meanings
        return bool(cells) and meanings.count(Meaning.UNKNOWN) * 10 <= len(cells) and min(meanings) <= Meaning.YES
