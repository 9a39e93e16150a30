"""The other ways to read a vote column: as a judge's verdicts, as scores against a limit, or as named labels."""

import operator
import re
from collections.abc import Callable, Collection, Iterable

from streamest.files.cells.labels import Labels, Meaning, spelling
from streamest.files.cells.members import as_in_cells
from streamest.files.cells.verdicts import OPPOSITES, verdict_in
from streamest.files.options import VoteFileOptions
from streamest.study.setup.choices import Choices

UNCLEAR = "(unclear) "
_WORDS = dict.fromkeys(OPPOSITES, "yes") | dict.fromkeys(OPPOSITES.values(), "no")
_NUMBER = r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d{1,3})?) ?(%?)"
_LIMIT = re.compile(rf"([<>]=?) ?{_NUMBER}")
_TESTS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
_MOST_UNCLEAR, _LONGEST_NAME = 50, 100


class Verdicts(Labels):
    """Yes and no as judges write them. Among such replies, one that does not say is neither."""

    def _of_cell(self, label: str) -> Meaning:
        if label.startswith(UNCLEAR):
            return Meaning.SKIPPED
        word = None if spelling(label) in self._given else verdict_in(label)
        if word is None:
            return super()._of_cell(label)
        return self._of_word(word if self.positive else _WORDS[word])

    def _is_worded(self, cell: str) -> bool:
        return spelling(cell) not in _WORDS and verdict_in(cell) is not None

    def look_like_votes(self, cells: Collection[str]) -> bool:
        if super().look_like_votes(cells):
            return True
        some = [*cells][:100]
        return not self.positive and any(map(self._is_worded, some)) and self._mostly_clear(some)

    def _mostly_clear(self, cells: Collection[str]) -> bool:
        return 2 * sum(verdict_in(cell) is not None for cell in cells) > len(cells)

    def shortener(self, cells: Collection[str]) -> Callable[[str], str] | None:
        if not (any(map(self._is_worded, set(cells))) and self._mostly_clear(cells)):
            return None
        unclear, plain = set[str](), Labels(aliases=self._aliases)

        def short(cell: str) -> str:
            if spelling(cell) in self._given:
                return cell
            if word := verdict_in(cell):
                return word
            if plain.meaning(cell) is not Meaning.UNKNOWN:
                return cell
            start = " ".join(cell.split())[:60]
            unclear.update([start] if len(unclear) < _MOST_UNCLEAR else [])
            return UNCLEAR + (start if start in unclear else "other replies")

        return short


def _value(digits: str, percent: str) -> float:
    return float(digits.replace(",", ".")) / (100 if percent else 1)


class Scores(Labels):
    """Numbers, which are yes if they pass any of the limits, such as >=0.5."""

    wanted = "a number"

    def __init__(self, limits: Collection[str], negative: Collection[str], skip: Collection[str]) -> None:
        self._yes = " or ".join(limits)
        super().__init__([self._yes], negative=[*negative, f"not {self._yes}"], skip=skip)
        self.positive = set()
        found = filter(None, (_LIMIT.fullmatch(spelling(limit)) for limit in limits))
        self._limits = [(_TESTS[limit[1]], _value(limit[2], limit[3])) for limit in found]

    def _of_cell(self, label: str) -> Meaning:
        word = spelling(label)
        if word not in self._given and (number := re.fullmatch(_NUMBER, word)):
            return Meaning(any(test(_value(*number.groups()), limit) for test, limit in self._limits))
        other = self._of_word(word)
        return other if word in self._given or other > Meaning.YES else Meaning.UNKNOWN

    def shortener(self, cells: Collection[str]) -> Callable[[str], str] | None:
        words = {Meaning.YES: self._yes, Meaning.NO: f"not {self._yes}"}
        return (lambda cell: words.get(self.meaning(cell), cell)) if len(set(cells)) > 12 else None


class NamedLabels(Labels):
    """Only these labels are answers. Yes stands for those that count for the headline."""

    def __init__(self, choices: Choices, skip: Collection[str] = ()) -> None:
        super().__init__(skip=skip)
        self._choices, self.wanted = choices, ("one of " if not choices.scale else "") + choices.words.listed

    def _letter(self, label: str) -> str | None:
        letters = map(self._choices.words.letter_of, (label, spelling(label), label.strip().removeprefix("'")))
        return next((letter for letter in letters if letter and letter in self._choices.letters), None)

    def number(self, label: str) -> int:
        return self._choices.letters.find(self._letter(label) or "?")

    def _of_cell(self, label: str) -> Meaning:
        if spelling(label) not in self._given and (letter := self._letter(label)):
            return Meaning(self._choices.is_yes(letter))
        other = self._of_word(spelling(label))
        return other if other > Meaning.YES else Meaning.UNKNOWN


def labels_for(options: VoteFileOptions, aliases: dict[str, str] | None = None, cells: Iterable[str] = ()) -> Labels:
    """A limit such as <5 is a label like any other if one of the `cells` says just that."""
    short = {cell for cell in cells if len(cell) < _LONGEST_NAME}
    yes, no, skip = (as_in_cells(labels, short) for labels in (options.positive, options.negative, options.skip))
    positive = {spelling(label) for label in yes}
    if options.choices.multiclass:
        return NamedLabels(options.choices, skip)
    if positive and all(map(_LIMIT.fullmatch, positive)) and not any(spelling(c) in positive for c in short):
        return Scores(yes, no, skip)
    kind = Verdicts if positive <= _WORDS.keys() and not options.as_classes else Labels
    return kind(yes, aliases, no, skip)
