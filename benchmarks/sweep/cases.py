"""What is tried. A case has one kind of target, and any of the traits that suit it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamest.errors import InvalidInput
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

SHARES = {"no positives": [0], "rare": [0.002, 0.01], "common": [0.05, 0.15, 0.3, 0.5], "nearly all": [0.97, 0.998]}


@dataclass
class Case:
    luck: tuple[int, ...]
    target: str
    share: float
    tags: list[str]
    options: dict = field(default_factory=dict)
    # The world: its size, its voters, its scores and weights, and what the expert skips.
    items: int = 6000
    noise: float = 0.1
    habit: str = "honest"
    score: str | None = None
    weight: str | None = None
    segment_count: int = 0
    # Negative items are then mostly in the first segments, and so the small ones have the higher shares.
    lopsided: bool = False
    # Whether the votes come with a score, and of what kind.
    vote_score: str | None = None
    skips: str | None = None
    # If the items are pairs, the share of them whose two answers are the same.
    equal: float | None = None
    # What is done to a study on its way.
    raised: int = 1
    commands: tuple = ()
    # Those of further windows.
    later_shares: tuple[float, ...] = ()
    # In a file: the votes per item, and the true labels.
    overlaps: tuple[int, ...] = (3,)
    true_labels: int = 0
    # How those were drawn, if not at random; and whether the skips are a judge's beside an expert.
    labeling: str | None = None
    missing_votes: bool = False
    # The clusters' sizes, the chance that an item takes its cluster's answer, and how the file tells of them.
    clusters: str | None = None
    together: float = 0.0
    cluster_kind: str = "given"
    # For a standing study of many windows, which may differ in their share and size.
    windows: int = 0
    swings: bool = False


class Trait(NamedTuple):
    tag: str
    chance: float
    # Gives the case's fields and the options to set, from a function that picks one of its arguments.
    changes: Callable[[Callable], dict]
    targets: str = "crowd panel expert"


_SCORES = ("good", "good", "weak", "useless", "upside down", "hiding a third", "often missing")
_WEIGHTS = ("log-normal", "log-normal", "one heavy", "equal", "heavy positives")
_HABITS = ("lean", "always yes", "colluding")
# Each is also a share.
_THRESHOLDS = (0.01, 0.05, 0.15, 0.5)
_SPREAD = {"spread": True, "lopsided": True}
_SKIPS = ("at random", "half the positives")


def _clusters(pick):
    sizes, kind = pick("of 8", "of 1 to 20", "log-normal"), pick("given", "given", "named")
    return {
        "clusters": sizes,
        "together": pick(0.3, 0.7, 1.0),
        "cluster_kind": kind,
        **pick({}, {}, {"labeling": "whole clusters"}),
    }


_WORLD = [
    Trait("tiny pool", 0.15, lambda pick: {"items": pick(12, 60, 250)}),
    Trait("hostile voters", 0.25, lambda pick: {"habit": pick(*_HABITS)}, "panel expert"),
    Trait("confidence 0.99", 0.08, lambda pick: {"confidence": 0.99}),
    Trait("labels", 0.08, lambda pick: {"labels": tuple("abcd"), "positive": ("c", "d")}, "panel expert"),
    Trait("scale", 0.08, lambda pick: {"scale": "0:3"}, "panel expert"),
]
STUDY_TRAITS = [
    *_WORLD,
    Trait("no votes", 0.3, lambda pick: {"budget": None}, "expert"),
    Trait("single votes", 0.3, lambda pick: {"panel": 1}, "expert"),
    Trait("other method", 0.25, lambda pick: {"method": pick("walk", "filter-refine", "optimal", "majority")}, "crowd"),
    Trait("groups", 0.06, lambda pick: {"groups": 3}, "crowd"),
    Trait("own seed", 0.2, lambda pick: {"seed": pick(*range(1, 1000))}),
    Trait("scored", 0.3, lambda pick: {"scored": True, "score": pick(*_SCORES)}),
    Trait("weighted", 0.25, lambda pick: {"weighted": True, "weight": pick(*_WEIGHTS)}),
    Trait("segments", 0.2, lambda pick: {"segment_count": pick(2, 2, 5, 20)}),
    Trait("named segments", 0.04, lambda pick: {"segment_count": 5, "segments": ("4", "absent")}),
    Trait("spread", 0.2, lambda pick: _SPREAD | {"segment_count": pick(2, 5, 12)}, "panel expert"),
    Trait("vote scores", 0.2, lambda pick: {"vote_score": pick(*_SCORES)}, "expert"),
    Trait("skips", 0.15, lambda pick: {"skips": pick(*_SKIPS), "max_skips": pick(1, 5)}),
    Trait("raised", 0.15, lambda pick: {"raised": pick(2, 4, 10)}),
    Trait("half-width", 0.1, lambda pick: {"half_width": pick(0.04, 0.08)}),
    Trait("arrival order", 0.1, lambda pick: {"order": "arrival"}),
    Trait("window", 0.08, lambda pick: {"window": "1d"}),
    Trait("observing", 0.1, lambda pick: {"observe": True, "overlap": 3}),
    Trait("few in flight", 0.08, lambda pick: {"max_in_flight": pick(1, 5)}),
    Trait("finite", 0.15, lambda pick: {"finite": True, "items": pick(60, 250, 800, 800, 6000)}, "panel expert"),
    Trait("threshold", 0.1, lambda pick: {"threshold": pick(*_THRESHOLDS)}),
    Trait("until decided", 0.15, lambda pick: {"threshold": pick(*_THRESHOLDS), "until_decided": True}),
    Trait("in files", 0.08, lambda pick: {"commands": (("batches", ""),)}),
    Trait("new threshold", 0.08, lambda pick: {"commands": (("threshold", pick(*_THRESHOLDS)),)}),
    Trait("pairs", 0.1, lambda pick: {"equal": pick(0.0, 0.0, 0.6, 0.95)}, "panel expert"),
    Trait("trend", 0.08, lambda pick: {"window": "1d", "later_shares": tuple(pick(0.002, 0.05, 0.2) for _ in "ab")}),
]
FILE_TRAITS = [
    *_WORLD,
    Trait("single votes", 0.3, lambda pick: {"overlaps": (1,)}, "crowd expert"),
    Trait("uneven votes", 0.25, lambda pick: {"overlaps": pick((1,) * 99 + (2,), (1, 2, 3, 7))}, "crowd expert"),
    Trait("no votes", 0.2, lambda pick: {"overlaps": (), "score": pick(*_SCORES)}, "expert"),
    Trait("scored", 0.3, lambda pick: {"score": pick(*_SCORES)}, "expert"),
    Trait("weighted", 0.15, lambda pick: {"weight": pick(*_WEIGHTS)}, "expert"),
    Trait("finite", 0.2, lambda pick: {"finite": True}, "panel expert"),
    Trait("threshold", 0.2, lambda pick: {"threshold": pick(*_THRESHOLDS)}),
    Trait("skips", 0.15, lambda pick: {"skips": pick(*_SKIPS), "missing_votes": pick(False, True)}),
    Trait("audit", 0.2, lambda pick: {"labeling": pick("audit", "audit with all chances")}, "expert"),
    Trait("clusters", 0.25, _clusters),
    Trait("segments", 0.15, lambda pick: {"segment_count": pick(2, 5), "lopsided": pick(False, True)}),
    Trait("pairs", 0.15, lambda pick: {"equal": pick(0.0, 0.0, 0.6)}, "panel expert"),
]
STANDING_TRAITS = [
    *(
        trait
        for trait in STUDY_TRAITS
        if trait.tag in ("hostile voters", "labels", "scale", "no votes", "skips", "threshold")
    ),
    Trait("scored", 0.15, lambda pick: {"scored": True, "score": pick(*_SCORES)}, "panel expert"),
    Trait("weighted", 0.25, lambda pick: {"weighted": True, "weight": pick("log-normal", "heavy positives")}),
    Trait("finite", 0.1, lambda pick: {"finite": True, "items": 60}, "panel expert"),
    Trait("segments", 0.25, lambda pick: {"segment_count": 2}),
    Trait("spread", 0.2, lambda pick: _SPREAD | {"segment_count": 3}, "panel expert"),
    Trait("half-width", 0.2, lambda pick: {"half_width": 0.15}),
    Trait("until decided", 0.08, lambda pick: {"threshold": pick(0.15, 0.5), "until_decided": True}),
    Trait("swings", 0.3, lambda pick: {"swings": True}),
]
OBSERVED_TRAITS = [
    *(trait for trait in STANDING_TRAITS if trait.tag not in ("no votes", "scored", "finite", "half-width")),
    Trait("scored", 0.3, lambda pick: {"scored": True, "score": pick(*_SCORES)}, "expert"),
    Trait("finite", 0.15, lambda pick: {"finite": True}, "panel expert"),
    Trait("half-width", 0.1, lambda pick: {"half_width": 0.15}),
    Trait("all kept", 0.3, lambda pick: {"pool_size": None}),
    Trait("short settle", 0.3, lambda pick: {"settle": pick("0s", "6h")}),
    Trait("trend windows", 0.1, lambda pick: {"trend_windows": 3}),
]


def _drawn(seed, traits, start):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    target, world = pick("crowd", "panel", "expert", "expert"), pick(*SHARES, "common", "common")
    case = Case(seed, target, pick(*SHARES[world]), [target, world], noise=pick(0.02, 0.1, 0.2))
    start(case, pick)
    for trait in traits:
        if target in trait.targets and random.random() < trait.chance:
            case.tags.append(trait.tag)
            for name, value in trait.changes(pick).items():
                (vars(case) if hasattr(case, name) else case.options)[name] = value
    return case


def _start_study(case, pick):
    case.options = {
        "crowd": {"budget": pick(1000, 4000), "max_votes": 9},
        "panel": {"budget": pick(400, 1500), "panel": pick(3, 3, 2, 5)},
        "expert": {"budget": pick(400, 1500, 3000), "checks": pick(60, 150, 400)},
    }[case.target]


def first_options(case):
    """A study that is raised begins with a part of its budgets, and with room for all."""
    if case.raised == 1:
        return case.options
    dear = "checks" if case.target == "expert" else "budget"
    room = settings_from(Options(**case.options)).pool_size
    return case.options | {dear: case.options[dear] // case.raised, "pool_size": room}


def study_case(seed, number):
    """Combinations that are refused are drawn again."""
    for attempt in range(1000):
        case = _drawn((seed, number, attempt), STUDY_TRAITS, _start_study)
        try:
            settings_from(Options(**first_options(case)), paired := case.equal is not None)
        except InvalidInput:
            continue
        # `compare` offers no windows and no observing, and the world's pairs are of yes and no.
        if paired and {"window", "observe", "labels", "scale"} & {*case.options}:
            continue
        # An observer with windows has a sweep of its own.
        if {"window", "observe"} <= {*case.options}:
            continue
        if case.raised == 1 or "window" not in case.options:
            return case
    raise AssertionError("no case is valid")


def _start_file(case, pick):
    case.items, case.true_labels = pick(900, 5000), pick(40, 150, 500) * (case.target == "expert")
    case.overlaps = (pick(3, 5),)
    if case.target == "panel":
        case.options["panel"] = 3


def file_case(seed, number):
    """`compare` takes no weights, and the world's pairs are of yes and no, with votes."""
    for attempt in range(1000, 2000):
        case = _drawn((seed, number, attempt), FILE_TRAITS, _start_file)
        if case.equal is None or not ({"labels", "scale", "weighted", "no votes", "threshold"} & {*case.tags}):
            return case
    raise AssertionError("no case is valid")


