"""What a user may ask of a study, and how that becomes its settings."""

import re
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import msgspec

from streamest.errors import InvalidInput
from streamest.rules.virtual import flip_size
from streamest.rules.walk import PUBLISHED_DEPTH, PUBLISHED_NOISE
from streamest.study.drawing.order import order_of
from streamest.study.methods import METHODS, MethodName, longest_walk, method_of
from streamest.study.reporting.subject import units_of
from streamest.study.setup import limits
from streamest.study.setup.choices import as_texts, choices_of, labels_of, scale_of
from streamest.study.setup.settings import Coefficients, Order, Rates, Settings

_DEFAULT_CAP = 25
_OBSERVED_BUDGET = 1_000_000
# Checks are few, so the pool has room for a raise.
_POOL_PER_CHECK = 10
_DAY = 86_400.0
NEVER_CERTAIN = "--finite needs labels that are certain, and no number of votes makes the crowd's so"
NOT_FOR_A_CROWD = "is not for the crowd, whose method knows only yes and no"
_UNITS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": _DAY, "w": 7 * _DAY}


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """How votes are spent and valued.

    Parameters
    ----------
    budget
        The most votes to request. Never exceeded.
    checks
        The most items to ask an expert about. The share is then that of the expert's yes, whatever the
        voters do. Without --budget there are no votes.
    panel
        Measure the share on which most of this many votes say yes, with no assumption about the voters.
        With --checks it only caps the votes.
    scored
        Items carry a classifier's score, and votes and checks go where they buy the most.
    weighted
        Items carry a weight, such as views, and the share is that of the total weight.
    threshold
        A limit, such as 0.05 or 5%, to decide on which side of it the share is.
    until_decided
        Stop as soon as that is decided, with as few labels as can be.
    finite
        Measure the enrolled items themselves, such as a delivered batch, and not their source. For --checks or --panel.
    method
        How to choose the items that get more votes.
    noise
        The highest rate of wrong votes on an item that still counts as clear.
    confidence
        The chance that the interval holds the share at every look.
    max_votes
        The most votes for one item. Default: 25.
    seed
        Fixes the sample and every random choice.
    depth
        For walk: the votes that a positive item gets. Default: 15.
    coefficients
        For walk: the values that it pays. Default: published where they apply, else optimised.
    groups
        Report the median of this many group means, not the mean.
    repeats
        For optimal: run it this many times within the budget, and report the median.
    overlap
        For majority and --observe: the votes per item. Default for majority: 5.
    stop_when_decided
        For majority: stop once more votes cannot change it.
    no_rates
        For known: the rates of yes votes on negative items, as RATE:WEIGHT,... Default: the noise.
    yes_rates
        For known: the same on positive items. Default: 1 - noise.
    """

    budget: int | None = None
    checks: int | None = None
    panel: int | None = None
    scored: bool = False
    weighted: bool = False
    threshold: str | float | None = None
    until_decided: bool = False
    finite: bool = False
    method: MethodName = "tuned"
    noise: float = 0.2
    confidence: float = 0.95
    max_votes: int | None = None
    seed: int = 0
    depth: int | None = None
    coefficients: Coefficients | None = None
    groups: int = 1
    repeats: int | None = None
    overlap: int | None = None
    stop_when_decided: bool = False
    no_rates: str | None = None
    yes_rates: str | None = None


@dataclass(frozen=True, kw_only=True)
class LiveOptions(MethodOptions):
    """How a live study is run.

    Parameters
    ----------
    question
        What the labelers are asked, such as "Is this spam?". The labeling page, files and the report show it.
    image_field
        A field of the payload that holds an image's http(s) address, for the labeling page to show; or "payload" for
        all of it. Can be repeated.
    half_width
        Stop early once the interval is this narrow on each side.
    max_in_flight
        The most items with an open request. Default: 0.5% of the budget, from 20 to 1000.
    request_timeout
        Replace a request after this long without an answer, such as 1h; each replacement costs a vote.
        Default: never.
    max_skips
        An item is unresolved after this many skipped or expired requests in a row.
    order
        hash samples a complete pool at random. arrival takes items as they come, for
        queues whose order says nothing about the label.
    repeat_voters
        Let a named voter vote on an item more than once, as one model sampled many times does.
    pool_size
        How many items to keep for sampling. Default: the budget and ten times the checks, and more with --scored
        or --weighted. Set it higher to leave room for a raise.
    window
        Make a standing study with one estimate and one budget per window, such as 1d or 90m.
    observe
        Send no requests, and read the votes that the pipeline produces anyway. Needs --overlap.
    """

    question: str = ""
    image_field: tuple[str, ...] = ()
    half_width: float | None = None
    max_in_flight: int | None = None
    request_timeout: str | float | None = None
    max_skips: int = 5
    order: Order = "hash"
    repeat_voters: bool = False
    pool_size: int | None = None
    window: str | None = None
    observe: bool = False


