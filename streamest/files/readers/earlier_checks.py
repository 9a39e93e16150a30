"""Reads the checks of an earlier study as true labels: its export, or the `answers` of a result of `measure`."""

from contextlib import closing

from streamest.errors import InvalidInput
from streamest.files.cells.numbers import Numbers
from streamest.files.tables.table import Table
from streamest.study.setup.choices import Choices
from streamest.study.setup.vocabulary import EXPIRED, SKIP, WORDS
from streamest.study.state.ledger import Ending

_EXPORT, _ANSWERS = {"order", "item", "check_chance", "verdict", "state"}, {"item", "votes", "verdict", "chance"}
_BY_WEIGHT = "drew its items by weight, so its labels cannot serve other votes; run a study with the new judge"


def checks_in(table: Table, choices: Choices) -> tuple[dict[str, int | None], dict[str, float], list[str], bool] | None:
    """The fields of `Truth`, or None if the table is of another kind."""
    exported, source = set(table.header) >= _EXPORT, table.source.name
    if not exported and set(table.header) - {"skipped", "stopped"} != _ANSWERS:
        return None
    column = "check_chance" if exported else "chance"
    numbers = Numbers(table.values(table.header.index(column)), table.decimal_mark)
    labels: dict[str, int | None] = {}
    chances: dict[str, float] = {}
    later, stopped = 0, False
    with closing(table.filled()) as rows:
        for line, cells in rows:
            row = dict(zip(table.header, (cell.strip() for cell in cells), strict=False))
            # Before there was a column for it, only weights could draw an item again.
            if row.get("by_weight", row.get("drawn_before", "")).lower() in ("true", "1"):
                raise InvalidInput(f"the study of {source} {_BY_WEIGHT}.")
            item, verdict = row["item"], row["verdict"]
            if row.get("skipped", "").lower() == "true":
                verdict = WORDS[SKIP]
            if exported:
                # It has a letter for each check of an item, and the last one counts.
                item, verdict = item.removeprefix("'"), row.get("verdict_label", "").removeprefix("'") or verdict[-1:]
                verdict = verdict if row.get("verdict_label") else WORDS.get(verdict.lower(), verdict)
            if (letter := choices.words.letter_of(verdict) if verdict else EXPIRED) is None:
                cure = "give the --labels or --scale of the study that wrote it"
                table.fail_at(line, f"the verdict {verdict[:40]!r} is not {choices.words.listed}; {cure}.")
            try:
                chance = numbers.read(row[column])
                if exported and chance and row.get("chance"):
                    # A study that spreads its labels has drawn some items with less chance than others.
                    chance *= numbers.read(row["chance"]) or 0.0
            except ValueError:
                chance = 0.0
            if not 0 < (1 if chance is None else chance) <= 1:
                table.fail_at(line, "the verdict's chance is not as a study wrote it.")
            if chance is None and verdict:
                raise InvalidInput(f"{source} has no chances, as its study {_BY_WEIGHT}.")
            # Before there was a column for it, only withdrawn rows told of a decision.
            withdrawn = row.get("state") == "withdrawn"
            stopped |= withdrawn or row.get("stop_reason") == Ending.DECIDED or row.get("stopped", "").lower() == "true"
            if withdrawn and letter in WORDS:
                # A check that a decision withdrew is not missing for any fault of its item.
                verdict = ""
            if item in chances:
                later += bool(verdict)
            elif chance is not None:
                chances[item] = chance
                labels |= {item: None if letter in WORDS else choices.letters.index(letter)} if verdict else {}
    if not (known := sum(label is not None for label in labels.values())):
        raise InvalidInput(f"{source} holds no verdicts; true labels come from a study with checks.")
    notes = [f"Read the {known:,} checks of an earlier study, each with its chance."]
    again = f"Left out {later:,} checks on items that were drawn again, whose chance is not known."
    return labels, chances, notes + ([again] if later else []), stopped
