"""The interval holds at every look: for each target over its options, and for all together.

The studies are small, to be cheap. Their share is far from 0 and 1 and their voters are as noisy as the crowd's method
allows, as an interval that is wider than it need be would hide a fault in the bets.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from scipy.stats import binom

from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import run_study
from tests.support.memory import allowed_misses

SHARE = 0.3
# For each target, shared evenly among its cases.
RUNS = 400
TARGETS = {"expert": {"checks": 60}, "panel": {"budget": 240, "panel": 3}, "crowd": {"budget": 400, "max_votes": 7}}
# A case is the options that it adds to its target's, and how its world differs.
FOR_ALL = {
    "plain": ({}, {}),
    "a good score": ({"scored": True}, {"score": "good"}),
    "a score that hides a third": ({"scored": True}, {"score": "hiding a third"}),
    "weights": ({"weighted": True}, {"weight": "log-normal"}),
    "scores and weights": ({"scored": True, "weighted": True}, {"score": "weak", "weight": "heavy positives"}),
    "skips": ({"max_skips": 1}, {"skips": "at random"}),
    "raised": ({}, {"raised": 2}),
    "a wanted width": ({"half_width": 0.15}, {}),
    "until decided": ({"threshold": SHARE, "until_decided": True}, {}),
    "arrival order": ({"order": "arrival"}, {}),
}
FOR_CERTAIN_LABELS = {
    "finite": ({"finite": True}, {"items": 200}),
    "labels": ({"labels": tuple("abcd"), "positive": ("c", "d")}, {}),
    "scale": ({"scale": "0:3"}, {}),
    "pairs": ({}, {"equal": 0.6}),
}
OWN = {
    "expert": {
        "votes": ({"budget": 200}, {}),
        "colluding voters": ({"budget": 200, "panel": 1}, {"habit": "colluding"}),
    },
    "panel": {
        "leaning voters": ({}, {"habit": "lean"}),
        "colluding voters": ({}, {"habit": "colluding"}),
    },
    "crowd": {
        "walk": ({"method": "walk"}, {}),
        "filter-refine": ({"method": "filter-refine"}, {}),
        "optimal": ({"method": "optimal"}, {}),
        "known": ({"method": "known"}, {}),
        "observing": ({"observe": True, "overlap": 3}, {}),
        "a window": ({"window": "1d"}, {}),
    },
}


def studies(runs):
    """With its case's name. No two share their luck, so that their misses are independent."""
    for kind, (target, usual) in enumerate(TARGETS.items()):
        cases = FOR_ALL | (FOR_CERTAIN_LABELS if target != "crowd" else {}) | OWN[target]
        for place, (name, (options, world)) in enumerate(cases.items()):
            fields = {"options": usual | options, "items": 600, "noise": 0.2} | world
            for number in range(-(-runs // len(cases))):
                yield name, Case(luck=(kind, place, number), target=target, share=SHARE, tags=[], **fields)


@pytest.mark.long
def test_the_interval_holds_for_each_target_and_for_all_together(sized):
    """One that holds 85% for a target fails over 999 times in 1,000, and one that holds 90% nine times in ten."""
    names, cases = zip(*studies(sized(RUNS, 5 * RUNS)), strict=True)
    by_target, by_case = {}, {}
    # One test must see every run, so it cannot leave the cores to xdist. A process with threads is not safe to fork.
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for name, case, result in zip(names, cases, pool.map(run_study, cases, chunksize=25), strict=True):
            by_target.setdefault(case.target, []).append(result.missed)
            by_case.setdefault(f"{case.target}, {name}", []).append(result.missed)
    pooled = by_target | {"all": [missed for own in by_target.values() for missed in own]}
    allowed = {name: allowed_misses(len(own), catches=0.1) for name, own in pooled.items()}
    # A case has few runs, so its own verdict is only for a gross fault, which the others' room could hide.
    allowed |= {name: allowed_misses(len(own), catches=0.4, verdicts=len(by_case)) for name, own in by_case.items()}
    missed = pooled | by_case
    for name, own in missed.items():
        print(f"{name}: {sum(own)} of {len(own)} missed, {allowed[name]} may; {1 - sum(own) / len(own):.1%} held")
    assert [name for name, own in missed.items() if sum(own) > allowed[name]] == []


@pytest.mark.parametrize("target", TARGETS)
def test_each_target_has_the_runs_to_fail_an_interval_that_holds_85_in_100(target):
    runs = sum(case.target == target for _, case in studies(RUNS))
    assert binom.sf(allowed_misses(runs), runs, 0.15) > 0.999


@pytest.mark.parametrize(("runs", "rate"), [(4, 0.05), (15, 0.05), (40, 0.05), (100, 0.01)])
def test_runs_that_are_too_few_to_fail_are_refused(runs, rate):
    with pytest.raises(ValueError, match=f"{runs} runs catch"):
        allowed_misses(runs, rate)