@dataclass(frozen=True, kw_only=True)
class Options(LiveOptions):
    """All of a study's options.

    Parameters
    ----------
    labels
        The classes that an answer can be, as spam,scam,fine, in place of yes and no. For --checks or --panel.
    scale
        The lowest and the highest grade that an answer can be, as 1:5. For --checks or --panel.
    positive
        The label or grade that the headline and any threshold are about. Can be repeated. Default: the first label,
        or the mean grade.
    """

    labels: tuple[str, ...] = ()
    scale: str | None = None
    positive: tuple[str, ...] = ()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def within(name: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not (least <= value <= most and isfinite(value)):
        raise InvalidInput(f"{_flag(name)} is {value}; give a number from {least:,} to {most:,}.")


def is_name(text: str) -> bool:
    return bool(re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{limits.NAME_LENGTH - 1}}}", text))


def check_name(study: str) -> str:
    if not is_name(study):
        raise InvalidInput(
            f"{study[:80]!r} is no study name; use up to {limits.NAME_LENGTH} letters, digits, dots, "
            "dashes and underscores, starting with a letter or digit."
        )
    return study


def duration(name: str, text: str, least: float, most: float = 366 * _DAY) -> float:
    """In seconds, which is also the unit of a bare number."""
    part = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)(ms|[smhdw]|$)"
    text = text.strip().lower()
    if len(text) > 40 or not re.fullmatch(f"(?:{part})+", text):
        raise InvalidInput(f"{_flag(name)} is {text[:40]!r}; give a duration such as 30s, 90m, 1h30m, 1d or 1w.")
    seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(part, text))
    if not least <= seconds <= most:
        raise InvalidInput(f"{_flag(name)} is {text}; give a duration from {least:g}s to {most / _DAY:g}d.")
    return seconds


def _rates(name: str, text: str | None, default: float) -> Rates:
    if text is None:
        return ((default, 1.0),)
    try:
        parts = [part.partition(":") for part in text.split(",")]
        pairs = [(float(rate), float(weight or 1)) for rate, _, weight in parts]
    except ValueError:
        pairs = []
    if not 0 < len(pairs) <= 100 or not all(0 <= rate <= 1 and 0 < w < 1e12 for rate, w in pairs):
        raise InvalidInput(f"{_flag(name)} is {text[:60]!r}; give up to 100 rates with weights, as 0.05:3,0.2:1.")
    total = sum(weight for _, weight in pairs)
    return tuple((rate, weight / total) for rate, weight in pairs)


def _check_ranges(options: Options) -> None:
    for name, least, most in (
        ("budget", 1, limits.BUDGET),
        ("checks", 1, limits.CHECKS),
        ("panel", 1, limits.TUNED_VOTE_CAP),
        ("noise", *limits.NOISE),
        ("confidence", *limits.CONFIDENCE),
        ("max_votes", 1, METHODS[options.method].vote_cap),
        ("seed", 0, 2**63 - 1),
        ("depth", 1, limits.VOTE_CAP),
        ("groups", 1, 99),
        ("repeats", 1, 99),
        ("overlap", 1, limits.VOTE_CAP),
        ("half_width", *limits.HALF_WIDTH),
        ("max_in_flight", 1, limits.IN_FLIGHT),
        ("max_skips", 1, 100),
        ("pool_size", 1, limits.BUDGET),
    ):
        within(name, getattr(options, name), least, most)


def _with_panel(options: Options) -> Options:
    """A panel's size is the vote cap, and the overlap that an observer waits for."""
    if options.checks or options.panel:
        flag = "--checks" if options.checks else "--panel"
        if options.method != "tuned" or options.groups != 1:
            raise InvalidInput(f"{flag} chooses how votes are spent and valued; drop --method and --groups.")
    if options.panel is None:
        return options
    if options.checks:
        options = replace(options, max_votes=min(options.max_votes or options.panel, options.panel))
    for name in ("max_votes", "overlap") if not options.checks else ():
        if getattr(options, name) not in (None, options.panel):
            raise InvalidInput(f"a panel of {options.panel} gets that many votes; drop {_flag(name)}.")
    overlap = options.overlap or (options.panel if options.observe else None)
    return replace(options, max_votes=options.max_votes or options.panel, overlap=overlap)


