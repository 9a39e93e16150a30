"""Commands that work out what a study would give, without votes."""

from dataclasses import replace
from math import sqrt
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from cyclopts import Parameter
from rich.console import RenderableType

from streamest.cli.common import Json, progress_bar, show
from streamest.cli.display import facts, percent, table
from streamest.cli.operate import RatesFrom
from streamest.errors import InvalidInput
from streamest.files.votes import read_votes
from streamest.lab import drawing
from streamest.lab import plan as planner
from streamest.lab.rates import with_fitted_rates
from streamest.lab.simulate import repeat, summarise
from streamest.rules.population import Population
from streamest.study import limits
from streamest.study.options import MethodOptions, within

Method = Annotated[MethodOptions, Parameter(name="*", group="Method")]
Prevalence = Annotated[float, Parameter(help="The true share of positive items, such as 0.01.")]
_DEFAULTS = MethodOptions()


def plan(
    *,
    prevalence: Prevalence,
    half_width: float | None = None,
    price: float | None = None,
    draw: bool = False,
    plot: Path | None = None,
    options: Method = _DEFAULTS,
    rates_from: RatesFrom = None,
    json: Json = False,
) -> None:
    """Work out the precision of a budget, or the budget for a precision.

    Parameters
    ----------
    half_width
        In place of --budget: how narrow the interval must be on each side.
    price
        The price of one vote, to show costs.
    draw
        Print the rule's triangle and response curve.
    plot
        Draw them to this .png, .svg or .pdf file. Needs matplotlib.
    """
    within("prevalence", prevalence, 0, 1)
    within("half_width", half_width, *limits.HALF_WIDTH)
    within("price", price, 0, 10**9)
    if (half_width is None) == (options.budget is None):
        raise InvalidInput("give either --budget N, to get the precision, or --half-width H, to get the budget.")
    if rates_from is not None:
        options = with_fitted_rates(options, read_votes(rates_from))
    if options.budget is None:
        options = replace(options, budget=limits.BUDGET)
    settings = planner.method_settings(options)
    with progress_bar("Planning") as progress:
        compared = planner.compare([settings, *planner.rivals(options)], prevalence, half_width, progress)
    if (chosen := compared[settings.method]) is None:
        raise InvalidInput(
            f"no budget gives {settings.method} a half-width of {half_width}, as its bias alone is larger; "
            "raise --max-votes or --half-width, or choose another --method."
        )
    found, rule = chosen
    limit = planner.limit_at(prevalence, settings.noise)
    limit_rmse = sqrt(limit / found.budget)
    bounds = planner.paper_bounds(prevalence, settings.noise, found.half_width, settings.confidence)
    result = msgspec.structs.asdict(found) | {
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

    def money(budget: int) -> list[str]:
        return [] if price is None else [f"{price * budget:,.2f}"]

    summary = [
        ("budget", ", costing ".join([f"{found.budget:,} votes", *money(found.budget)])),
        (
            "interval",
            f"about ±{percent(found.half_width)}, with {100 * settings.confidence:g}% confidence",
        ),
        ("items", f"about {found.items:,}, at {found.votes_per_item:.2f} votes each and at most {rule.longest[0, 0]}"),
        ("bias", f"at most {percent(found.bias_no)} on a clear no, {percent(found.bias_yes)} on a clear yes"),
    ]
    rows = [
        [name, "never", *[""] * (4 + len(money(0)))]
        if entry is None
        else [
            name,
            f"{entry[0].budget:,}",
            *money(entry[0].budget),
            f"±{percent(entry[0].half_width)}",
            percent(entry[0].rmse),
            f"{entry[0].votes_per_item:.2f}",
            f"{entry[0].above_limit:,.2f}",
        ]
        for name, entry in compared.items()
    ]
    rows.append(["the limit", f"{found.budget:,}", *money(found.budget), "", percent(limit_rmse), "", "1.00"])
    parts: list[RenderableType] = [
        facts(summary),
        "",
        table(
            ["method", "budget", *(["cost"] if price is not None else []), "interval", "error", "per item", "× limit"],
            rows,
        ),
        "",
        "The limit is the error of the best unbiased rule that knows the vote rates. The paper's orders of "
        f"growth for this precision, without their constants: {bounds['adaptive']:,.0f} votes if adaptive; if not, "
        f"{bounds['non_adaptive_lower']:,.0f} at least and {bounds['non_adaptive_upper']:,.0f} at most.",
    ]
    if plot is not None:
        drawing.save_plot(
            rule, settings.noise, f"{settings.method}: prevalence {prevalence:g}, noise {settings.noise:g}", plot
        )
    show(json, result, *parts, *(["", drawing.as_text(rule)] if draw else []))


def simulate(
    *,
    prevalence: Prevalence,
    runs: Annotated[int, Parameter(help="How many studies to run.")] = 200,
    options: Method = _DEFAULTS,
    rates_from: RatesFrom = None,
    json: Json = False,
) -> None:
    """Repeat a whole study on a simulated crowd. The method is not told the prevalence."""
    within("prevalence", prevalence, 0, 1)
    within("runs", runs, 1, 10**6)
    if rates_from is not None:
        options = with_fitted_rates(options, read_votes(rates_from))
    settings, done = planner.method_settings(options), []
    with progress_bar("Simulating") as progress:
        for run in repeat(settings, Population.two_point(prevalence, settings.noise), runs):
            done.append(run)
            progress(len(done) / runs)
    summary = summarise(done, prevalence)
    above_limit = settings.budget * summary.rmse**2 / planner.limit_at(prevalence, settings.noise)
    rows = [
        ("runs", f"{runs:,} of {settings.method}, spending {summary.mean_votes:,.0f} votes on average"),
        ("error", f"{percent(summary.rmse)} (root mean square), of which bias {percent(summary.bias)}"),
        ("interval", f"±{percent(summary.mean_half_width)} at the end, on average"),
        ("coverage", f"{summary.coverage:.1%} of the runs held the truth after every item"),
        ("× limit", f"{above_limit:,.2f} times the votes of the best rule that knows the vote rates"),
    ]
    show(json, msgspec.structs.asdict(summary) | {"above_limit": above_limit}, facts(rows))
