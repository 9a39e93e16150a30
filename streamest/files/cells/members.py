"""Whether an enum's member stands for its name or its value, in rows from Python and in the options for them."""

from collections.abc import Callable, Collection
from enum import Enum
from functools import lru_cache

from streamest.files.cells.labels import spelling
from streamest.files.cells.verdicts import VERDICTS
from streamest.files.options import FileOptions, Member, VoteFileOptions
from streamest.study.setup.vocabulary import name_of, spelled


def member_texts(options: FileOptions) -> Callable[[Enum], str]:
    """Gives a member's cell. The name comes first if it is an answer, as YES may be 0."""
    if not isinstance(options, VoteFileOptions):
        return spelled
    choices, named = options.choices, set(map(spelling, (*options.positive, *options.negative, *options.skip)))

    def text_of(member: Enum) -> str:
        name = name_of(member)
        if choices.multiclass:
            return name if name and spelling(name) in named else choices.words.text_of(member)
        for text in (name, spelled(member), str(member)):
            if text and spelling(text) in named:
                return text
        return name if name.casefold() in VERDICTS else choices.words.text_of(member)

    # The members of two enums may be equal, and differ in name.
    return lru_cache(maxsize=1000, typed=True)(text_of)


def as_in_cells(labels: Collection[str], cells: Collection[str]) -> list[str]:
    """Gives the labels of an option. A member goes by its name if a cell says that."""
    written = set(map(spelling, cells)) if any(isinstance(label, Member) for label in labels) else set()
    return [label.name if isinstance(label, Member) and spelling(label.name) in written else label for label in labels]
