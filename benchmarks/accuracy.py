"""Votes against precision, and how honest the interval is.

python -m benchmarks.accuracy [PART ...] [--data FOLDER] [--scale FACTOR]
"""

import argparse
import csv
import time
from collections import defaultdict
from importlib.util import find_spec
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks import (
    baselines,
    clusters,
    decisions,
    intervals,
    labels,
    observed,
    plots,
    scores,
    segments,
    small,
    truth,
    windows,
)
from benchmarks.tables import SETTINGS, SETTINGS_HEADER, geometric_mean, table
from streamest.files.readers.vote_file import read_votes
from streamest.lab.simulate import repeat, summarise, trials
from streamest.offline.asked import Asked
from streamest.offline.estimate import estimate
from streamest.rules.known import limit
from streamest.rules.population import Population
from streamest.study.methods import METHODS, method_of
from streamest.study.methods.method import goal_for
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

BUDGETS = (3000, 10_000, 30_000, 100_000)
# The majorities' errors are worked out exactly.
STEERED = [method for method in METHODS if method != "majority"]
REAL_BUDGET = 20_000
VOTERS = 50


def error_of(population, budget, runs, method, noise=0.2):
    settings = settings_from(Options(budget=budget, method=method, noise=noise))
    estimates = np.array([trial.estimate() for trial in trials(settings, population, runs)])
    return float(np.sqrt(np.mean((estimates - population.prevalence) ** 2)))


