"""The parts of the accuracy benchmark that are about the crowd's interval."""

from itertools import product

import numpy as np

from benchmarks.tables import SETTINGS, SETTINGS_HEADER, geometric_mean, table
from streamest.lab.plan import forecast
from streamest.lab.simulate import repeat, trials
from streamest.offline.crowd import crowd_figures
from streamest.rules.analysis import response
from streamest.rules.known import limit
from streamest.rules.population import Population
from streamest.study.methods import METHODS, method_of
from streamest.study.methods.method import goal_for
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

BUDGET = 100_000
RIVALS = ("tuned", "walk", "majority")


def _widths(noise, prevalence, scale):
    settings = settings_from(Options(budget=BUDGET, noise=noise))
    runs = repeat(settings, Population.two_point(prevalence, noise), int(300 * scale))
    width = np.mean([run.figures.half_width for run in runs]) / (1.96 * (limit(prevalence, noise) / BUDGET) ** 0.5)
    return width, width**2


def widths(pool, arguments):
    found = np.array(pool.starmap(_widths, [(*setting, arguments.scale) for setting in SETTINGS], 1)).T
    names = ("width", "votes")
    rows = [[name, *(f"{x:.2f}" for x in (*row, geometric_mean(row)))] for name, row in zip(names, found, strict=True)]
    table("The interval of tuned, over one look at the limit", [*SETTINGS_HEADER, "geometric mean"], rows)


def _worst_bias(method, sign):
    settings, rates = settings_from(Options(budget=BUDGET, method=method)), np.linspace(0, 0.2, 201)
    rule = method_of(settings).rule(settings, goal_for(settings, Population.two_point(0.03, 0.2), BUDGET))
    worst = (float(side[np.argmax(sign * response(rule, side))]) for side in (rates, 1 - rates))
    return Population(tuple(worst), (0.97, 0.03))


_SPREAD = Population(tuple(np.linspace(0, 0.2, 11)), (1 / 11,) * 11)
# Budgets in turn, and what differs from an endless pool at prevalence 0.1.
CASES = {
    "spread rates": ([BUDGET], {"crowd": lambda _: Population.mix(_SPREAD, _SPREAD.mirrored(), 0.03)}),
    "highest bias": ([BUDGET], {"crowd": lambda method: _worst_bias(method, 1)}),
    "lowest bias": ([BUDGET], {"crowd": lambda method: _worst_bias(method, -1)}),
    "500 votes": ([500], {}),
    "5,000 votes": ([5000], {}),
    "raised budget": ([2000, 8000], {}),
    "half-width": ([BUDGET], {"half_width": 0.05}),
    "pool runs out": ([BUDGET], {"items": 600}),
}


def _held(method, case, scale):
    budgets, changes = CASES[case]
    crowd = changes["crowd"](method) if "crowd" in changes else Population.two_point(0.1, 0.2)
    settings = settings_from(Options(budget=budgets[0], method=method, half_width=changes.get("half_width")))
    return np.mean(
        [trial.run(*budgets).held for trial in trials(settings, crowd, int(1000 * scale), changes.get("items"))]
    )


def coverage(pool, arguments):
    found = pool.starmap(_held, [(*pair, arguments.scale) for pair in product(METHODS, CASES)], 1)
    found = zip(METHODS, np.reshape(found, (len(METHODS), -1)), strict=True)
    rows = [[method, *(f"{share:.1%}" for share in (*row, row.mean()))] for method, row in found]
    table("Coverage at every look", ["", *CASES, "all"], rows)


def _over_rivals(cap, budget, prevalence, runs):
    """The default's half-width over the better of its rivals': by plan, or with `runs` by simulation."""
    found = []
    for method in RIVALS:
        settings = settings_from(Options(budget=budget, max_votes=cap, method=method))
        if runs:
            found.append(
                np.mean([r.figures.half_width for r in repeat(settings, Population.two_point(prevalence, 0.2), runs)])
            )
        else:
            found.append(forecast(settings, prevalence, budget)[0].half_width)
    return found[0] / min(found[1:])


def default(pool, arguments):
    grids = {
        "planned": (0, range(1, 26), (300, 1500, 20_000), (0.005, 0.1, 0.5, 0.9)),
        "simulated": (int(100 * arguments.scale), (1, 2, 3, 5, 9, 25), (300, 1500), (0.03, 0.1, 0.5)),
    }
    rows = []
    for name, (runs, *axes) in grids.items():
        points = list(product(*axes))
        ratios = pool.starmap(_over_rivals, [(*point, runs) for point in points], len(axes[-1]))
        worst = "cap {}, {:,} votes, prevalence {}".format(*points[np.argmax(ratios)])
        rows.append([name, len(points), f"{geometric_mean(ratios):.2f}", f"{max(ratios):.3f}", worst])
    table("Width of tuned over the narrower of walk and majority", ["", "points", "mean", "worst", "at"], rows)


def _alarms(cap, budget, scale):
    """On a crowd with ambiguous items: studies that ever warn, looking after every fifth stretch, and files."""
    crowd = Population((0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0), (0.2, 0.3, 0.3, 0.02, 0.02, 0.1, 0.06))
    runs, random, studies, files = int(300 * scale), np.random.default_rng(0), 0, 0
    for trial in trials(settings_from(Options(budget=budget, max_votes=cap)), crowd, runs):
        doubts = [trial.count.figures().doubt for look, _ in enumerate(trial.spend(budget)) if look % 5 == 0]
        studies += any([*doubts, trial.count.figures().doubt])
        votes = np.full(budget // cap, cap)
        yes = random.binomial(votes, random.choice(crowd.rates, len(votes), p=crowd.weights))
        files += crowd_figures(votes, yes, None, 0.2, 0.95).doubt is not None
    return studies, files, runs


def alarms(pool, arguments):
    points = [(3, 1500), (5, 5000), (25, 20_000), (3, 100_000)]
    found = pool.starmap(_alarms, [(*point, arguments.scale) for point in points], 1)
    rows = [[cap, f"{budget:,}", *counts] for (cap, budget), counts in zip(points, found, strict=True)]
    table("False alarms about the assumptions", ["cap", "votes", "studies", "files", "of"], rows)
