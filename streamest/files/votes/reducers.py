"""The ways in which Inspect makes one score of an item's tries."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from math import comb, isnan, nan
from typing import NamedTuple


class Try(NamedTuple):
    # NaN if the scorer gave none.
    value: float
    # Two scores may be worth the same, and still be no votes for each other.
    label: str


class Reducer(NamedTuple):
    # They go on from "the share of items with a yes".
    words: str
    # It gets the scored tries in their order, and how many there are with the unscored. It gives NaN for no score.
    rule: Callable[[Sequence[Try], int], float]

    def score(self, tries: Sequence[Try]) -> float:
        scored = [each for each in tries if not isnan(each.value)]
        return self.rule(scored, len(tries)) if scored else nan


def _of_values(statistic: Callable[[list[float]], float], tries: Sequence[Try], size: int) -> float:
    return statistic([each.value for each in tries])


def _mode(tries: Sequence[Try], size: int) -> float:
    """The earliest wins a tie."""
    return Counter(tries).most_common(1)[0][0].value


def _majority(tries: Sequence[Try], size: int) -> float:
    commonest, count = Counter(tries).most_common(1)[0]
    return commonest.value if 2 * count > size else nan


def _passes(tries: Sequence[Try]) -> int:
    return sum(each.value >= 1 for each in tries)


def _at_least(k: int, tries: Sequence[Try], size: int) -> float:
    return float(_passes(tries) >= k)


def _any_of(k: int, tries: Sequence[Try], size: int) -> float:
    return 1 - comb(len(tries) - _passes(tries), k) / comb(len(tries), k) if len(tries) >= k else nan


def _all_of(k: int, tries: Sequence[Try], size: int) -> float:
    return comb(_passes(tries), k) / comb(len(tries), k) if len(tries) >= k else nan


MEAN = Reducer(", as the mean over each one's tries", partial(_of_values, statistics.fmean))
_PLAIN = {
    "mean": MEAN,
    "median": Reducer(", as the median of each one's tries", partial(_of_values, statistics.median)),
    "max": Reducer(" in any of their tries", partial(_of_values, max)),
    "min": Reducer(" in all of their tries", partial(_of_values, min)),
    "mode": Reducer(" as the commonest score of their tries", _mode),
    "majority": Reducer(" in most of their tries, among those where most agree", _majority),
}
_COUNTED = {
    "at_least": (" in at least {k} of their tries", _at_least),
    "pass_at": (" in any of {k} tries, drawn from each one's own (pass@{k})", _any_of),
    "pass_k": (" in all of {k} tries, drawn from each one's own (pass^{k})", _all_of),
}


def reducer_named(name: str) -> Reducer | None:
    """Gives None for one that a user wrote, or that makes no single score."""
    name = name.removeprefix("inspect_ai/")
    if (found := re.fullmatch(r"(\w+)_(\d{1,6})", name)) and found[1] in _COUNTED:
        words, rule = _COUNTED[found[1]]
        return Reducer(words.format(k=found[2]), partial(rule, int(found[2])))
    return _PLAIN.get(name)
