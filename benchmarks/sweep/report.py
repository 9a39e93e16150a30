"""Sums up results by option and by pair of options, and names what is amiss."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, norm

from benchmarks.tables import table

# With an expert, the most error and width over the baseline's.
LIMIT = 1.25
# An interval is useless if it is this wide, and twice the baseline's.
_USELESS = 0.7
# A row is amiss only if chance would do that this rarely. Pairs are many, so theirs is less.
_BY_CHANCE = {1: 0.002, 2: 0.0001}
_FEWEST = 25
# The figures of fewer cases than this cannot show their noise.
_FEWEST_CASES = 3
# A few cases cannot show their own noise, so one case's error and width are taken to vary at least this much.
_SPREADS = 0.7, 0.4
_DOUBTS = {"assumptions", "unlucky"}


class Row(NamedTuple):
    cases: int
    missed: int
    # In half-widths of the baseline.
    bias: float
    error: float
    width: float
    stuck: int
    useless: int
    doubted: int
    # The standard errors of `error` and `width`.
    noise: tuple[float, float]

    @classmethod
    def of(cls, results):
        cases, missed, stuck = len(results), sum(each.missed for each in results), sum(each.stuck for each in results)
        doubted = sum(bool(_DOUBTS & {*each.warnings}) for each in results)
        if not (results := [each for each in results if each.comparable]):
            return cls(cases, missed, np.nan, np.nan, np.nan, stuck, 0, doubted, (np.nan, np.nan))
        truth, low, high = np.array([(each.truth, each.low, each.high) for each in results]).T
        plain_error, plain_width = np.array([each.baseline for each in results]).T
        # No estimate at all is taken as the middle.
        errors = (np.array([0.5 if each.estimate is None else each.estimate for each in results]) - truth) / plain_width
        expected, widths = max(np.mean(plain_error / plain_width**2), 1e-3), (high - low) / plain_width
        # A decision is no attempt at a width, so those studies count for coverage and error alone.
        aimed = np.array([not each.decided for each in results])
        useless = int((aimed & (high - low > _USELESS) & (widths > 2)).sum())
        widths = widths[aimed] if aimed.any() else np.zeros(1)
        error, root = np.sqrt(np.mean(errors**2) / expected), len(results) ** 0.5
        return cls(
            cases,
            missed,
            2 * errors.mean(),
            error,
            widths.mean(),
            stuck,
            useless,
            doubted,
            tuple(
                np.maximum([np.std(errors**2) / expected / (2 * max(error, 1e-9)), widths.std()], _SPREADS)
                / [root, len(widths) ** 0.5]
            ),
        )

    def cells(self):
        counts = (f"{count / self.cases:.1%}" for count in (self.stuck, self.useless, self.doubted))
        ratios = f"{self.bias:+.2f}", f"{self.error:.2f}", f"{self.width:.2f}"
        shown = ("",) * 3 if np.isnan(self.error) else ratios
        return [self.cases, f"{1 - self.missed / self.cases:.1%}", *shown, *counts]


def _groups(results, size):
    """With an expert, and without."""
    found = defaultdict(list)
    for result in results:
        target, *others = result.tags
        for tags in ((), *combinations(others, 1)) if size == 1 else combinations(others, size):
            found[target, *tags].append(result)
    return {tags: Row.of(own) for tags, own in sorted(found.items()) if size == 1 or len(own) >= _FEWEST}


def amiss(tags, row, size):
    sure = -np.log10(_BY_CHANCE[size])
    causes = {"coverage": binom.sf(row.missed - 1, row.cases, 0.05) < _BY_CHANCE[size]}
    if tags[0] == "expert":
        causes |= {"error": row.error - sure * row.noise[0] > LIMIT, "width": row.width - sure * row.noise[1] > LIMIT}
        causes["useless"] = row.useless > 0
    return [cause for cause, found in causes.items() if found]


def findings(results):
    """The options, and the pairs of them, that are amiss by more than chance."""
    rows = ((tags, row, amiss(tags, row, size)) for size in _BY_CHANCE for tags, row in _groups(results, size).items())
    return [(tags, row, causes) for tags, row, causes in rows if causes]


class Held(NamedTuple):
    """The figures of one kind. Those of one case may miss together, so the noise goes by cases."""

    cases: int
    figures: int
    share: float
    noise: float

    @classmethod
    def of(cls, results, kind):
        own = ([each.missed for each in result.figures if each.kind == kind] for result in results)
        figures, missed = np.array([(len(each), sum(each)) for each in own if each]).reshape(-1, 2).T
        if not (total := figures.sum()):
            return None
        by_cases = np.linalg.norm(missed - figures * missed.sum() / total) / total
        # With few cases, the normal law is too sure of a rare miss, so it gets a continuity correction.
        least = (0.05 * 0.95 / total) ** 0.5 + 0.5 / total
        return cls(len(figures), total, 1 - missed.sum() / total, max(by_cases, least))

    def cells(self):
        return [self.cases, f"{self.figures:,}", f"{self.share:.1%}", f"{self.noise:.1%}"]


def figures_amiss(results):
    """Gives each kind of figure, alone and with each option, that holds under 95% by more than chance."""
    found = []
    for tag in ("", *sorted({tag for result in results for tag in result.tags})):
        own = [result for result in results if tag in ("", *result.tags)]
        for kind in sorted({each.kind for result in own for each in result.figures}):
            held = Held.of(own, kind)
            if held.cases >= _FEWEST_CASES and held.share - norm.ppf(_BY_CHANCE[1]) * held.noise < 0.95:
                found.append((kind, tag, held))
    return found


def show_figures(title, results):
    header = ["figure", "cases", "figures", "held", "standard error"]
    kinds = sorted({each.kind for result in results for each in result.figures})
    table(f"{title}: every other figure", header, [[kind, *Held.of(results, kind).cells()] for kind in kinds])
    rows = [[", ".join(filter(None, (kind, tag))), *held.cells()] for kind, tag, held in figures_amiss(results)]
    table(f"{title}: figures that are amiss", header, rows)


def show_standing(title, results, _):
    show_figures(title, results)
    rows = []
    for tag in ("", "weighted", "half-width", "segments", "spread"):
        own = [result for result in results if tag in ("", *result.tags)]
        windows, alarms = sum(each.steady_windows for each in own), sum(each.alarms for each in own)
        rows += [[tag or "all", f"{windows:,}", alarms, f"{365 * alarms / windows:.2f}"]] if windows else []
    table(f"{title}: false alarms", ["", "steady windows", "alarms", "in 365 windows"], rows)


def show(title, results, every_pair):
    header = ["", "cases", "held", "bias", "error", "width", "stuck", "useless", "doubted"]
    for size in (1, 2) if every_pair else (1,):
        rows = [[", ".join(tags), *row.cells()] for tags, row in _groups(results, size).items()]
        table(f"{title}, by {'option' if size == 1 else 'pair of options'}", header, rows)
    rows = [[", ".join(tags), *row.cells(), ", ".join(causes)] for tags, row, causes in findings(results)]
    table(f"{title}: options and pairs that are amiss", [*header, "amiss"], rows)
    show_figures(title, results)
    if apart := [each.apart / (each.high - each.low) for each in results if each.apart and each.low < each.high]:
        print(f"\nThe segments' sum is at most {max(apart):.1%} of the width from the whole.")