def _check_combination(options: Options) -> None:
    usable = (*METHODS[options.method].options, *["overlap"] * options.observe)
    for other, method in METHODS.items():
        for name in method.options:
            if getattr(options, name) and name not in usable:
                raise InvalidInput(f"{_flag(name)} has no effect on {options.method}; add --method {other}.")
    if options.observe and options.overlap is None:
        raise InvalidInput("--observe needs the number of votes that each item gets; add --overlap N.")
    if options.observe and METHODS[options.method].observer() is None:
        raise InvalidInput(f"--observe cannot steer votes as {options.method} must; drop --method.")
    if options.observe and options.window is not None:
        raise InvalidInput("a window is labeled on request once it closes; drop --observe or --window.")
    if options.window is not None and options.order == "arrival":
        raise InvalidInput("a window is always sampled at random; drop --order arrival or --window.")
    if (options.scored or options.weighted) and (options.observe or options.order == "arrival"):
        flag, other = (
            "--scored" if options.scored else "--weighted",
            "--observe" if options.observe else "--order arrival",
        )
        raise InvalidInput(
            f"{flag} must choose among all items, and {other} takes them as they come; drop one of them."
        )
    if options.scored and (options.method != "tuned" or options.groups != 1):
        raise InvalidInput("--scored chooses how votes are spent and valued; drop --method and --groups.")
    if options.budget is None and not options.observe and not options.checks:
        raise InvalidInput("a study needs a budget; add --budget N, or --checks N for an expert alone.")


def _check_labels(options: Options, paired: bool) -> None:
    flag = "--scale" if options.scale else "--labels" if options.labels else "a comparison" * paired
    if flag and not (options.checks or options.panel):
        raise InvalidInput(f"{flag} {NOT_FOR_A_CROWD}; add --checks N for an expert, or --panel N.")
    if flag and options.scored and not options.checks:
        raise InvalidInput(f"with {flag}, a score can only forecast an expert; add --checks N, or drop --scored.")
    if options.positive and not (options.labels or options.scale):
        raise InvalidInput("--positive chooses among labels; add --labels or --scale, or drop it.")
    if (
        len(options.question) > limits.QUESTION_LENGTH
        or options.question != options.question.encode(errors="replace").decode()
    ):
        raise InvalidInput(f"--question is not text of at most {limits.QUESTION_LENGTH:,} characters; shorten it.")
    if len(options.image_field) > limits.LABELS or not all(
        0 < len(name) <= limits.ID_BYTES and name.isprintable() for name in options.image_field
    ):
        raise InvalidInput(f"--image-field takes up to {limits.LABELS} names of a payload's fields.")


def _check_question(options: Options) -> None:
    if options.until_decided and options.threshold is None:
        raise InvalidInput("--until-decided needs a limit to decide on; add --threshold SHARE.")
    if options.finite and not (options.checks or options.panel):
        raise InvalidInput(f"{NEVER_CERTAIN}; add --checks N or --panel N, or drop --finite.")
    if options.finite and (options.observe or options.order == "arrival"):
        other = "--observe" if options.observe else "--order arrival"
        raise InvalidInput(
            f"--finite must know all items first, and {other} takes them as they come; drop one of them."
        )


