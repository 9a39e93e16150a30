"""The calls that `import streamest` offers."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

from msgspec import structs

from streamest import limits
from streamest.answer.figures import Figure
from streamest.errors import InvalidInput
from streamest.files.options import ClassFileOptions, VoteFileOptions
from streamest.files.readers.opening import Data
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.judging.elements import Elements
from streamest.judging.options import NOT_FOR_A_CALL, CallOptions
from streamest.judging.pairs import PairedElements, Sides
from streamest.judging.results import Compared, Measured
from streamest.judging.run import Answerer, Run
from streamest.judging.showing import screen
from streamest.judging.tries import Patience
from streamest.keywords import EstimateKeywords, MeasureKeywords
from streamest.offline.asked import Asked, EstimateOptions
from streamest.offline.estimate import Classes, Estimate, of_file
from streamest.public import by_kind, public
from streamest.store.keys import EXPERT, VOTERS
from streamest.store.server import usual_place
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_of
from streamest.study.setup.choices import with_members_spelled
from streamest.study.setup.parsing import check_name, within
from streamest.study.setup.settings import Settings

__all__ = ["Classes", "Compared", "Estimate", "Figure", "Measured", "compare", "estimate", "measure"]

_OF_A_FILE = EstimateOptions, VoteFileOptions, TruthOptions, MarkOptions
_JUDGE_SECONDS = 120.0
# A named study keeps this many times the items that its budget needs, as the next call may raise that.
_ROOM_TO_RAISE = 4
# The last hundredth of a budget would take an eighth of the time.
_SPARE = 0.01


@overload
def estimate(votes: Data, *, classes: Literal[False] = False, **options: Unpack[EstimateKeywords]) -> Estimate: ...


@overload
def estimate(votes: Data, *, classes: bool, **options: Unpack[EstimateKeywords]) -> Estimate | Classes: ...


@public(*_OF_A_FILE)
def estimate(votes: Data, *, classes: bool = False, **options: Unpack[EstimateKeywords]) -> Estimate | Classes:
    """The share from votes already bought: a path, a list of dicts, or a pandas, polars or Arrow table.

    It takes the options of `streamest estimate`, such as `positive="spam"`, and `truth` and `items` may be tables
    too. `truth` may also be a result of `measure`, whose checks then serve these votes, by the items' places.
    The result has the fields of that command's JSON.
    """
    own, reading, truth, marks = by_kind(options, *_OF_A_FILE)
    earlier = truth.get("truth")
    if isinstance(earlier, Measured):
        if earlier.paired:
            raise InvalidInput("a comparison's checks are of pairs, and cannot be the truth of single items.")
        reading = {"labels": earlier.labels, "scale": earlier.scale, "positive": earlier.positive} | reading
        truth["truth"] = earlier.answers
    reading = with_members_spelled(reading)
    wanted, read_as = EstimateOptions(**own), (ClassFileOptions if classes else VoteFileOptions)(**reading)
    asked = Asked.of(wanted, read_as)
    recorded = read_votes(
        votes,
        asked.reading(read_as),
        repeat_voters=wanted.repeat_voters,
        classes=classes,
        clusters=True,
        truth=TruthOptions(**truth),
        marks=MarkOptions(**marks),
    )
    if isinstance(earlier, Measured):
        recorded = replace(recorded, labels_stopped=earlier.stop_reason == "decided")
    return of_file(recorded, asked)


def _settings(options: dict[str, Any], concurrency: int, named: bool, paired: bool) -> Settings:
    for name in NOT_FOR_A_CALL:
        if options.get(name):
            raise InvalidInput(f"measure asks about the items that it is given, and ends; drop {name}.")
    if not (options.get("budget") or options.get("checks")):
        raise InvalidInput("give budget=N, the most calls of the judge, or expert= with checks=N, or both.")
    usual = settings_of(options, paired)
    # An item has one open request, and some are always on their way to the server and back.
    own = {"max_in_flight": max(usual.max_in_flight, 2 * concurrency)}
    if named and not (usual.scored or usual.weighted or usual.finite or usual.spread):
        own["pool_size"] = min(_ROOM_TO_RAISE * usual.pool_size, limits.BUDGET)
    settings = settings_of(own | {name: value for name, value in options.items() if value is not None}, paired)
    return structs.replace(settings, spare=_SPARE if concurrency > 1 and settings.target == "crowd" else 0.0)


def _run(items: Any, judge: Callable[[Any], Any] | None, keywords: Mapping[str, Any]) -> Measured:
    own, options = by_kind(with_members_spelled(keywords), CallOptions, Options)
    call = CallOptions(**own)
    within("concurrency", call.concurrency, 1, 1000)
    for flag, role, given in (("scored", "score", call.score), ("weighted", "weight", call.weight)):
        if options.setdefault(flag, given is not None) and given is None:
            raise InvalidInput(f"{flag} needs each item's {role}; give {role}=.")
    if options.get("spread") and call.segment is None:
        raise InvalidInput("spread needs each item's segment; give segment=.")
    for role, function, most in (("judge", judge, "budget"), ("expert", call.expert, "checks")):
        if function is None and options.get(most):
            raise InvalidInput(f"{most} is for the {role}, and there is none; give {role}=, or drop {most}.")
        if function is not None and not callable(function):
            raise InvalidInput(f"the {role} is a {type(function).__name__}; give a function of one item.")
    if call.expert and not options.get("checks"):
        raise InvalidInput("give checks=N, the most items to ask the expert about.")
    kind = PairedElements if isinstance(items, Sides) else Elements
    settings = _settings(options, call.concurrency, call.name is not None, kind.paired)
    settings = (elements := kind(items, score=call.score, weight=call.weight, segment=call.segment)).suited(settings)
    # A bad row must be found before a study is made.
    deque(elements.entries(settings), 0)

    patience = Patience(timeout=call.timeout, retries=call.retries, outage=call.outage, skip_flood=call.skip_flood)
    answerers, shown = [], screen(call.progress)
    if judge and settings.budget:
        answerers.append(
            Answerer(VOTERS, judge, replace(patience, timeout=call.timeout or _JUDGE_SECONDS), call.concurrency)
        )
    elif judge:
        shown.say("Without budget=, the judge is not asked.")
    if call.expert:
        answerers.append(Answerer(EXPERT, call.expert, replace(patience, timeout=call.expert_timeout or call.timeout)))
    name = None if call.name is None else check_name(call.name)
    return Run(elements, settings, answerers, name, *usual_place(call.redis, call.data)).result(shown)


@public(CallOptions, Options)
def measure(items: Any, judge: Callable[[Any], Any] | None = None, **options: Unpack[MeasureKeywords]) -> Measured:
    """The share of `items`, a list or a data frame, that is positive. Blocks until the budget is spent.

    `judge` and `expert`, plain or async, get an element (a row as a dict) and return True, False, or None to skip;
    with `labels` or `scale`, one of those. It takes the options of `streamest create`:
    `budget` is the most answers of the judge, and `checks` of the expert.

    `score`, `weight` and `segment` are each a column's name, a function of an element, or a sequence. With `name`
    the study is kept, and the same call resumes it. `concurrency` calls of the judge run at once. `timeout` bounds
    a call, by default to two minutes for the judge and not at all for the expert. See `Study.label` for the rest.
    """
    return _run(items, judge, options)


@public(CallOptions, Options)
def compare(a: Any, b: Any, judge: Callable[[Any], Any] | None = None, **options: Unpack[MeasureKeywords]) -> Compared:
    """B's share less A's, where `a` and `b` are two systems' answers to the same inputs, in the same order.

    It takes the options of `measure`. `judge` and `expert` get one element at a time, and both budgets count calls.
    The threshold is a difference, and 0 unless given. The result also has each side's figure, as `a` and `b`.
    """
    given: dict[str, Any] = {"panel": 1, "threshold": 0}
    given |= {name: value for name, value in options.items() if value is not None}
    for name in ("budget", "checks"):
        if isinstance(calls := given.get(name), int):
            if calls < 2:
                raise InvalidInput(f"{name} is {calls}, and a pair takes two calls; give 2 or more.")
            given[name] = calls // 2
    return Compared.of(_run(Sides(a, b), judge, given))