def baseline_errors(population, budget, draw, runs):
    """`draw(random, items, overlap)` gives votes and voters, a row per item."""
    random = np.random.default_rng(0)

    def error(estimate, overlap, times):
        found = [estimate(*draw(random, budget // overlap, overlap)) for _ in range(times)]
        # Where a baseline offers two estimates, it is judged by the better.
        return float(np.sqrt(np.mean((np.array(found) - population.prevalence) ** 2, axis=0)).min())

    errors = {f"majority-{overlap}": baselines.majority_error(population, budget, overlap) for overlap in (3, 5)}
    errors["best majority"] = baselines.best_majority_error(population, budget)
    errors["best SWITCH"] = min(error(lambda v, _: baselines.switch(v), m, 50) for m in (3, 5, 9, 15, 25))
    if find_spec("crowdkit"):
        errors |= {f"Dawid-Skene-{overlap}": error(baselines.dawid_skene, overlap, runs) for overlap in (3, 5)}
    return errors


def paper_setting(noise, prevalence, scale):
    population, errors = Population.two_point(prevalence, noise), defaultdict(list)

    def draw(random, items, overlap):
        positive = random.random((items, 1)) < prevalence
        voters = (random.integers(VOTERS, size=(items, 1)) + np.arange(overlap)) % VOTERS
        return positive != (random.random((items, overlap)) < noise), voters

    for budget in BUDGETS:
        for method in STEERED:
            runs = 2000 if (method, budget) == ("tuned", BUDGETS[-1]) else 100
            errors[method].append(error_of(population, budget, int(runs * scale), method, noise))
        for name, error in baseline_errors(population, budget, draw, max(1, int(3 * scale))).items():
            errors[name].append(error)
        errors["limit"].append((limit(prevalence, noise) / budget) ** 0.5)
    return dict(errors)


def real_set(path, scale):
    with path.open(newline="") as file:
        rows = sorted((row["item"], row["voter"], row["vote"] == "1") for row in csv.DictReader(file))
    items, voters, yes = map(np.array, zip(*rows, strict=True))
    _, starts, counts = np.unique(items, return_index=True, return_counts=True)
    rates, weights = np.unique(np.add.reduceat(yes.astype(int), starts) / counts, return_counts=True)
    population = Population(tuple(rates), tuple(weights / weights.sum()))

    def draw(random, size, overlap):
        chosen = random.integers(len(starts), size=(size, 1))
        places = starts[chosen] + random.integers(counts[chosen], size=(size, overlap))
        return yes[places], voters[places]

    settings = settings_from(Options(budget=REAL_BUDGET))
    runs = list(repeat(settings, population, int(500 * scale)))
    tuned = summarise(runs, population.prevalence)
    errors = {"tuned": tuned.rmse, "walk": error_of(population, REAL_BUDGET, int(500 * scale), "walk")}
    facts = {
        "tuned: half-width": f"{tuned.mean_half_width:.4f}",
        "tuned: holds it at the end": f"{tuned.final_coverage:.1%}",
        "tuned: at every look": f"{tuned.coverage:.1%}",
        "tuned: warns of its assumptions": f"{np.mean([run.figures.doubt is not None for run in runs]):.1%}",
    }
    # What `estimate` says of the file, and what a study with the votes that it names really gives.
    bought = estimate(read_votes(path), Asked())
    steered = repeat(settings_from(Options(budget=bought.steered_votes)), population, int(100 * scale))
    width, reached = bought.high - bought.low, 2 * np.mean([run.figures.half_width for run in steered])
    facts["estimate: width over the majority's"] = f"{width / (bought.majority_high - bought.majority_low):.2f}"
    facts["estimate: votes needed over those named"] = f"{(reached / width) ** 2:.2f}"
    return errors | baseline_errors(population, REAL_BUDGET, draw, max(1, int(10 * scale))), facts


def designs(_pool, _arguments):
    times = []
    for noise, prevalence in [*SETTINGS, (0.35, 0.01), (0.35, 0.5)]:
        settings, started = settings_from(Options(budget=BUDGETS[-1], noise=noise)), time.perf_counter()
        method_of(settings).rule(settings, goal_for(settings, Population.two_point(prevalence, noise), BUDGETS[-1]))
        times.append(time.perf_counter() - started)
    print(f"One design: median {np.median(times):.2f} s, slowest {max(times):.2f} s (the first loads the solver).")


def errors(pool, arguments):
    results = pool.starmap(paper_setting, [(*setting, arguments.scale) for setting in SETTINGS], 1)
    factors = {name: [(found[name][-1] / found["limit"][-1]) ** 2 for found in results] for name in results[0]}
    rows = sorted(([name, *row, geometric_mean(row)] for name, row in factors.items()), key=lambda row: row[-1])
    cells = [[row[0], *(f"{x:.2f}" if x < 10 else f"{x:,.0f}" for x in row[1:])] for row in rows if row[0] != "limit"]
    table("B × MSE / limit at 100,000 votes", [*SETTINGS_HEADER, "geometric mean"], cells)
    plots.settings(BUDGETS, dict(zip(SETTINGS, results, strict=True)), arguments.plots / "error-by-votes.png")


def real(pool, arguments):
    paths = sorted(path for path in (arguments.data / "votes").glob("*.csv") if ".gold" not in path.name)
    if not paths:
        print(f"No vote files in {arguments.data / 'votes'}; give --data for the real sets.")
        return
    names, found = [path.stem for path in paths], pool.starmap(real_set, [(path, arguments.scale) for path in paths], 1)
    rows = [[name, *(f"{errors[name]:.4f}" for errors, _ in found)] for name in found[0][0]]
    rows += [[name, *(facts[name] for _, facts in found)] for name in found[0][1]]
    table("Root mean squared error against the consensus, at 20,000 votes", ["", *names], rows)
    plots.real_sets(dict(zip(names, (errors for errors, _ in found), strict=True)), arguments.plots / "real-sets.png")


PARTS = {
    "designs": designs,
    "widths": intervals.widths,
    "real": real,
    "default": intervals.default,
    "alarms": intervals.alarms,
    "errors": errors,
    "coverage": intervals.coverage,
    "expert": truth.expert,
    "hostile": truth.hostile,
    "raised": truth.raised,
    "reused": truth.reused,
    "pairs": labels.pairs,
    "equal-systems": labels.equal_systems,
    "classes": labels.classes,
    "decisions": decisions.fewest,
    "wrong-decisions": decisions.wrong,
    "decision-savings": decisions.savings,
    "focus": decisions.focus,
    "turning": decisions.turning,
    "small-studies": small.studies,
    "small-files": small.files,
    "finite": decisions.finite,
    "trend": windows.trend,
    "change-alarm": windows.alarm,
    "observed": observed.observed,
    "clusters": clusters.widths,
    "equal-models": clusters.equal_models,
    "panel": truth.panel,
    "scores": scores.votes,
    "scored-checks": scores.checks,
    "vote-scores": scores.vote_scores,
    "weights": scores.weights,
    "spread": segments.widths,
    "segment-alarm": segments.alarms,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--data", type=Path, default=Path("../shared"), help="see docs/results.md")
    parser.add_argument("--plots", type=Path, default=Path("docs/images"))
    parser.add_argument("--scale", type=float, default=1.0, help="so many times the usual runs")
    parser.add_argument("--quick", dest="scale", action="store_const", const=0.1, help="a tenth of the runs")
    parser.add_argument("--processes", type=int, help="default: one per core")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if not find_spec("crowdkit"):
        print("Dawid-Skene is left out; install the baselines extra for it.")
    with Pool(arguments.processes) as pool:
        for name in arguments.parts or PARTS:
            PARTS[name](pool, arguments)


if __name__ == "__main__":
    main()
