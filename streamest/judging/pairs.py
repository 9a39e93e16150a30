"""Two systems' answers to the same inputs, as the items of one study. An answer about a pair is two calls."""

from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamest.errors import InvalidInput
from streamest.judging.calling import Called, Caller, Threads
from streamest.judging.elements import Elements
from streamest.judging.votes import cast_of
from streamest.store.claims import Request
from streamest.study.setup.choices import Pairs, choices_of
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import MISSED
from streamest.study.state.walks import b_goes_first, pair_id, unmarked


class Sides(NamedTuple):
    a: Any
    b: Any


def _are_equal(a: Any, b: Any) -> bool:
    try:
        return type(a) is type(b) and bool(a == b)
    except (TypeError, ValueError, RuntimeError):
        # As for arrays. A pair that is taken to differ only costs more.
        return False


class _PairCaller(Caller):
    def __init__(
        self,
        function: Callable[[Any], Any],
        timeout: float | None,
        threads: Threads,
        sides: tuple[Elements, Elements],
        settings: Settings,
    ) -> None:
        super().__init__(function, timeout, 1, threads)
        self._sides, self._seed = sides, settings.seed
        self._pairs = Pairs(choices_of(settings.labels, settings.scale, settings.positive))
        # The letter of each side that is answered, so that a retry pays only for the other.
        self._answered: dict[str, dict[int, str]] = {}

    async def __call__(self, request: Request) -> Called:
        place, words = unmarked(request.item), self._pairs.side.words
        order = (0,) if place != request.item else (1, 0) if b_goes_first(self._seed, request.item) else (0, 1)
        letters = self._answered.setdefault(request.request, {})
        for side in (side for side in order if side not in letters):
            if (called := await self.with_argument(self._sides[side].at(place))).error:
                return called
            try:
                letter = words.exact[cast_of(request, called.answer, "", words).vote[1].encode()]
            except InvalidInput as unusable:
                return Called(None, unusable)
            if letter in MISSED:
                return Called(words.words[letter])
            letters[side] = letter
        del self._answered[request.request]
        return Called(self._pairs.joined(letters[0], letters.get(1, letters[0])))


class PairedElements(Elements):
    """A weight or a segment is A's. A score that is a column or a function is B's less A's."""

    paired = True

    def __init__(self, sides: Sides, score: Any, **marks: Any) -> None:
        self._sides = a, b = Elements(sides.a), Elements(sides.b)
        if len(a) != len(b):
            raise InvalidInput(f"A has {len(a):,} answers and B {len(b):,}; give each one's answer to the same inputs.")
        if isinstance(score, str) or callable(score):
            both = zip(a.column("score", score), b.column("score", score), strict=True)
            try:
                score = [None if None in scores else float(scores[1]) - float(scores[0]) for scores in both]
            except (TypeError, ValueError) as error:
                raise InvalidInput(f"a score is no number ({error}).") from None
        super().__init__([a.at(str(place)) for place in range(len(a))], score=score, **marks)
        self.equal = [_are_equal(a.at(str(place)), b.at(str(place))) for place in range(len(a))]

    def name(self, place: int) -> str:
        return pair_id(str(place), self.equal[place])

    def suited(self, settings: Settings) -> Settings:
        """Equal pairs are nearly free, so the pool needs room for more."""
        equal = sum(self.equal) / len(self)
        room = min(ceil(settings.pool_size / max(1 - equal, 1 / len(self))), len(self))
        return replace(settings, equal=equal, pool_size=max(room, settings.pool_size * settings.reuses_answers))

    def caller(
        self, function: Callable[[Any], Any], timeout: float | None, threads: Threads, settings: Settings
    ) -> Caller:
        return _PairCaller(function, timeout, threads, self._sides, settings)

    def text_of(self, item: str) -> str:
        a, b = (side.text_of(unmarked(item)) for side in self._sides)
        return f"A: {a}\nB: {b}"

    def digest(self) -> str:
        return super().digest() + self._sides[1].digest()
