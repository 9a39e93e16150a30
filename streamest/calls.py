"""The calls that `import streamest` offers."""

from collections import deque
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from streamest import limits
from streamest.errors import InvalidInput
from streamest.files.options import ClassFileOptions, VoteFileOptions
from streamest.files.readers.opening import Data
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.judging.elements import Elements
from streamest.judging.pairs import PairedElements, Sides
from streamest.judging.results import Compared, Measured
from streamest.judging.run import Answerer, Run
from streamest.judging.showing import screen
from streamest.judging.tries import Patience
from streamest.offline.asked import Asked
from streamest.offline.estimate import Classes, Estimate, of_file
from streamest.store.keys import EXPERT, VOTERS
from streamest.store.server import usual_place
from streamest.study.options.resolving import settings_of
from streamest.study.setup.parsing import check_name, within
from streamest.study.setup.settings import Settings

_JUDGE_SECONDS = 120.0
# A named study keeps this many times the items that its budget needs, as the next call may raise that.
_ROOM_TO_RAISE = 4
# The last hundredth of a budget would take an eighth of the time.
_SPARE = 0.01


def estimate(
    votes: Data,
    *,
    panel: int | None = None,
    threshold: str | float | None = None,
    finite: bool = False,
    noise: float = 0.2,
    confidence: float = 0.95,
    repeat_voters: bool = False,
    classes: bool = False,
    question: str = "",
    **options: Any,
) -> Estimate | Classes:
    """The share from votes already bought: a path, a list of dicts, or a pandas, polars or Arrow table.

    It takes the options of `streamest estimate`, such as `positive="spam"`, and `truth` and `items` may be tables
    too. `truth` may also be a result of `measure`, whose checks then serve these votes, by the items' places.
    The result has the fields of that command's JSON.
    """
    known = [[field.name for field in fields(kind)] for kind in (VoteFileOptions, TruthOptions, MarkOptions)]
    if unknown := sorted(set(options).difference(*known)):
        raise InvalidInput(f"{unknown[0]!r} is no option; use {', '.join(name for names in known for name in names)}.")
    earlier = options.get("truth")
    if isinstance(earlier, Measured):
        if earlier.paired:
            raise InvalidInput("a comparison's checks are of pairs, and cannot be the truth of single items.")
        inherited = {"labels": earlier.labels, "scale": earlier.scale, "positive": earlier.positive}
        options = inherited | options | {"truth": earlier.answers}
    reading, truth, marks = ({name: options[name] for name in names if name in options} for names in known)
    asked = Asked.of(
        read_as := (ClassFileOptions if classes else VoteFileOptions)(**reading),
        noise,
        confidence,
        panel,
        threshold,
        finite,
        question,
    )
    recorded = read_votes(
        votes,
        read_as,
        repeat_voters=repeat_voters,
        classes=classes,
        truth=TruthOptions(**truth),
        marks=MarkOptions(**marks),
    )
    if isinstance(earlier, Measured):
        stopped = earlier.stop_reason == "decided"
        recorded = replace(recorded, skipped_labels=earlier.items_unresolved, labels_stopped=stopped)
    return of_file(recorded, asked)


def _settings(options: dict[str, Any], concurrency: int, named: bool, paired: bool) -> Settings:
    for name in ("window", "observe"):
        if options.get(name):
            raise InvalidInput(f"measure asks about the items that it is given, and ends; drop {name}.")
    if not (options.get("budget") or options.get("checks")):
        raise InvalidInput("give budget=N, the most calls of the judge, or expert= with checks=N, or both.")
    usual = settings_of(options, paired)
    # An item has one open request, and some are always on their way to the server and back.
    own = {"max_in_flight": max(usual.max_in_flight, 2 * concurrency)}
    if named and not (usual.scored or usual.weighted or usual.finite):
        own["pool_size"] = min(_ROOM_TO_RAISE * usual.pool_size, limits.BUDGET)
    settings = settings_of(own | {name: value for name, value in options.items() if value is not None}, paired)
    return structs.replace(settings, spare=_SPARE if concurrency > 1 and settings.target == "crowd" else 0.0)


