"""What a study has cost, and what its account has reserved for it."""

from typing import NamedTuple

from msgspec import Struct


class Labels(NamedTuple):
    """A number for votes and one for checks, such as budgets or prices."""

    votes: int = 0
    checks: int = 0

    def at(self, prices: "Labels") -> int:
        return self.votes * prices.votes + self.checks * prices.checks


class Bill(Struct, frozen=True):
    """What a study has spent of one reservation."""

    account: str
    # This tells the study from an earlier one of the same name.
    creation: str
    # A study's reservations are numbered, so that a retry reserves once.
    turn: int
    used: int


class Funds(Struct):
    # What all requests and checks had cost when the prices last took effect, and how many there were by then.
    paid: int = 0
    since: Labels = Labels()
    prices: Labels = Labels()
    account: str = ""
    creation: str = ""
    turn: int = 0
    # What the open reservation holds, and the budgets that it was last asked for. Without one, nothing is requested.
    reserved: int | None = None
    asked: Labels = Labels()
    # Whether that is for a sample that has yet to begin.
    for_the_next: bool = False
    # The budgets that the user has set, if the account may give less.
    wanted: Labels | None = None
    # A reservation that has ended, until the account has heard of it.
    owed: Bill | None = None
    # Why the account cannot pay.
    lack: str = ""

    @property
    def is_closed(self) -> bool:
        return bool(self.account) and self.reserved is None
