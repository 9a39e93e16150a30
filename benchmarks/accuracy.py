"""Error against votes: the paper's eight settings, coverage where it is hardest, and real vote sets.

python -m benchmarks.accuracy [--votes FOLDER] [--quick]
"""

import argparse
import csv
import time
from collections import defaultdict
from importlib.util import find_spec
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks import baselines, plots
from streamest.lab.simulate import repeat, summarise
from streamest.rules.analysis import response
from streamest.rules.goal import Goal
from streamest.rules.known import limit
from streamest.rules.population import Population
from streamest.rules.tuned import tuned_rule
from streamest.study.options import Options, settings_from
from streamest.study.policies import main_rule

SETTINGS = [(noise, prevalence) for noise in (0.2, 0.1) for prevalence in (0.005, 0.01, 0.03, 0.1)]
BUDGETS = (3000, 10_000, 30_000, 100_000)
METHODS = ("tuned", "known", "walk", "filter-refine", "optimal", "majority")
REAL_BUDGET = 20_000
VOTERS = 50


def simulated(population, budget, runs, method, noise=0.2):
    settings = settings_from(Options(budget=budget, method=method, noise=noise))
    return summarise(list(repeat(settings, population, runs)), population.prevalence)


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
        for method in METHODS[:-1]:
            runs = 1000 if (method, budget) == ("tuned", BUDGETS[-1]) else 100
            summary = simulated(population, budget, int(runs * scale), method, noise)
            errors[method].append(summary.rmse)
            if method == "tuned":
                tuned = summary
        for name, error in baseline_errors(population, budget, draw, max(1, int(3 * scale))).items():
            errors[name].append(error)
        errors["limit"].append((limit(prevalence, noise) / budget) ** 0.5)
    return dict(errors), tuned


def hard_coverage(method, scale):
    """At prevalence 0.03: rates spread over the clear ranges, then where the bias is highest and lowest."""
    rates = np.linspace(0, 0.2, 201)
    spread = Population(tuple(rates[::20]), (1 / 11,) * 11)
    crowds = [Population.mix(spread, spread.mirrored(), 0.03)]
    settings = settings_from(Options(budget=BUDGETS[-1], method=method))
    rule = main_rule(settings, Population.two_point(0.03, 0.2), BUDGETS[-1], None)
    for sign in (1, -1):
        worst = (float(side[np.argmax(sign * response(rule, side))]) for side in (rates, 1 - rates))
        crowds.append(Population(tuple(worst), (0.97, 0.03)))
    return [simulated(crowd, BUDGETS[-1], int(500 * scale), method).coverage for crowd in crowds]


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

    found = {method: simulated(population, REAL_BUDGET, int(500 * scale), method) for method in ("tuned", "walk")}
    errors = {method: summary.rmse for method, summary in found.items()}
    return errors | baseline_errors(population, REAL_BUDGET, draw, max(1, int(10 * scale))), found["tuned"]


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def design_times():
    times = []
    for noise, prevalence in [*SETTINGS, (0.35, 0.01), (0.35, 0.5)]:
        started = time.perf_counter()
        tuned_rule(Goal(Population.two_point(prevalence, noise), noise, 25, BUDGETS[-1]))
        times.append(time.perf_counter() - started)
    print(f"One design: median {np.median(times):.2f} s, slowest {max(times):.2f} s (the first loads the solver).")


def report_settings(results):
    def factor(errors, name):
        return (errors[name][-1] / errors["limit"][-1]) ** 2

    def mean(values):
        return float(np.exp(np.mean(np.log(list(values)))))

    header = [f"{noise} / {prevalence}" for noise, prevalence in SETTINGS]
    names = sorted(set(results[0][0]) - {"limit"}, key=lambda name: mean(factor(e, name) for e, _ in results))
    rows = [[name, *(factors := [factor(e, name) for e, _ in results]), mean(factors)] for name in names]
    cells = [[row[0], *(f"{x:.2f}" if x < 10 else f"{x:,.0f}" for x in row[1:])] for row in rows]
    table("B × MSE / limit at 100,000 votes", ["noise / prevalence", *header, "geometric mean"], cells)
    widths = [f"{tuned.mean_half_width / (1.96 * errors['limit'][-1]):.2f}" for errors, tuned in results]
    held = [f"{tuned.coverage:.1%}" for _, tuned in results]
    table("The interval of tuned", ["noise / prevalence", *header], [["width", *widths], ["coverage", *held]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--votes", type=Path, default=Path("../shared/votes"), help="item,voter,vote files of 0 and 1")
    parser.add_argument("--plots", type=Path, default=Path("docs/images"))
    parser.add_argument("--quick", action="store_true", help="a tenth of the runs")
    arguments = parser.parse_args()
    scale = 0.1 if arguments.quick else 1.0
    if not find_spec("crowdkit"):
        print("Dawid-Skene is left out; install the baselines extra for it.")
    design_times()
    with Pool() as pool:
        paths = sorted(path for path in arguments.votes.glob("*.csv") if ".gold" not in path.name)
        real = dict(zip((p.stem for p in paths), pool.starmap(real_set, [(p, scale) for p in paths], 1), strict=True))
        if real:
            rows = [[name, *(f"{e[name]:.4f}" for e, _ in real.values())] for name in next(iter(real.values()))[0]]
            rows.append(["tuned: half-width", *(f"{s.mean_half_width:.4f}" for _, s in real.values())])
            rows.append(["tuned: holds it at the end", *(f"{s.final_coverage:.1%}" for _, s in real.values())])
            rows.append(["tuned: at every look", *(f"{s.coverage:.1%}" for _, s in real.values())])
            table("Root mean squared error against the consensus, at 20,000 votes", ["", *real], rows)
            plots.real_sets({name: errors for name, (errors, _) in real.items()}, arguments.plots / "real-sets.png")
        else:
            print(f"No vote files in {arguments.votes}; give --votes for the real sets.")

        results = pool.starmap(paper_setting, [(*setting, scale) for setting in SETTINGS], 1)
        report_settings(results)
        curves = {setting: errors for setting, (errors, _) in zip(SETTINGS, results, strict=True)}
        plots.settings(BUDGETS, curves, arguments.plots / "error-by-votes.png")

        held = pool.starmap(hard_coverage, [(method, scale) for method in METHODS], 1)
        rows = [[method, *(f"{share:.1%}" for share in row)] for method, row in zip(METHODS, held, strict=True)]
        table("Coverage at every look", ["", "spread rates", "highest bias", "lowest bias"], rows)


if __name__ == "__main__":
    main()