def measure(
    items: Any,
    judge: Callable[[Any], Any] | None = None,
    *,
    expert: Callable[[Any], Any] | None = None,
    score: Any = None,
    weight: Any = None,
    segment: Any = None,
    name: str | None = None,
    concurrency: int = 1,
    timeout: float | None = None,
    expert_timeout: float | None = None,
    retries: int = 6,
    outage: float = 300,
    skip_flood: int | None = 10,
    progress: bool = True,
    redis: str | None = None,
    data: str | Path | None = None,
    **options: Any,
) -> Measured:
    """The share of `items`, a list or a data frame, that is positive. Blocks until the budget is spent.

    `judge` and `expert`, plain or async, get an element (a row as a dict) and return True, False, or None to skip;
    with `labels` or `scale`, one of those. It takes the options of `streamest create`:
    `budget` is the most answers of the judge, and `checks` of the expert.

    `score`, `weight` and `segment` are each a column's name, a function of an element, or a sequence. With `name`
    the study is kept, and the same call resumes it. `concurrency` calls of the judge run at once. `timeout` bounds
    a call, by default to two minutes for the judge and not at all for the expert. See `Study.label` for the rest.
    """
    within("concurrency", concurrency, 1, 1000)
    for flag, role, given in (("scored", "score", score), ("weighted", "weight", weight)):
        if options.setdefault(flag, given is not None) and given is None:
            raise InvalidInput(f"{flag} needs each item's {role}; give {role}=.")
    for role, function, most in (("judge", judge, "budget"), ("expert", expert, "checks")):
        if function is None and options.get(most):
            raise InvalidInput(f"{most} is for the {role}, and there is none; give {role}=, or drop {most}.")
        if function is not None and not callable(function):
            raise InvalidInput(f"the {role} is a {type(function).__name__}; give a function of one item.")
    if expert and not options.get("checks"):
        raise InvalidInput("give checks=N, the most items to ask the expert about.")
    kind = PairedElements if isinstance(items, Sides) else Elements
    settings = _settings(options, concurrency, name is not None, kind.paired)
    settings = (elements := kind(items, score=score, weight=weight, segment=segment)).suited(settings)
    # A bad row must be found before a study is made.
    deque(elements.entries(settings), 0)

    patience = Patience(timeout=timeout, retries=retries, outage=outage, skip_flood=skip_flood)
    answerers, shown = [], screen(progress)
    if judge and settings.budget:
        answerers.append(Answerer(VOTERS, judge, replace(patience, timeout=timeout or _JUDGE_SECONDS), concurrency))
    elif judge:
        shown.say("Without budget=, the judge is not asked.")
    if expert:
        answerers.append(Answerer(EXPERT, expert, replace(patience, timeout=expert_timeout or timeout)))
    name = None if name is None else check_name(name)
    return Run(elements, settings, answerers, name, *usual_place(redis, data)).result(shown)


def compare(a: Any, b: Any, judge: Callable[[Any], Any] | None = None, **options: Any) -> Compared:
    """B's share less A's, where `a` and `b` are two systems' answers to the same inputs, in the same order.

    It takes the options of `measure`. `judge` and `expert` get one element at a time, and both budgets count calls.
    The threshold is a difference, and 0 unless given. The result also has each side's figure, as `a` and `b`.
    """
    options = {"panel": 1, "threshold": 0} | {name: value for name, value in options.items() if value is not None}
    for name in ("budget", "checks"):
        if isinstance(calls := options.get(name), int):
            if calls < 2:
                raise InvalidInput(f"{name} is {calls}, and a pair takes two calls; give 2 or more.")
            options[name] = calls // 2
    return Compared.of(measure(Sides(a, b), judge, **options))
