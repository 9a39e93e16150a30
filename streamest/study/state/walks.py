"""One item's walk down its rule, the line in which walks wait to be counted, and the hashes that are its luck."""

from collections import deque
from collections.abc import Iterable
from enum import IntEnum
from hashlib import blake2b
from itertools import zip_longest

from msgspec import Struct

from streamest.inference.checked import chance_at
from streamest.study.setup.choices import Choices
from streamest.study.setup.vocabulary import MISSED, NO, YES

# This mark ends the id of a pair whose two answers are the same. It is part of the stored format.
EQUAL = "="


def pair_id(name: str, equal: bool) -> str:
    """Returns the id of the pair with this name, which is marked if its two answers are the same."""
    return name + EQUAL if equal else name


def is_marked_equal(item: str) -> bool:
    return item.endswith(EQUAL)


def unmarked(item: str) -> str:
    """Returns the name that `pair_id` made this id from."""
    return item.removesuffix(EQUAL)


class Step(IntEnum):
    OPEN = 0  # a request awaits its answer
    HELD = 1  # needs a request, but the study is paused
    FINISHED = 2
    UNRESOLVED = 3


class Check(Struct, array_like=True, gc=False):
    """A walk's turn at the expert's desk. claim.lua reads `answers` and `is_open` by position."""

    # The chance of a check is a level, or None if the walk had no chance of one.
    chance: int | None
    # There is a letter for each closed check, as in a walk's answers. It is empty if the item was not checked.
    answers: str = ""
    is_open: bool = False
    asked_at: float = 0.0
    voter: str = ""
    # The forecast is a level, and is set once the walk is counted.
    forecast: int = 0
    # These are set then too: the item's first vote, and with several labels each question's forecast and spread as
    # levels.
    first: str = ""
    forecasts: tuple[tuple[int, int], ...] = ()

    @property
    def was_sent(self) -> bool:
        return self.is_open or bool(self.answers)


class Walk(Struct, array_like=True, omit_defaults=True, gc=False):
    """Holds one item's way down its rule.

    It is stored as an array, without its last defaults. claim.lua reads `step`, `answers` and `check` by position.
    """

    index: int
    step: Step
    # One letter for each closed request: y, n or another label's, s (skipped) or x (expired).
    answers: str
    item: str
    phase: int
    segment: int
    votes: int = 0
    # With several labels, this counts the votes for the one that leads, which is what their rules stop by.
    yes: int = 0
    asked_at: float = 0.0
    # Who gave each answer; may be shorter than `answers`, and an unnamed voter is "".
    voters: tuple[str, ...] = ()
    check: Check | None = None
    # With scores, these are its band, and a letter from `deck` for each draw that was passed over just before it.
    band: int = 0
    passed: str = ""
    # With weights, these say whether its item was drawn before, and the answers of then that give it its label.
    again: bool = False
    recalled: str = ""
    # Where answers are reused and the whole queue was kept, these are its item's share of the queue, the stretch that
    # it was counted in, and whether the item had its label before that stretch.
    share: float = 0.0
    stretch: int = 0
    settled: bool = False
    # Whether the study was decided before its turn to be counted.
    withdrawn: bool = False
    # With weights and windows, this is its item's weight.
    weight: float = 0.0
    # The scores of those of its votes that had one.
    scores: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        """Returns the text that the walk's random choices are hashed from."""
        return f"{self.index}\0{self.item}" if self.again else self.item

    @property
    def request(self) -> str:
        """Returns the id of the open request."""
        return f"r{self.index}.{len(self.answers) + 1}"

    @property
    def check_request(self) -> str:
        return f"c{self.index}.{len(self.check.answers) + 1 if self.check else 1}"

    @property
    def cast(self) -> list[tuple[str, str]]:
        """Returns each vote's voter and letter."""
        return [pair for pair in zip_longest(self.voters, self.answers, fillvalue="") if pair[1] not in MISSED]

    @property
    def score(self) -> float | None:
        return sum(self.scores) / len(self.scores) if self.scores else None

    @property
    def judged(self) -> str:
        """Returns the letter of the expert's verdict, if there is one."""
        return self.check.answers[-1:].strip(MISSED) if self.check else ""

    @property
    def ballot(self) -> list[tuple[str, bool]]:
        """Returns each vote's voter and whether it is a yes. Like `verdict`, it serves only yes and no."""
        pairs = zip_longest(self.voters, self.answers, fillvalue="")
        return [(voter, answer == YES) for voter, answer in pairs if answer not in MISSED]

    @property
    def verdict(self) -> bool | None:
        letter = self.judged
        return letter == YES if letter else None

    def as_yes_or_no(self, choices: Choices) -> tuple[list[tuple[str, bool]], bool | None]:
        """Returns the ballot and the verdict, with each answer as the headline counts it."""
        if not choices.multiclass:
            return self.ballot, self.verdict
        verdict = choices.is_yes(self.judged) if self.judged else None
        return [(voter, choices.is_yes(letter)) for voter, letter in self.cast], verdict

    def for_the_roster(
        self, choices: Choices, kept: int = 0
    ) -> tuple[list[tuple[str, bool]], bool | None, float | None, bool]:
        """Returns those two, its chance of a check if it had one, and whether that check went unanswered.

        `kept` is the level of the chance with which its draw was kept.
        """
        check = self.check or Check(None)
        chance = None if check.chance is None else chance_at(check.chance + kept)
        return *self.as_yes_or_no(choices), chance, bool(check.answers) and not self.judged and not self.withdrawn

    @property
    def is_equal_pair(self) -> bool:
        """Returns whether the item is a pair of equal answers. That has a meaning only in a study of pairs."""
        return is_marked_equal(self.item)

    def note_voter(self, voter: str) -> None:
        """Names who gives the next answer."""
        if unnamed := len(self.answers) - len(self.voters):
            self.voters += ("",) * unnamed
        self.voters += (voter,)

    def has_voted(self, voter: str) -> bool:
        pairs = zip(self.voters, self.answers, strict=False)
        return any(name == voter and answer not in MISSED for name, answer in pairs)


