"""The parts of the accuracy benchmark that are about a threshold and a finite pool."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.stats import binom, hypergeom

from benchmarks.tables import geometric_mean, table
from benchmarks.truth import HABITS, SETS, WithHabit
from streamest.cli.trials import crowd_from
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.inference.allocation import Judged
from streamest.inference.decision import decision_of
from streamest.lab.crowds import SimulatedCrowd, draw, leaning
from streamest.lab.memory import run_on, simulated
from streamest.lab.scores import banded
from streamest.lab.simulate import trials
from streamest.offline.panel import finite_interval
from streamest.rules.population import Population
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

# The share, the threshold and the most checks.
SETTINGS = [(share, 0.05, 500) for share in (0, 0.01, 0.02, 0.1, 0.2)]
SETTINGS += [(0.003, 0.01, 2000), (0.02, 0.01, 2000), (0.2, 0.3, 500), (0.6, 0.5, 500)]
POOL = 800
# The options, and what the voters do.
WRONG = {
    "crowd": ({"budget": 2000}, None),
    "panel": ({"budget": 600, "panel": 3}, None),
    "expert alone": ({"checks": 200}, None),
    "voters who collude": ({"checks": 150, "budget": 600}, "collude"),
    "voters who always say yes": ({"checks": 150, "budget": 600}, "always say yes"),
    "finite, panel": ({"budget": 600, "panel": 3, "finite": True}, None),
    "finite, expert alone": ({"checks": 300, "finite": True}, None),
    "finite, voters who collude": ({"checks": 150, "budget": 500, "panel": 1, "finite": True}, "collude"),
}


@cache
def fixed_plan(share, threshold):
    """The smallest single sample with a risk of 5% and a power of 90%, which is told the share."""
    if share > threshold:
        return fixed_plan(1 - share, 1 - threshold)
    sizes = np.arange(1, 20_000)
    most = binom.ppf(0.05, sizes, threshold)
    most -= binom.cdf(most, sizes, threshold) > 0.05
    return int(sizes[binom.cdf(most, sizes, share) >= 0.9][0])


def decided(run, threshold):
    return decision_of(run.figures.low, run.figures.high, threshold)


def _until_decided(share, threshold, runs, noise=0.1, **options):
    settings = settings_from(Options(threshold=threshold, until_decided=True, **options))
    return [*simulated(settings, leaning(share, noise, 0), share, runs)]


def _alone(share, threshold, checks, runs):
    done = _until_decided(share, threshold, runs, checks=checks)
    return np.mean([run.checks for run in done]), np.mean([decided(run, threshold) != "undecided" for run in done])


def fewest(pool, arguments):
    found = pool.starmap(_alone, [(*setting, int(400 * arguments.scale)) for setting in SETTINGS], 1)
    plans = [fixed_plan(share, threshold) for share, threshold, _ in SETTINGS]
    rows = [
        [*setting, f"{checks:,.0f}", f"{plan:,}", f"{checks / plan:.2f}", f"{sure:.1%}"]
        for setting, (checks, sure), plan in zip(SETTINGS, found, plans, strict=True)
    ]
    rows.append(["all", *[""] * 4, f"{geometric_mean(np.array(found)[:, 0] / plans):.2f}", ""])
    header = ["share", "threshold", "most checks", "requested", "fixed plan", "over that", "decided"]
    table("The checks for a decision, with the expert alone", header, rows)


def _finite(share, checks, options, runs, items=POOL):
    settings = settings_from(Options(checks=checks, finite=True, **options))
    done = [*simulated(settings, leaning(share, 0.1, 0), share, runs, items)]
    counts = np.arange(checks + 1)
    widths = [np.diff(finite_interval(count, checks, items, 0.95))[0] for count in counts]
    exact = hypergeom.pmf(counts, items, round(share * items), checks) @ widths
    return 2 * np.mean([run.figures.half_width for run in done]) / exact, np.mean([run.held for run in done])


def finite(pool, arguments):
    votes = {"alone": {}, "800 votes": {"budget": 800, "panel": 1}}
    points = [(share, checks, name) for share in (0.02, 0.2) for name in votes for checks in (200, 400, 720)]
    found = pool.starmap(_finite, [(*at, votes[name], int(100 * arguments.scale)) for *at, name in points], 1)
    cells = [f"{width:.2f} ({held:.0%})" for width, held in found]
    rows = [[points[row][0], points[row][2], *cells[row : row + 3]] for row in range(0, len(cells), 3)]
    table("Width over the hypergeometric interval, for 800 items", ["share", "", "200 checks", "400", "720"], rows)


def _wrong(name, threshold, above, runs):
    (options, habit), wrong = WRONG[name], 0
    for seed in range(runs):
        settings = settings_from(Options(threshold=threshold, until_decided=True, seed=seed, **options))
        share = threshold + (above / POOL if settings.finite else (2 * above - 1) * 1e-9)
        if habit:
            crowd = WithHabit(HABITS[habit][0], share, seed, POOL if settings.finite else None)
        else:
            # A panel without noise has the share of its items.
            noise = 0.2 * (settings.target == "crowd")
            crowd = SimulatedCrowd(
                POOL if settings.finite else 5000, leaning(share, noise, 0), seed, exact=settings.finite
            )
        wrong += decided(run_on(settings, crowd, share), threshold) == ("below" if above else "above")
    return wrong / runs


def wrong(pool, arguments):
    points = [(name, 0.1, above, int(400 * arguments.scale)) for name in WRONG for above in (False, True)]
    found = np.reshape(pool.starmap(_wrong, points, 1), (-1, 2))
    rows = [
        [name, *(f"{share:.1%}" for share in own)]
        for name, own in zip([*WRONG, "all"], [*found, found.mean(axis=0)], strict=True)
    ]
    table("Wrong decisions, with the share next to a threshold of 0.1", ["", "just below", "just above"], rows)


def _sets(arguments):
    sets = [(arguments.data / name, "judge") for name in SETS]
    sets += [(arguments.data / "scores" / name, "score") for name in ("newsgroups", "galaxies")]
    return [(path, kind) for path, kind in sets if path.with_suffix(".csv").exists()]


@cache
def _read(path):
    truth = {"truth_column": "truth"} if path.parent.name == "scores" else {"truth": path.with_suffix(".gold.csv")}
    return read_votes(path.with_suffix(".csv"), truth=TruthOptions(**truth))


def _on_a_set(path, kind, runs):
    """The checks over those of the expert alone, for thresholds of half and of 1.5 times the odds."""
    recorded, options = _read(path), {"budget": 5000} if kind == "judge" else {"scored": True}
    truth, ratios = np.mean([*recorded.truth.values()]), []
    for odds in (0.5, 1.5):
        threshold, checks = odds * truth / (1 - truth + odds * truth), []
        for seed in range(runs):
            asked = Options(checks=1000, threshold=threshold, until_decided=True, seed=seed, **options)
            settings, crowd, _ = crowd_from(recorded, asked, resample=True)
            # On the same items, which takes most of the luck out of the ratio.
            alone = settings_from(replace(asked, budget=None, scored=False))
            checks.append([run_on(own, crowd, truth).checks for own in (settings, alone)])
        ratios.append(np.divide(*np.mean(checks, axis=0)))
    return ratios


def _useless(share, threshold, options, runs):
    """The checks with a judge whose votes are noise, or a score that is, over those of the expert alone."""
    judged = banded(partial(leaning, noise=0.1, lean=0), share, 0.5) if "scored" in options else leaning(share, 0.49, 0)
    settings = settings_from(Options(checks=500, threshold=threshold, until_decided=True, **options))
    return (
        np.mean([run.checks for run in simulated(settings, judged, share, runs)])
        / _alone(share, threshold, 500, 2 * runs)[0]
    )


def judge(share, recall, false_alarms):
    """One model, whose vote on an item is fixed."""
    kinds = np.outer([1 - share, share], [1, 1]) * [[1 - false_alarms, false_alarms], [1 - recall, recall]]
    return Judged(Population((0.0, 1.0, 0.0, 1.0), tuple(kinds.ravel())), (0.0, 0.0, 1.0, 1.0))


# Each has its recall and its false alarms, at a share of 10%.
JUDGES = {"precise": (0.9, 0.02), "weak": (0.7, 0.1), "half blind": (0.4, 0.005), "useless": (0.2, 0.2)}


def checks_to_decide(source, seed):
    """Takes a simulated judge or a real set. The threshold is at half the true odds."""
    options = {"checks": 1000, "until_decided": True, "seed": seed, "budget": 5000, "panel": 1}
    if source in JUDGES:
        settings = settings_from(Options(threshold=0.053, **options))
        return run_on(settings, SimulatedCrowd(settings.pool_size, judge(0.1, *JUDGES[source]), seed, exact=False), 0.1)
    if source.parent.name == "scores":
        options |= {"budget": None, "panel": None, "scored": True}
    truth = np.mean([*(recorded := _read(source)).truth.values()])
    settings, crowd, _ = crowd_from(recorded, Options(threshold=truth / (2 - truth), **options), resample=True)
    return run_on(settings, crowd, truth)


def focus(pool, arguments):
    runs, rows = int(80 * arguments.scale), []
    for source in (*JUDGES, *(path for path, _ in _sets(arguments))):
        done = pool.starmap(checks_to_decide, [(source, seed) for seed in range(runs)])
        checks, votes, held = np.mean([(run.checks, run.votes, run.held) for run in done], axis=0)
        rows.append([getattr(source, "name", source), f"{checks:.0f}", f"{votes:.0f}", f"{held:.1%}"])
    table(f"What it takes to decide on above, in {runs} runs", ["", "checks", "votes", "held at every look"], rows)


class Turning(SimulatedCrowd):
    """A precise judge, who after so many votes says yes to one negative item in eight as well."""

    def __init__(self, share, seed, after):
        super().__init__(6000, judge(share, *JUDGES["precise"]), seed, exact=False)
        self._left = after

    def answer(self, request):
        self._left -= 1
        return super().answer(request)[0] or (self._left < 0 and draw(1, request) < 1 / 8), ""


def wrong_with_a_judge(after, seed, checks=150):
    """The share is at the threshold, so a decision for above is wrong."""
    settings = settings_from(Options(checks=checks, budget=1500, panel=1, threshold=0.1, until_decided=True, seed=seed))
    return decided(run_on(settings, Turning(0.1, seed, after), 0.1), 0.1) == "above"


def turning(pool, arguments):
    runs, judges = int(400 * arguments.scale), {"stays precise": np.inf, "turns bad after 100": 100, "after 750": 750}
    found = (pool.starmap(wrong_with_a_judge, [(after, seed) for seed in range(runs)]) for after in judges.values())
    rows = [[name, f"{np.mean(own):.1%}"] for name, own in zip(judges, found, strict=True)]
    table(f"Wrong decisions with 1,500 votes and 150 checks, in {runs} runs", ["the judge", "above"], rows)


def _crowd(share, threshold, runs):
    """The votes until decided, over those until the usual interval is first on one side."""
    usual = []
    for trial in trials(settings_from(Options(budget=20_000)), Population.two_point(share, 0.2), runs):
        for _ in trial.spend(20_000):
            if decision_of(*trial.count.bounds()[:2], threshold) != "undecided":
                break
        usual.append(trial.spent)
    return np.mean([run.votes for run in _until_decided(share, threshold, runs, 0.2, budget=20_000)]) / np.mean(usual)


def savings(pool, arguments):
    runs = int(100 * arguments.scale)
    sets = _sets(arguments)
    found = pool.starmap(_on_a_set, [(*each, runs) for each in sets], 1)
    rows = [
        [path.name, kind, *(f"{ratio:.2f}" for ratio in own)] for (path, kind), own in zip(sets, found, strict=True)
    ]
    table("Checks for a decision, over the expert alone", ["", "with a", "above", "below"], rows)

    points = [(0, 0.05), (0.01, 0.05), (0.1, 0.05), (0.2, 0.3)]
    helps = {"a useless judge": {"budget": 2000, "panel": 1}, "a useless score": {"scored": True}}
    found = [pool.starmap(_useless, [(*at, options, 2 * runs) for at in points], 1) for options in helps.values()]
    found.append(pool.starmap(_crowd, [(*at, runs) for at in points], 1))
    rows = [[name, *(f"{x:.2f}" for x in own)] for name, own in zip([*helps, "the crowd"], found, strict=True)]
    table(
        "The same, and the crowd's votes over the usual interval's",
        ["share / threshold", *(f"{p} / {t}" for p, t in points)],
        rows,
    )
