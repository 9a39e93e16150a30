"""What each voter's votes show, and who always gives one answer or guesses.

Walks go on when votes disagree, so agreement with all the other votes is lower than the voters deserve. It is
shown, and not judged by. A guess is independent of the votes that came before it, however walks stop, so
the marks compare a vote with the earlier ones where those all agree, and a first vote with the second.
"""

from collections.abc import Callable, Sequence
from math import log, sqrt
from operator import attrgetter
from typing import Literal

from msgspec import Struct, field

from streamest.inference.bounded import make_room

Mark = Literal["always yes", "always no", "guesses"]

# One answer is "always" given in all but this share of at least this many votes,
_SLIPS, _FEWEST_VOTES = 0.01, 20
# among which the other voters or the expert would have given the other answer this often.
_EXPECTED = 12
# A guesser's log odds ratio is below this share of the others', by this many standard errors,
_OF_THE_OTHERS, _SURE = 0.6, 2.5
# and above zero by no more than this many.
_CHANCE = 2.0
# On a rare class even good votes say little of each other, so it must also differ in this share of its votes.
_ASTRAY = 0.25


class Record(Struct, array_like=True):
    votes: int = 0
    yes: int = 0
    # Votes on which the item's other votes have a majority, and those that agree with it.
    compared: int = 0
    agreed: int = 0
    # Votes as [no and yes where the reference is no, no and yes where it is yes].
    earlier: list[int] = field(default_factory=lambda: [0, 0, 0, 0])
    expert: list[int] = field(default_factory=lambda: [0, 0, 0, 0])


def _log_odds_ratio(table: Sequence[int]) -> tuple[float, float]:
    """Returns the log odds ratio of a two-by-two table, and its standard error."""
    cells = [count + 0.5 for count in table]
    return log(cells[0] * cells[3] / (cells[1] * cells[2])), sqrt(sum(1 / cell for cell in cells))


def _guesses(own: Sequence[int], everybody: Sequence[int]) -> bool:
    if own[1] + own[2] < _ASTRAY * sum(own):
        return False
    ratio, error = _log_odds_ratio(own)
    others, their_error = _log_odds_ratio([all_ - mine for all_, mine in zip(everybody, own, strict=True)])
    bar = _OF_THE_OTHERS * others
    joint_error = sqrt(error**2 + (_OF_THE_OTHERS * their_error) ** 2)
    return ratio < _CHANCE * error and min(bar, bar - ratio) > _SURE * joint_error


class Voters(Struct):
    """Keeps a record of each named voter, or with `most` of that many of the busiest."""

    most: int | None = None
    records: dict[str, Record] = {}

    def add(self, ballot: Sequence[tuple[str, bool]], verdict: bool | None) -> None:
        """Records an item's votes, which must be in the order in which they came."""
        # These are how far yes leads among all the votes, and among those so far.
        whole = 2 * sum([yes for _, yes in ballot]) - len(ballot)
        lead = 0
        for place, (name, yes) in enumerate(ballot):
            sign = 1 if yes else -1
            if name:
                if (record := self.records.get(name)) is None:
                    if self.most:
                        make_room(self.records, self.most, attrgetter("votes"))
                    record = self.records[name] = Record()
                record.votes += 1
                record.yes += yes
                if others := whole - sign:
                    record.compared += 1
                    record.agreed += (others > 0) == yes
                if abs(lead) == place and len(ballot) > 1:
                    reference = lead > 0 if place else ballot[1][1]
                    record.earlier[2 * reference + yes] += 1
                if verdict is not None:
                    record.expert[2 * verdict + yes] += 1
            lead += sign

    def marker(self) -> Callable[[Record], Mark | None]:
        records = self.records.values()
        votes, yes = sum(record.votes for record in records), sum(record.yes for record in records)
        earlier = [sum(record.earlier[at] for record in records) for at in range(4)]
        expert = [sum(record.expert[at] for record in records) for at in range(4)]

        def mark(record: Record) -> Mark | None:
            if record.votes < _FEWEST_VOTES:
                return None
            answer = 2 * record.yes > record.votes
            slips = min(record.yes, record.votes - record.yes)
            ratio, error = _log_odds_ratio(record.earlier)
            # A few other answers that follow the other votes are a careful voter's on a rare class.
            if not slips or (slips <= _SLIPS * record.votes and ratio < _CHANCE * error):
                others = (yes - record.yes) / (votes - record.votes) if votes > record.votes else float(answer)
                overruled = record.expert[1 if answer else 2]
                if max(record.votes * (1 - others if answer else others), overruled) >= _EXPECTED:
                    return "always yes" if answer else "always no"
            return "guesses" if _guesses(record.earlier, earlier) or _guesses(record.expert, expert) else None

        return mark

    def marks(self) -> list[Mark]:
        return [mark for mark in map(self.marker(), self.records.values()) if mark]
