"""What a user may say about how to read a file."""

from dataclasses import dataclass, fields
from typing import ClassVar

from streamest.errors import InvalidInput
from streamest.files.scale import continuous
from streamest.study.setup.choices import Choices, as_texts, choices_of, labels_of, scale_of, values_of
from streamest.study.setup.vocabulary import name_of, spelled


class Member(str):
    """An enum's member as an option: its value as text. It keeps its name, as a file may hold either."""

    name: str


def _text(value: object) -> str:
    if not name_of(value):
        return value if isinstance(value, Member) else spelled(value)
    member = Member(spelled(value))
    member.name = name_of(value)
    return member


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file. A column is given by its name, or by its number from 1.

    Parameters
    ----------
    item_column
        The column that names the item. Repeat it where several do so together.
    where
        Read only the rows with COLUMN=VALUE. Repeat it for more columns, or for more values of one.
    encoding
        The file's text encoding, where it is neither UTF-8, UTF-16 nor Windows-1252.
    """

    item_column: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    encoding: str | None = None

    def __post_init__(self) -> None:
        """From Python, one value will do for several, and a number for a text."""
        for field in fields(self):
            value = getattr(self, field.name)
            if field.default == ():
                object.__setattr__(self, field.name, tuple(map(_text, values_of(value))))
            elif field.default is None and value is not None:
                text = ":".join(as_texts(value)) if field.name == "scale" else str(value)
                object.__setattr__(self, field.name, text)

    @property
    def named(self) -> list[str]:
        """The columns that it names."""
        found = [condition.partition("=")[0] for condition in self.where]
        for field in fields(self):
            if field.name.endswith("_column") and (value := getattr(self, field.name)):
                found += [value] if isinstance(value, str) else value
        return found


@dataclass(frozen=True, kw_only=True)
class VoteFileOptions(FileOptions):
    """How to read a vote file.

    Parameters
    ----------
    voter_column
        The column that names the voter.
    vote_column
        The column that holds the vote. With * it is several: one for each voter or, if rows have a voter, for
        each item.
    positive
        A label that means yes; all others then mean no. Can be repeated. For scores, a limit such as '>=0.5'.
    labels
        The classes that a vote can be, as spam,scam,fine, for the share of each. --positive then picks the headline.
    scale
        The lowest and the highest grade that a vote can be, as 1:5, for the mean and the share of each. With a decimal
        point, as 0.0:1.0, estimate and compare take any score between the two, for the mean alone.
    negative
        A label that means no, though it looks like a missing value, such as None. Can be repeated.
    skip
        A label that is no vote, such as Unsure. Can be repeated.
    latest
        Where a voter answered an item again, count the last answer and not the first.
    wide
        Each row is an item, and each other column a voter. With --voter-column, the other way round.
    yes_column
        For a row per item: the column that counts its yes votes. Can be repeated.
    no_column
        The column that counts its no votes. Can be repeated.
    total_column
        Or the column that counts all its votes.
    cluster_column
        For estimate and compare: the column of each item's cluster, such as its conversation, where those items go
        together. Give none to take all items as independent. Default: a column that is named like one, if they do.
    segment_column
        For estimate and compare: the column of each item's segment, such as its language, for a figure of each.
    """

    voter_column: str | None = None
    vote_column: str | None = None
    positive: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    scale: str | None = None
    negative: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    latest: bool = False
    wide: bool = False
    yes_column: tuple[str, ...] = ()
    no_column: tuple[str, ...] = ()
    total_column: str | None = None
    cluster_column: str | None = None
    segment_column: str | None = None

    # Whether every label is a class, even such as pass and fail. It is no option of the reader's own.
    as_classes: ClassVar[bool] = False

    @property
    def choices(self) -> Choices:
        if self.scale and "." in self.scale:
            if self.labels or self.positive:
                raise InvalidInput(
                    "a --scale with a decimal point gives the mean, and has no labels; for a share, drop it and give "
                    "--positive a limit such as '>=0.5'."
                )
            return continuous(self.scale)
        named = self.labels or self.scale
        return choices_of(labels_of(self.labels), scale_of(self.scale), self.positive) if named else choices_of()


class ClassFileOptions(VoteFileOptions):
    as_classes = True
