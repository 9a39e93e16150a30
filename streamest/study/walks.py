"""One item's walk down its rule, and the hashes that stand in for randomness."""

from enum import IntEnum
from hashlib import blake2b

from msgspec import Struct

from streamest.study.events import NO, YES


class Step(IntEnum):
    OPEN = 0  # a request awaits its answer
    HELD = 1  # needs a request, but the study is paused
    FINISHED = 2
    UNRESOLVED = 3


class Walk(Struct, array_like=True, gc=False):
    """Stored as an array. claim.lua reads `step` and `answers` by position."""

    index: int
    step: Step
    # One letter for each closed request: y, n, s (skipped) or x (expired).
    answers: str
    item: str
    phase: int
    segment: int
    votes: int = 0
    yes: int = 0
    asked_at: float = 0.0
    # Who gave each answer; may be shorter than `answers`, and an unnamed voter is "".
    voters: tuple[str, ...] = ()

    @property
    def request(self) -> str:
        """The id of the open request."""
        return f"r{self.index}.{len(self.answers) + 1}"

    def has_voted(self, voter: str) -> bool:
        pairs = zip(self.voters, self.answers, strict=False)
        return any(name == voter and answer in (YES, NO) for name, answer in pairs)


def parse_request(request: str) -> tuple[int, int] | None:
    """The walk's index, and which of its requests this is, from 1."""
    index, _, number = request[1:].partition(".")
    if request[:1] == "r" and request.isascii() and index.isdigit() and number.isdigit():
        return int(index), int(number)
    return None


def uniform(salt: bytes, text: str) -> float:
    """A number in [0, 1) that depends on nothing but the arguments. A double holds its 53 bits exactly."""
    return (int.from_bytes(blake2b(salt + text.encode(), digest_size=8).digest()) >> 11) / 2**53


def stop_draw(seed: int, sample: int, item: str, votes: int, yes: int) -> float:
    return uniform(f"stop:{seed}:{sample}:{votes}:{yes}:".encode(), item)
