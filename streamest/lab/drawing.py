"""Pictures of a rule."""

from pathlib import Path

import numpy as np

from streamest.errors import InvalidInput
from streamest.rules.analysis import response
from streamest.rules.table import Rule


def _mark(rule: Rule, votes: int, yes: int) -> str:
    if not rule.reach[votes, yes]:
        return " "
    if rule.stop[votes, yes] < 1:
        return "?" if rule.stop[votes, yes] else "."
    return "1" if rule.value[votes, yes] > 0.5 else "0"


def as_text(rule: Rule) -> str:
    lines = ["votes  yes votes, from 0   (. go on   ? may stop   stop and count: 0 as no, 1 as yes)"]
    for n in range(1, rule.depth + 1):
        marks = [_mark(rule, n, k) for k in range(n + 1)]
        lines.append(f"{n:5}  {' '.join(marks)}".rstrip())
    lines += ["", "rate of yes votes, and the value that an item with it pays on average"]
    rates = np.linspace(0, 1, 21)
    for rate, value in zip(rates, response(rule, rates), strict=True):
        lines.append(f"{rate:5.2f} {value:z7.4f} {'#' * round(40 * min(max(value, 0), 1.5))}".rstrip())
    return "\n".join(lines)


def save_plot(rule: Rule, noise: float, title: str, path: Path) -> None:
    try:
        from matplotlib.colors import TwoSlopeNorm
        from matplotlib.figure import Figure
    except ImportError:
        raise InvalidInput("--plot needs matplotlib; run pip install matplotlib, or use --draw.") from None
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    triangle, curve = figure.subplots(1, 2)
    votes, yes = np.nonzero(rule.reach * (1 - rule.stop))
    triangle.scatter(votes, yes, s=6, color="0.55", label="ask again")
    votes, yes = np.nonzero(rule.mass)
    least, most = rule.value_range
    dots = triangle.scatter(
        votes,
        yes,
        c=rule.value[votes, yes],
        s=(15 + 55 * rule.stop[votes, yes]) * min(1, 25 / rule.depth) ** 2,
        cmap="coolwarm",
        norm=TwoSlopeNorm(0.5, min(least, 0), max(most, 1)),
        edgecolors="0.25",
        linewidths=0.4,
        label="stop (small: only sometimes)",
    )
    figure.colorbar(dots, label="value paid")
    triangle.set(xlabel="votes", ylabel="yes votes", title="Where a walk stops")
    triangle.legend(loc="upper left", frameon=False)
    rates = np.linspace(0, 1, 401)
    curve.axvspan(noise, 1 - noise, color="0.93", label="ambiguous")
    curve.plot(rates, response(rule, rates), label="mean value")
    curve.set(xlabel="the item's rate of yes votes", ylabel="mean value", title="Response curve")
    curve.legend(loc="upper left", frameon=False)
    figure.suptitle(title)
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InvalidInput(f"cannot write {path} ({error}); give --plot a .png, .svg or .pdf path.") from None