def _vote_caps(options: Options) -> tuple[int, int, int]:
    """The votes per virtual flip, the vote cap, and a walk's depth in flips."""
    method = METHODS[options.method]
    flip = flip_size(options.noise, limits.VOTE_CAP) if method.virtual_flips else 1
    if flip is None or flip > (options.max_votes or limits.VOTE_CAP):
        raise InvalidInput(
            f"at --noise {options.noise} one step of {options.method} needs more votes than the cap allows; "
            "raise --max-votes or use --method tuned."
        )
    wanted = options.overlap or (options.depth or 0) * flip
    cap = options.max_votes or min(max(_DEFAULT_CAP * flip, wanted), limits.VOTE_CAP)
    if wanted > cap:
        raise InvalidInput(f"an item would need {wanted} votes, past the cap of {cap}; raise --max-votes.")
    return flip, cap, options.depth or min(method.usual_depth(cap), cap // flip)


def usual_flight(budget: int, options: Options | Settings) -> int:
    # An expert alone may as well get all checks at once, unless the study is to stop early.
    at_once = budget // 200 if budget or options.half_width else options.checks or 0
    return min(max(at_once, 20), 1000)


def settings_from(options: Options, paired: bool = False) -> Settings:
    _check_ranges(options)
    _check_labels(options, paired)
    options = _with_panel(options)
    _check_combination(options)
    _check_question(options)
    flip, cap, depth = _vote_caps(options)
    if options.coefficients == "published" and depth != PUBLISHED_DEPTH:
        raise InvalidInput(f"the published coefficients are for depth 15, not {depth}; use optimised ones.")
    published = depth == PUBLISHED_DEPTH and options.noise <= PUBLISHED_NOISE
    budget = options.budget or _OBSERVED_BUDGET * options.observe
    timeout = _DAY if options.observe else None
    if options.request_timeout is not None:
        timeout = duration("request_timeout", str(options.request_timeout), 0.01)
    settings = Settings(
        budget=budget,
        method=options.method,
        noise=options.noise,
        confidence=options.confidence,
        max_votes=cap,
        half_width=options.half_width,
        max_in_flight=options.max_in_flight or (limits.IN_FLIGHT if options.observe else usual_flight(budget, options)),
        request_timeout=timeout,
        max_skips=options.max_skips,
        order=options.order,
        repeat_voters=options.repeat_voters,
        seed=options.seed,
        pool_size=options.pool_size or min(budget + _POOL_PER_CHECK * (options.checks or 0), limits.BUDGET),
        window=None if options.window is None else duration("window", options.window, 1),
        observe=options.observe,
        flip=flip,
        depth=depth,
        coefficients=options.coefficients or ("published" if published else "optimised"),
        groups=options.groups,
        repeats=options.repeats or 1,
        overlap=options.overlap or min(5, cap),
        stop_when_decided=options.stop_when_decided,
        no_rates=_rates("no_rates", options.no_rates, options.noise),
        yes_rates=_rates("yes_rates", options.yes_rates, 1 - options.noise),
        checks=options.checks,
        panel=options.panel,
        scored=options.scored,
        weighted=options.weighted,
        until_decided=options.until_decided,
        finite=options.finite,
        labels=(labels := labels_of(options.labels)),
        scale=(scale := scale_of(options.scale)),
        positive=choices_of(labels, scale, tuple(options.positive)).positive,
        question=options.question,
        image_field=tuple(options.image_field),
        paired=paired,
    )
    settings = msgspec.structs.replace(settings, threshold=units_of(settings).threshold(options.threshold))
    if not options.pool_size:
        room = order_of(settings).room(budget, options.checks or 0)
        settings = msgspec.structs.replace(settings, pool_size=min(max(settings.pool_size, room), limits.BUDGET))
    means = [sum(rate * weight for rate, weight in rates) for rates in (settings.no_rates, settings.yes_rates)]
    if means[1] - means[0] < 0.01:
        raise InvalidInput("positive items must draw more yes votes than negative ones; check --yes-rates.")
    if budget:
        check_budget(settings, budget)
    return settings


def smallest_budget(settings: Settings) -> int:
    return method_of(settings).smallest_budget(settings)


def check_budget(settings: Settings, budget: int) -> None:
    within("budget", budget, 1, limits.BUDGET)
    if budget < (least := smallest_budget(settings)):
        raise InvalidInput(
            f"a budget of {budget} is too small, as one item can take {longest_walk(settings)} votes; "
            f"give a budget of at least {least} or lower --max-votes."
        )


def cap_problem(settings: Settings, cap: int) -> str | None:
    """Why a study's vote cap cannot be changed to this, if it cannot."""
    if settings.observe:
        return "a study that only observes has no say in how many votes an item gets"
    if not settings.lowest_cap <= cap <= settings.max_votes:
        why = f", as a panel of {settings.panel} needs that many to decide" * (settings.target == "panel")
        return f"this study's cap can be at most {settings.max_votes}, and must be at least {settings.lowest_cap}{why}"
    return None


def threshold_problem(settings: Settings, threshold: float) -> str | None:
    """Why a study's threshold cannot be changed to this, which is 0 for none, if it cannot."""
    if not threshold:
        return "a study that stops once decided needs a threshold" if settings.until_decided else None
    least, most = limits.THRESHOLD
    return None if least <= threshold <= most else f"a threshold must be from {least:.5f} to {most}"


def settings_of(options: dict[str, Any], paired: bool = False) -> Settings:
    """Settings from options that no type checker has seen, such as keyword arguments or a TOML table."""
    unknown = sorted(set(options) - set(Options.__dataclass_fields__))
    if unknown:
        raise InvalidInput(f"{unknown[0]!r} is no option; use {', '.join(Options.__dataclass_fields__)}.")
    scale, texts = (
        scale_of(options.get("scale")),
        {name: as_texts(options.get(name)) for name in ("labels", "positive", "image_field")},
    )
    try:
        given = (
            options | texts | {"scale": scale and f"{scale[0]}:{scale[1]}", "question": options.get("question") or ""}
        )
        return settings_from(msgspec.convert(given, Options), paired)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"an option has the wrong type or value: {error}.") from None
