"""All counts of a sample: the headline's, those of the other questions, and the quality of the votes."""

from collections.abc import Iterator, Mapping

from streamest.inference.game import Bounds
from streamest.inference.tally import Cell
from streamest.study.counting.count import Count
from streamest.study.counting.games import Games, Placed
from streamest.study.counting.quality import Rating, ratings_of
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target


def _own(tally: Mapping[Cell, int] | None, target: Target) -> dict[Cell, int]:
    return {cell: items for cell, items in (tally or {}).items() if cell.question == target.question}


class _Beside(Count):
    """Counts another question, on the headline's items and in the same stretches."""

    def __init__(self, headline: Count, target: Target, tally: Mapping[Cell, int], games: Mapping[int, Placed]) -> None:
        self._headline = headline
        super().__init__(target, tally, games)

    def stretch_for(self, phase: int) -> int:
        if len(self.stretches) < len(self._headline.stretches):
            self._open(phase)
        return len(self.stretches)

    def bounds(self) -> Bounds:
        """Once the headline has moved, bets on the earlier items have ruled out shares that all of them allow."""
        bounds = super().bounds()
        return self.games.in_hindsight(WHOLE) if self._headline.moved() else bounds

    def _to_come(self, index: int, counted: int) -> float:
        return self._headline.stretches[len(self.stretches)].to_come


class Counts(Count):
    """Counts the headline, and holds the other questions' counts and the ratings."""

    def __init__(
        self, target: Target, tally: Mapping[Cell, int] | None = None, games: Mapping[int, Placed] | None = None
    ) -> None:
        games = games or {}
        super().__init__(target, _own(tally, target), games)
        self.others = [_Beside(self, other, _own(tally, other), games) for other in target.others]
        self.by_question: list[Count] = [self, *self.others]
        self.ratings: dict[str, Rating] = ratings_of(self.by_question, games)

    @property
    def whole_tally(self) -> dict[Cell, int]:
        return {cell: items for count in self.by_question for cell, items in count.tally.items()}

    def take_changed(self) -> dict[Cell, int]:
        changed = super().take_changed()
        for other in self.others:
            changed |= other.take_changed()
        return changed

    def all_games(self) -> Iterator[Games]:
        yield from (count.games for count in self.by_question)
        yield from (rating.games for rating in self.ratings.values())

    def stored_games(self) -> dict[int, Placed]:
        return {key: placed for games in self.all_games() for key, placed in games.stored().items()}

    def take_changed_games(self) -> dict[int, Placed]:
        return {key: placed for games in self.all_games() for key, placed in games.take_changed().items()}
