"""Lists each voter's figures.

Doubtful items are checked more often, and those are the ones that voters get wrong. So agreement with the expert
weighs each check by one over its chance, in Hájek's form, and gets Gaffke's interval.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from streamest.inference.gaffke import ratio_bounds
from streamest.inference.voters import Mark, Voters


class Voter(Struct):
    voter: str
    votes: int
    yes_share: float
    agreement: float | None
    checked: int
    expert_agreement: float | None
    expert_agreement_low: float
    expert_agreement_high: float
    suspect: bool
    reason: Mark | None


@dataclass
class _Checked:
    # For each checked item, this has the share of the voter's votes that were right, and what they stand for.
    items: list[tuple[float, float]] = field(default_factory=list)
    # These are what each check that was skipped stands for. They count against both bounds.
    skipped: list[float] = field(default_factory=list)
    # This is the most that the check of any item with a vote of this voter's would have stood for.
    heaviest: float = 0.0

    def figure(self, confidence: float) -> tuple[float | None, float, float]:
        if not self.items:
            return None, 0.0, 1.0
        right, weights = np.array(self.items).T
        estimate, every = float(np.average(right, weights=weights)), np.append(weights, self.skipped)
        worst, best = (np.append(right, [end] * len(self.skipped)) for end in (0.0, 1.0))
        low, high = (ratio_bounds(own, every, self.heaviest, (0, 1), confidence) for own in (worst, best))
        return estimate, low[0], high[1]


class Roster:
    def __init__(self, confidence: float = 0.95) -> None:
        self.confidence, self._voters = confidence, Voters()
        self._checked: dict[str, _Checked] = defaultdict(_Checked)

    def add(
        self,
        ballot: Sequence[tuple[str, bool]],
        verdict: bool | None,
        chance: float | None = 1.0,
        skipped: bool = False,
    ) -> None:
        """Takes an item's votes in their order. `chance` is that of its check, and None if it had none."""
        self._voters.add(ballot, verdict)
        if chance is None:
            return
        votes = defaultdict(list)
        for name, yes in ballot:
            votes[name].append(yes)
        for name, own in votes.items():
            checked, weight = self._checked[name], len(own) / chance
            checked.heaviest = max(checked.heaviest, weight)
            if verdict is not None:
                checked.items.append((own.count(verdict) / len(own), weight))
            elif skipped:
                checked.skipped.append(weight)

    def listed(self) -> Iterator[Voter]:
        """Gives the busiest first."""
        mark_of = self._voters.marker()
        for name, record in sorted(self._voters.records.items(), key=lambda entry: (-entry[1].votes, entry[0])):
            agreement = record.agreed / record.compared if record.compared else None
            with_the_expert, mark = self._checked[name].figure(self.confidence), mark_of(record)
            counts = record.votes, record.yes / record.votes, agreement, sum(record.expert)
            yield Voter(name, *counts, *with_the_expert, mark is not None, mark)