def yes_after(yes: int, answers: str) -> int:
    """Returns a walk's new `yes`, once the last of these answers has come."""
    return yes + (answers[-1] == YES or (answers[-1] != NO and answers.count(answers[-1]) > yes))


def parse_request(request: str, kind: str = "r") -> tuple[int, int] | None:
    """Returns the walk's index, and which of its requests this is, from 1. The ids of checks begin with c."""
    index, _, number = request[1:].partition(".")
    if request[:1] == kind and request.isascii() and index.isdigit() and number.isdigit():
        return int(index), int(number)
    return None


def uniform(salt: bytes, text: str) -> float:
    """Returns a number in [0, 1) that depends on nothing but the arguments. A double holds its 53 bits exactly."""
    return (int.from_bytes(blake2b(salt + text.encode(), digest_size=8).digest()) >> 11) / 2**53


def stop_draw(seed: int, sample: int, item: str, votes: int, yes: int) -> float:
    return uniform(f"stop:{seed}:{sample}:{votes}:{yes}:".encode(), item)


def b_goes_first(seed: int, item: str) -> bool:
    """Returns whether B's answer is the first of a pair to be judged."""
    return uniform(f"side:{seed}:".encode(), item) < 0.5


def check_draw(seed: int, sample: int, item: str) -> float:
    return uniform(f"check:{seed}:{sample}:".encode(), item)


class Line:
    """The walks that are not counted yet, in admission order and by item."""

    def __init__(self, walks: Iterable[Walk]) -> None:
        self.walks: deque[Walk] = deque()
        self._oldest: dict[str, Walk] = {}
        # With weights an item may have several walks at once. These are those after its oldest.
        self._later: dict[str, deque[Walk]] = {}
        for walk in walks:
            self.add(walk)

    def add(self, walk: Walk) -> None:
        self.walks.append(walk)
        if self._oldest.setdefault(walk.item, walk) is not walk:
            self._later.setdefault(walk.item, deque()).append(walk)

    def pop(self) -> Walk:
        walk = self.walks.popleft()
        item = walk.item
        if item not in self._later:
            del self._oldest[item]
            return walk
        self._oldest[item] = self._later[item].popleft()
        if not self._later[item]:
            del self._later[item]
        return walk

    def find(self, item: str, request: str = "") -> Walk | None:
        """Finds the item's walk: of several, the one that the request names, or else the oldest that is open."""
        oldest = self._oldest.get(item)
        if oldest is None or item not in self._later:
            return oldest
        if not request:
            return next((walk for walk in (oldest, *self._later[item]) if walk.step is Step.OPEN), oldest)
        index, _ = parse_request(request, request[0]) or (-1, 0)
        place = index - self.walks[0].index
        return self.walks[place] if 0 <= place < len(self.walks) and self.walks[place].item == item else oldest
