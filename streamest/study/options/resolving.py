"""What a user may ask of a study, and how that becomes its settings."""

from dataclasses import replace
from typing import Any

import msgspec

from streamest import limits
from streamest.answer.subject import units_of
from streamest.errors import InvalidInput
from streamest.rules.virtual import flip_size
from streamest.rules.walk import PUBLISHED_DEPTH, PUBLISHED_NOISE
from streamest.study.drawing.order import DRAWS_PER_ITEM, order_of
from streamest.study.methods import METHODS
from streamest.study.options.given import Options
from streamest.study.options.refusals import (
    check_budget,
    check_combination,
    check_labels,
    check_prices,
    check_question,
    check_ranges,
    check_windows,
    gathers,
)
from streamest.study.setup.choices import as_texts, choices_of, labels_of, scale_of
from streamest.study.setup.parsing import DAY, duration, flag_of
from streamest.study.setup.settings import Rates, Settings
from streamest.study.state.ledger import NO_SEGMENT, OTHER_SEGMENTS

_DEFAULT_CAP = 25
_OBSERVED_BUDGET = 1_000_000
_GATHERED_POOL = 10_000
# Checks are few, so the pool has room for a raise.
_POOL_PER_CHECK = 10


def _rates(name: str, text: str | None, default: float) -> Rates:
    if text is None:
        return ((default, 1.0),)
    try:
        parts = [part.partition(":") for part in text.split(",")]
        pairs = [(float(rate), float(weight or 1)) for rate, _, weight in parts]
    except ValueError:
        pairs = []
    if not 0 < len(pairs) <= 100 or not all(0 <= rate <= 1 and 0 < w < 1e12 for rate, w in pairs):
        raise InvalidInput(f"{flag_of(name)} is {text[:60]!r}; give up to 100 rates with weights, as 0.05:3,0.2:1.")
    total = sum(weight for _, weight in pairs)
    return tuple((rate, weight / total) for rate, weight in pairs)


def _segments(given: tuple[str, ...]) -> tuple[str, ...]:
    """A single text is a list with commas. Among several, a name may have one."""
    names = dict.fromkeys(name.strip() for name in (given[0].split(",") if len(given) == 1 else given))
    if len(names) > limits.SEGMENTS:
        raise InvalidInput(f"--segments names {len(names):,}; give at most {limits.SEGMENTS}.")
    for name in names:
        if name in ("", NO_SEGMENT, OTHER_SEGMENTS) or len(name.encode(errors="replace")) > limits.SEGMENT_BYTES:
            raise InvalidInput(f"--segments has {name[:40]!r}; give names of 1 to {limits.SEGMENT_BYTES} bytes.")
    return tuple(names)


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
            raise InvalidInput(f"a panel of {options.panel} gets that many votes; drop {flag_of(name)}.")
    overlap = options.overlap or (options.panel if options.observe else None)
    return replace(options, max_votes=options.max_votes or options.panel, overlap=overlap)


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


def _as_gathered(options: Options) -> Options:
    """Fills in the defaults of an observer with windows. Its votes are free, so a score can only steer checks."""
    size = options.pool_size or _GATHERED_POOL
    votes = min(DRAWS_PER_ITEM * size * (options.overlap or options.panel or _DEFAULT_CAP), limits.BUDGET)
    return replace(
        options,
        pool_size=size,
        budget=options.budget or max(votes, _OBSERVED_BUDGET),
        settle=options.window if options.settle is None else options.settle,
        scored=options.scored and bool(options.checks),
    )


def settings_from(options: Options, paired: bool = False) -> Settings:
    check_ranges(options)
    options = _as_gathered(options) if gathers(options) else options
    check_labels(options, paired)
    options = _with_panel(options)
    check_combination(options)
    check_question(options)
    check_prices(options)
    flip, cap, depth = _vote_caps(options)
    if options.coefficients == "published" and depth != PUBLISHED_DEPTH:
        raise InvalidInput(f"the published coefficients are for depth 15, not {depth}; use optimised ones.")
    published = depth == PUBLISHED_DEPTH and options.noise <= PUBLISHED_NOISE
    budget = options.budget or (_OBSERVED_BUDGET if options.observe else 0)
    timeout = DAY if options.observe and not gathers(options) else None
    if options.request_timeout is not None:
        timeout = duration("request_timeout", str(options.request_timeout), 0.01)
    # A comparison's prices are for a call, and an answer about a pair takes up to two.
    calls = 2.0 if paired else 1.0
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
        settle=None if options.settle is None else duration("settle", str(options.settle), 0),
        trend_windows=limits.TREND_WINDOWS if options.trend_windows is None else options.trend_windows,
        price=None if options.price is None else options.price * calls,
        check_price=None if options.check_price is None else options.check_price * calls,
        account=options.account,
        segments=_segments(options.segments),
        spread=options.spread,
    )
    check_windows(settings)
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


def settings_of(options: dict[str, Any], paired: bool = False) -> Settings:
    """Settings from options that no type checker has seen, such as keyword arguments or a TOML table."""
    unknown = sorted(set(options) - set(Options.__dataclass_fields__))
    for name in {"sources", "judge"}.intersection(unknown):
        raise InvalidInput(f"{name} can be given only in a studies file; see: streamest apply --help")
    if unknown:
        raise InvalidInput(f"{unknown[0]!r} is no option; use {', '.join(Options.__dataclass_fields__)}.")
    scale, texts = (
        scale_of(options.get("scale")),
        {name: as_texts(options.get(name)) for name in ("labels", "positive", "image_field", "segments")},
    )
    try:
        given = (
            options | texts | {"scale": scale and f"{scale[0]}:{scale[1]}", "question": options.get("question") or ""}
        )
        return settings_from(msgspec.convert(given, Options), paired)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"an option has the wrong type or value: {error}.") from None
