"""Reads true labels: a table of item and label, or a column of the vote file that is filled in on some rows."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamest.errors import InvalidInput
from streamest.files.cells.doubtful import about_labels
from streamest.files.cells.kinds import Verdicts, labels_for
from streamest.files.cells.labels import Meaning
from streamest.files.cells.numbers import Numbers
from streamest.files.columns.by_name import choose, no_column
from streamest.files.options import VoteFileOptions
from streamest.files.readers.earlier_checks import checks_in
from streamest.files.readers.opening import Data, open_table
from streamest.files.shapes.item_ids import with_shared_item
from streamest.files.tables.table import Table

_RAREST = 1e-12
_NAMES = (
    "(ground)?truth|gold(label|answer)?|true(label|answer|class)?|expert(label)?|verdict",
    "label|answer|vote|class",
)


@dataclass(frozen=True, kw_only=True)
class TruthOptions:
    """Where the true labels are.

    Parameters
    ----------
    truth
        A table of item and true label, for a random few of the items; or the export of a study with checks.
    truth_column
        The column of true labels: in that table, or without --truth in the vote file. Empty where unknown.
    chance_column
        The column, beside the true labels, of each item's chance of getting one, if those were not all alike.
    """

    truth: Path | None = None
    truth_column: str | None = None
    chance_column: str | None = None


class Truth(NamedTuple):
    # None for an item that was skipped.
    labels: dict[str, int | None]
    chances: dict[str, float]
    # How it was understood.
    notes: list[str]
    stopped: bool = False
    # The items that a table of true labels lists without one, and doubts about its reading.
    blank: Sequence[str] = ()
    warnings: Sequence[str] = ()


def _labels_in(table: Table, item: int, column: int, options: VoteFileOptions) -> Truth:
    texts: dict[str, dict[str, int]] = {}
    with closing(table.filled()) as rows:
        for line, row in rows:
            texts.setdefault(row[column], {}).setdefault(row[item].strip(), line)
    listed = dict.fromkeys(name for items in texts.values() for name in items)
    texts = {text: items for text, items in texts.items() if text.strip()}
    # --positive names the voters' labels. The truth may use those, or plain yes and no.
    labels = labels_for(options, cells=texts)
    plain = (
        labels.meaning(text) is not Meaning.YES and Verdicts().meaning(text) is not Meaning.UNKNOWN for text in texts
    )
    if not (multiclass := options.choices.multiclass) and all(plain):
        labels = Verdicts(skip=options.skip)
    found: dict[str, int] = {}
    for text, items in texts.items():
        meaning = labels.meaning(text)
        for name, line in items.items() if meaning not in (Meaning.EMPTY, Meaning.SKIPPED) else ():
            if meaning is Meaning.UNKNOWN:
                cure = "mend the cell" + (
                    ", or add --positive LABEL for each label that means yes" if not multiclass else ""
                )
                table.fail_at(line, f"{text[:40]!r} in {table.header[column]!r} is not {labels.wanted}; {cure}.")
            if not name:
                table.fail_at(line, f"the true label has no item; fill in {table.header[item]!r}.")
            if found.setdefault(name, number := labels.number(text)) != number:
                table.fail_at(line, f"item {name[:40]!r} has two different true labels; keep one.")
    if not found:
        raise InvalidInput(f"{table.source.name}: {table.header[column]!r} holds no true labels; check --truth-column.")
    skipped = (name for text, items in texts.items() if labels.meaning(text) is Meaning.SKIPPED for name in items)
    known = {**dict.fromkeys(skipped), **found}
    doubts = about_labels({text: len(items) for text, items in texts.items()}, labels, "true label")
    return Truth(known, {}, [], blank=[name for name in listed if name not in known], warnings=doubts)


def _chances_in(table: Table, item: int, column: int, labels: dict[str, int | None]) -> dict[str, float]:
    numbers, found, name = Numbers(table.values(column), table.decimal_mark), dict[str, float](), table.header[column]
    with closing(table.filled()) as rows:
        for line, row in rows:
            try:
                chance = numbers.read(row[column])
            except ValueError as error:
                table.fail_at(line, f"{row[column][:40]!r} in {name!r} {error}.")
            if chance is not None and not _RAREST <= chance <= 1:
                why = " No label speaks for an item that could get none." if chance == 0 else ""
                table.fail_at(line, f"{name!r} is {chance:g}; give a chance from {_RAREST:g} to 1.{why}")
            if chance is not None and found.setdefault(row[item].strip(), chance) != chance:
                table.fail_at(line, f"item {row[item][:40]!r} has two different chances; keep one.")
    if missing := [each for each, label in labels.items() if label is not None and each not in found]:
        raise InvalidInput(f"{table.source.name}: item {missing[0][:40]!r} has a true label and nothing in {name!r}.")
    return found


def truth_in(table: Table, item: int, column: int, chance: int | None, options: VoteFileOptions, note: str) -> Truth:
    found = _labels_in(table, item, column, options)
    if chance is None:
        return found._replace(notes=[note])
    notes = [note, f"Chances are in {table.header[chance]!r}."]
    return found._replace(chances=_chances_in(table, item, chance, found.labels), notes=notes)


def read_truth(data: Data, truth: TruthOptions, options: VoteFileOptions) -> Truth:
    known = truth.truth_column, truth.chance_column, "truth", "gold"
    with open_table(data, options, known, spaces=True) as table:
        if checks := checks_in(table, options.choices):
            return Truth(*checks)
        table, item = with_shared_item(table, options)
        chance = choose(table, "chance", truth.chance_column)
        others = [place for place, name in enumerate(table.header) if name and place not in (item, chance)]
        place = choose(table, "truth", truth.truth_column, *_NAMES)
        if place is None and len(others) != 1:
            raise no_column(table, "truth")
        place = others[0] if place is None else place
        note = f"Read true labels: item {table.header[item]!r}, label {table.header[place]!r}."
        return truth_in(table, item, place, chance, options, note)
