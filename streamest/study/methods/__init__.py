"""The methods. Each is a `Method` in a file of its own, and one line here."""

from functools import partial
from typing import TYPE_CHECKING, Literal

from streamest.study.methods import (
    checked,
    filter_refine,
    gathered,
    known,
    majority,
    multiclass,
    optimal,
    panel,
    scored,
    spreading,
    tuned,
    walk,
)
from streamest.study.methods.method import Method
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress

METHODS: dict[str, Method] = {
    "tuned": tuned.Tuned(),
    "walk": walk.TriangularWalk(),
    "filter-refine": filter_refine.FilterRefine(),
    "optimal": optimal.Optimal(),
    "known": known.Known(),
    "majority": majority.Majority(),
}
# These targets leave no choice of method.
_OF_TARGET: dict[str, Method] = {"panel": panel.PanelVotes(), "expert": checked.WithChecks()}
SCORED: dict[str, scored.Banded] = {
    "crowd": scored.ScoredTuned(),
    "panel": scored.ScoredVotes(),
    "expert": scored.ScoredChecks(),
}
_MULTICLASS: dict[str, Method] = {"panel": multiclass.MulticlassVotes(), "expert": multiclass.MulticlassChecks()}
_SCORED_MULTICLASS = multiclass.ScoredMulticlass()
# These are for an observer with windows, by its target, whether it has several labels, and whether scores.
_GATHERED: dict[tuple[str, bool, bool], Method] = {
    ("panel", False, False): gathered.GatheredPanel(),
    ("panel", True, False): _MULTICLASS["panel"],
    ("expert", False, False): checked.WithGivenVotes(),
    ("expert", False, True): gathered.GatheredScored(),
    ("expert", True, False): gathered.GatheredMulticlass(),
    ("expert", True, True): gathered.GatheredScoredMulticlass(),
}

if TYPE_CHECKING:
    MethodName = str
else:
    # The command line and HTTP take their choices from this type.
    MethodName = Literal[tuple(METHODS)]


def method_of(settings: Settings) -> Method:
    if settings.gathers and settings.target != "crowd":
        return _GATHERED[settings.target, settings.choices.multiclass, settings.scored]
    if settings.scored:
        return _SCORED_MULTICLASS if settings.choices.multiclass else SCORED[settings.target]
    of_target = _MULTICLASS if settings.choices.multiclass else _OF_TARGET
    method = of_target.get(settings.target) or METHODS[settings.method]
    return (method.observer() or method) if settings.observe else method


def longest_walk(settings: Settings) -> int:
    return method_of(settings).longest_walk(settings)


def smallest_budget(settings: Settings) -> int:
    return method_of(settings).smallest_budget(settings)


def next_phase(settings: Settings, progress: Progress) -> Phase | None:
    """Plans the next phase, or returns None if the method has its answer.

    This may run a solver, so call it off the event loop.
    """
    plan = partial(method_of(settings).next_phase, settings.capped(progress.cap))
    return plan(progress) if progress.mix is None else spreading.spread(plan, progress, progress.mix)
