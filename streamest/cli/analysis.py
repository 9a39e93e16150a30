"""The `plan` command, and the world that it and `simulate` suppose."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import sqrt
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from cyclopts import Parameter
from rich.console import RenderableType

from streamest import limits
from streamest.answer.subject import Subject
from streamest.answer.words import percent
from streamest.cli.common import Json, progress_bar, show
from streamest.cli.display import facts, table
from streamest.cli.options import OF_THE_STUDY, USUAL_METHOD, Method
from streamest.cli.prospects import check_supposed, prospects_view
from streamest.cli.splits import Prices, plan_labels
from streamest.errors import InvalidInput
from streamest.inference.allocation import Judged
from streamest.lab import drawing
from streamest.lab import plan as planner
from streamest.lab.crowds import leaning
from streamest.lab.decisions import planned, shares_around
from streamest.lab.scores import banded
from streamest.study.methods.budgets import limit_at
from streamest.study.options.given import Options, PlanOptions
from streamest.study.options.resolving import settings_from
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings

Planned = Annotated[PlanOptions, OF_THE_STUDY]
Prevalence = Annotated[
    float | None, Parameter(help="The true share, such as 0.01. With --threshold, by default a range.")
]
Items = Annotated[int | None, Parameter(help="With --finite: how many items there are.")]
Lean = Annotated[
    float,
    Parameter(
        allow_leading_hyphen=True,
        help="The share of the positive items that the crowd takes for negative ones; below 0, the reverse.",
    ),
]
Auc = Annotated[
    float | None,
    Parameter(help="With --scored: the chance that a positive item outscores a negative one. Default: 0.9."),
]
DEFAULTS = PlanOptions()


def _comparison(
    compared: planner.Compared, found: planner.Forecast, least: float, bounds: dict[str, float], price: float | None
) -> list[RenderableType]:
    def cells(other: planner.Forecast) -> list[str]:
        cost = [] if price is None else [f"{price * other.budget:,.2f}"]
        width, error = f"±{percent(other.half_width)}", percent(other.rmse)
        return [f"{other.budget:,}", *cost, width, error, f"{other.votes_per_item:.2f}"]

    header = ["method", "votes", *(["cost"] if price is not None else []), "interval", "typical error", "per item"]
    rows = [[name, *(cells(entry[0]) if entry else ["never"])] for name, entry in compared.items()]
    return [
        "",
        table(header, rows),
        "",
        f"With {found.budget:,} votes, no unbiased method's typical error is below {percent(least)}, even if it "
        f"is told how often voters err. However many votes it gets, {found.method} can be off by up to "
        f"{percent(found.bias_no)} on negative items and {percent(found.bias_yes)} on positive ones; its interval "
        "allows for that.",
        "",
        f"In theory, and only up to an unknown factor, this precision takes {bounds['adaptive']:,.0f} votes if "
        f"they are steered, and {bounds['non_adaptive_lower']:,.0f} to {bounds['non_adaptive_upper']:,.0f} if "
        "every item gets the same number.",
    ]


def supposed(settings: Settings, prevalence: float, lean: float, auc: float | None) -> Judged:
    within("lean", lean, -1, 1)
    within("auc", auc, 0, 1)
    if auc is not None and not settings.scored:
        raise InvalidInput("--auc describes a score; add --scored.")
    judged_at = partial(leaning, noise=settings.noise, lean=lean)
    return banded(judged_at, prevalence, 0.9 if auc is None else auc) if settings.scored else judged_at(prevalence)


def _in_words(settings: Settings, judged: Judged, lean: float) -> str:
    whole = "weight is" if settings.weighted else "items are"
    score = f", the score's AUC is {judged.auc:g}" if settings.scored else ""
    words = (
        f"{percent(judged.share)} of the {whole} positive{score}, and {percent(settings.noise)} of the votes are wrong"
    )
    if not lean:
        return words
    kinds = ("positive", "negative") if lean > 0 else ("negative", "positive")
    return f"{words}, beyond taking {abs(lean):.0%} of the {kinds[0]} items for {kinds[1]} ones"


def _with_budgets(options: Options, half_width: float | None, prices: Prices, money: float | None) -> Options:
    """Stand-ins for the budgets that the plan is to work out."""
    if (money is not None or (prices[1] is not None and not options.checks)) and not all(prices):
        raise InvalidInput("to split money between votes and checks, give --price and --check-price, both above 0.")
    if money is not None and (half_width or options.budget or options.checks or money < (prices[1] or 0)):
        raise InvalidInput("--money must buy a check, and takes the place of --budget, --checks and --half-width.")
    given = options.budget is not None or money is not None
    if (given and half_width is not None) or not (given or half_width or options.checks):
        raise InvalidInput("give either --budget N, to get the precision, or --half-width H, to get the budget.")
    if prices[1] is not None and not options.checks:
        options = replace(options, checks=1)
    return options if options.budget is not None or options.checks else replace(options, budget=limits.BUDGET)


def _plan_decision(
    settings: Settings,
    threshold: float,
    prevalence: float | None,
    judged_at: Callable[[float], Judged],
    items: int | None,
    json: bool,
) -> None:
    shares = sorted({*shares_around(threshold), *([] if prevalence is None else [prevalence])})
    prospects = [planned(settings, judged_at(share), threshold, items) for share in shares]
    result = {"target": settings.target, "threshold": threshold, "prospects": prospects}
    result |= {} if prevalence is None else msgspec.structs.asdict(prospects[shares.index(prevalence)])
    show(json, result, *prospects_view(settings, prospects, "by a formula; simulate is closer"))


def plan(
    *,
    prevalence: Prevalence = None,
    items: Items = None,
    half_width: float | None = None,
    price: float | None = None,
    check_price: float | None = None,
    money: float | None = None,
    lean: Lean = 0.0,
    auc: Auc = None,
    compare: bool = False,
    draw: bool = False,
    plot: Path | None = None,
    study: Planned = DEFAULTS,
    method: Method = USUAL_METHOD,
    json: Json = False,
) -> None:
    """Work out the precision of a budget, the budget for a precision, or the labels for a decision.

    Parameters
    ----------
    half_width
        In place of --budget: how narrow the interval must be on each side.
    price
        The price of one vote, to show costs.
    check_price
        The price of one check. With --price, the money is split between votes and checks.
    money
        With both prices, in place of --budget and --checks: how much there is to spend.
    compare
        Also show the other methods, and the least that any method could need.
    draw
        Print the rule's triangle and response curve.
    plot
        Draw them to this .png, .svg or .pdf file. Needs matplotlib.
    """
    within("half_width", half_width, *limits.HALF_WIDTH)
    within("price", price, 0, 10**9)
    within("check_price", check_price, 0, 10**9)
    within("money", money, 0, 10**15)
    options = method.beside(study)
    options = _with_budgets(options, half_width, (price, check_price), money)
    settings = settings_from(options)
    check_supposed(settings, prevalence, items)
    if (threshold := settings.threshold) is not None or prevalence is None:
        if half_width or money or price or check_price or compare or draw or plot:
            raise InvalidInput("a decision is planned for given budgets; drop --half-width, prices and plots.")
        _plan_decision(
            settings, threshold or 0.0, prevalence, partial(supposed, settings, lean=lean, auc=auc), items, json
        )
        return
    judged = supposed(settings, prevalence, lean, auc)
    crowd = _in_words(settings, judged, lean)
    if settings.target != "crowd" or settings.scored:
        if compare or draw or plot:
            raise InvalidInput(
                "--compare, --draw and --plot show the crowd's methods; drop them, or --checks, --panel and --scored."
            )
        plan_labels(settings, judged, crowd, half_width, (price, check_price), money, items, json)
        return
    prevalence = judged.crowd.prevalence if lean else prevalence
    with progress_bar("Planning") as progress:
        compared = planner.compare(
            [settings, *(planner.rivals(options) if compare or json else ())], prevalence, half_width, progress
        )
    if (chosen := compared[settings.method]) is None:
        raise InvalidInput(
            f"no budget gives {settings.method} a half-width of {half_width}, as its bias alone is larger; "
            "raise --max-votes or --half-width, or choose another --method."
        )
    found, rule = chosen
    limit = limit_at(prevalence, settings.noise)
    limit_rmse = sqrt(limit / found.budget)
    bounds = planner.paper_bounds(prevalence, settings.noise, found.half_width, settings.confidence)
    result = msgspec.structs.asdict(found) | {
        "target": settings.target,
        "share": prevalence,
        "cost": None if price is None else price * found.budget,
        "limit": limit,
        "limit_rmse": limit_rmse,
        "methods": [entry[0] for entry in compared.values() if entry is not None],
        "paper_bounds": bounds,
        "rule": [
            {
                "votes": n,
                "yes": k,
                "stop": float(rule.stop[n, k]),
                "value": float(rule.value[n, k]) if rule.stop[n, k] else 0.0,
            }
            for n, k in np.argwhere(rule.reach > 0).tolist()
        ],
    }

    def votes(budget: int) -> str:
        return f"{budget:,} votes" + ("" if price is None else f" (costing {price * budget:,.2f})")

    width = f"±{percent(found.half_width)}"
    answer = (
        f"{votes(found.budget)} give about {width}"
        if half_width is None
        else f"{width} takes about {votes(found.budget)}"
    )
    summary = [
        (
            "share of",
            f"{Subject('crowd', weighted=settings.weighted).share_of}, here {percent(prevalence)}"
            + ("; only --checks finds the truth" if lean else ""),
        ),
        ("if", crowd),
        ("items", f"about {found.items:,}, at {found.votes_per_item:.2f} votes each and at most {rule.longest[0, 0]}"),
        ("method", found.method + ("" if compare else "; add --compare to see the others")),
    ]
    parts: list[RenderableType] = [f"{answer}, with {100 * settings.confidence:g}% confidence.", "", facts(summary)]
    if compare:
        parts += _comparison(compared, found, limit_rmse, bounds, price)
    if plot is not None:
        drawing.save_plot(
            rule, settings.noise, f"{settings.method}: prevalence {prevalence:g}, noise {settings.noise:g}", plot
        )
    show(json, result, *parts, *(["", drawing.as_text(rule)] if draw else []))