def _start_standing(case, pick):
    case.items, case.noise = 200, pick(0.003, 0.05)
    case.options = {"window": "1d"} | {
        "crowd": {"budget": 120, "method": "walk", "max_votes": 5},
        "panel": {"budget": pick(40, 120), "panel": pick(1, 3)},
        "expert": {"budget": 100, "checks": pick(8, 15, 40), "panel": 1},
    }[case.target]


def _with_windows(seeds, traits, start, windows, **fixed):
    for seed in seeds:
        case = _drawn(seed, traits, start)
        try:
            settings_from(Options(**case.options, **fixed))
        except InvalidInput:
            continue
        case.windows = windows
        return case
    raise AssertionError("no case is valid")


def standing_case(seed, number, windows=400):
    seeds = ((seed, number, attempt) for attempt in range(2000, 3000))
    return _with_windows(seeds, STANDING_TRAITS, _start_standing, windows)


def _start_observed(case, pick):
    case.items = 400
    case.options = {"window": "1d", "settle": "3d", "pool_size": 150} | {
        "crowd": {"overlap": pick(3, 5)},
        "panel": {"panel": pick(1, 3)},
        "expert": {"checks": pick(15, 40)},
    }[case.target]


def observed_case(seed, number):
    seeds = ((seed, number, attempt) for attempt in range(3000, 4000))
    return _with_windows(seeds, OBSERVED_TRAITS, _start_observed, 7, observe=True)
