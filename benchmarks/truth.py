"""The parts of the accuracy benchmark that are about an expert's and a panel's interval."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from msgspec import structs

import streamest
from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import run_study
from benchmarks.tables import geometric_mean, table
from streamest.cli.trials import crowd_from
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.inference.checked import chance_at
from streamest.lab.crowds import SimulatedCrowd, draw, leaning
from streamest.lab.memory import run_on, simulated
from streamest.lab.splits import panel_share
from streamest.offline.panel import exact_interval
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import NO, YES
from tests.support.memory import Bench

BUDGET, CHECKS, OVERLAP = 10_000, 500, 3
SETS = [f"votes/{name}" for name in ("bluebirds", "dogs", "site_ratings")]
SETS += [f"truth/{name}" for name in ("products", "web_pages", "faces", "trec")]
SETS += [f"truth/llm_{name}" for name in ("relevance", "perfect", "summaries")]


def _baselines(recorded, truth, runs):
    """The mean half-width and coverage of the checks alone, and of PPI++ on the yes share of three votes."""
    rows = [number for number, item in enumerate(recorded.items) if item in recorded.truth]
    votes, yes = (counts[rows] for counts in recorded.per_item())
    labels, random = np.array([recorded.truth[recorded.items[row]] for row in rows], float), np.random.default_rng(0)
    taken, found = np.minimum(votes, OVERLAP), []
    for _ in range(runs):
        drawn = random.integers(len(rows), size=BUDGET)
        drawn = drawn[np.cumsum(taken[drawn]) <= BUDGET]
        checked = labels[drawn[:CHECKS]]
        intervals = [exact_interval(checked.sum(), CHECKS, 0.95), (np.nan, np.nan)]
        if find_spec("ppi_py"):
            from ppi_py import ppi_mean_ci

            shares = random.hypergeometric(yes[drawn], (votes - yes)[drawn], taken[drawn]) / taken[drawn]
            intervals[1] = np.ravel(ppi_mean_ci(checked, shares[:CHECKS], shares[CHECKS:], alpha=0.05))
        found.append([((high - low) / 2, low <= truth <= high) for low, high in intervals])
    return np.mean(found, axis=0)


def _real(path, scale):
    recorded = read_votes(path.with_suffix(".csv"), truth=TruthOptions(truth=path.with_suffix(".gold.csv")))
    truth, runs = np.mean([*recorded.truth.values()]), []
    for seed in range(int(200 * scale)):
        settings, crowd, _ = crowd_from(recorded, Options(budget=BUDGET, checks=CHECKS, seed=seed), resample=True)
        runs.append(run_on(settings, crowd, truth))
    (alone, _), (ppi, ppi_held) = _baselines(recorded, truth, int(2000 * scale))
    width = np.mean([run.figures.half_width for run in runs])
    return (
        width,
        width / ppi,
        width / alone,
        np.mean([run.held for run in runs]),
        ppi_held,
        min(run.checks for run in runs),
    )


def expert(pool, arguments):
    paths = [path for name in SETS if (path := arguments.data / name).with_suffix(".gold.csv").exists()]
    if not paths:
        print(f"No sets with true labels in {arguments.data}; give --data.")
        return
    if not find_spec("ppi_py"):
        print("PPI++ is left out; install the baselines extra for it.")
    found = np.array(pool.starmap(_real, [(path, arguments.scale) for path in paths], 1))
    overall = [*map(geometric_mean, found.T[:3]), *found.mean(axis=0)[3:5], found[:, 5].min()]
    rows = [
        [name, f"{width:.4f}", f"{ppi:.2f}", f"{alone:.2f}", f"{held:.1%}", f"{ppi_held:.1%}", f"{fewest:.0f}"]
        for name, (width, ppi, alone, held, ppi_held, fewest) in zip(
            [*(p.name for p in paths), "all"], [*found, overall], strict=True
        )
    ]
    header = [
        "",
        "half-width",
        "over PPI++",
        "over checks alone",
        "held at every look",
        "PPI++ held once",
        "fewest checks",
    ]
    table("The expert's interval, at 10,000 votes and 500 checks", header, rows)


class WithHabit(SimulatedCrowd):
    """Five named voters."""

    def __init__(self, habit, share, seed, items=None):
        super().__init__(items or BUDGET + CHECKS, leaning(share, 0.1, 0), seed, exact=bool(items))
        self._habit, self.votes = habit, 0

    def answer(self, request):
        self.votes += 1
        voter = (self.number(request) + int(request.request.partition(".")[2])) % 5
        return self._habit(self, request, super().answer(request)[0]), f"voter-{voter}"


# What the voters do, the true share, and the checks.
HABITS = {
    "collude": (lambda crowd, request, vote: crowd.verdict(request) != (crowd.number(request) % 4 == 0), 0.15, CHECKS),
    "always say yes": (lambda crowd, request, vote: True, 0.15, CHECKS),
    "are always wrong": (lambda crowd, request, vote: not crowd.verdict(request), 0.15, CHECKS),
    "change half way": (lambda crowd, request, vote: vote != (crowd.votes > BUDGET / 2), 0.15, CHECKS),
    "are honest, share 0.002": (lambda crowd, request, vote: vote, 0.002, CHECKS),
    "miss every positive, share 0.002": (lambda crowd, request, vote: draw(1, request) < 0.1, 0.002, CHECKS),
    "are honest, 50 checks": (lambda crowd, request, vote: vote, 0.15, 50),
}


def _hostile(name, scale):
    (habit, share, checks), runs = HABITS[name], []
    for seed in range(int(200 * scale)):
        settings = settings_from(Options(budget=BUDGET, checks=checks, seed=seed))
        runs.append(run_on(settings, WithHabit(habit, share, seed), share))
    counts = np.random.default_rng(0).binomial(checks, share, 1000)
    alone = np.mean([np.diff(exact_interval(count, checks, 0.95)) / 2 for count in counts])
    width = np.mean([run.figures.half_width for run in runs])
    return [name, f"{width:.4f}", f"{width / alone:.2f}", f"{np.mean([run.held for run in runs]):.1%}"]


def hostile(pool, arguments):
    rows = pool.starmap(_hostile, [(name, arguments.scale) for name in HABITS], 1)
    table("The expert's interval, for voters who", ["", "half-width", "over checks alone", "held at every look"], rows)


def raised(pool, arguments):
    def figures(options, **world):
        cases = [Case((run,), "expert", 0.15, [], options, **world) for run in range(int(200 * arguments.scale))]
        found = pool.map(run_study, cases, 5)
        errors, widths = np.array([(each.estimate - each.truth, each.high - each.low) for each in found]).T
        return np.array([np.sqrt(np.mean(errors**2)), widths.mean()]), np.mean([not each.missed for each in found])

    rows = []
    for first, factor in ((50, 10), (150, 4), (300, 10)):
        ours, held = figures({"budget": 3000, "panel": 1, "checks": first * factor}, raised=factor)
        error, width = ours / figures({"checks": first * (factor - 1)})[0]
        rows.append([f"{first} to {first * factor:,}", f"{width:.2f}", f"{error:.2f}", f"{held:.1%}"])
    table("A raised study over its added checks alone", ["checks", "width", "error", "held at every look"], rows)


def _panel(size, prevalence, noise, budget, runs):
    judged = leaning(prevalence, noise, 0)
    done = list(simulated(settings_from(Options(budget=budget, panel=size)), judged, panel_share(size, judged), runs))
    width, held = np.mean([run.figures.half_width for run in done]), np.mean([run.held for run in done])
    return [size, prevalence, noise, f"{budget:,}", runs, f"{width:.4f}", f"{held:.1%}"]


def panel(pool, arguments):
    points = [(3, 0.15, 0.08, 1500, int(1000 * arguments.scale)), (5, 0.01, 0.02, 5000, int(500 * arguments.scale))]
    header = ["panel", "prevalence", "noise", "votes", "runs", "half-width", "held at every look"]
    table("A panel's interval", header, pool.starmap(_panel, points, 1))


def _reused(recorded, seed):
    """One model's votes steer 150 checks, and another's are then read with them."""
    random, truth = np.random.default_rng(seed), np.array([recorded.truth[item] for item in recorded.items])
    votes = np.zeros((len(truth), len(recorded.voters)), bool)
    votes[recorded.item, recorded.voter] = recorded.yes
    (first, second), rows = votes.T[random.permutation(len(votes.T))[:2]], random.integers(len(truth), size=3000)
    bench = Bench(budget=1500, panel=1, checks=150, seed=seed).enroll(map(str, range(len(rows)))).start()
    bench.finish(*(lambda item, own=own: YES if own[rows[int(item)]] else NO for own in (first, truth)))
    answers = [
        {"item": walk.item, "votes": [], "verdict": walk.verdict, "chance": chance_at(walk.check.chance)}
        for walk in bench.counted
        if walk.check.chance is not None
    ]
    found = streamest.estimate([{"item": n, "vote": bool(second[row])} for n, row in enumerate(rows)], truth=answers)
    truths = truth.mean(), (truth == second).mean(), truth[second].mean(), second[truth].mean()
    figures = found, *structs.astuple(found.quality)
    held = [own.low <= value <= own.high for own, value in zip(figures, truths, strict=True)]
    return [*held, (found.high - found.low) / (bench.status.high - bench.status.low)]


def reused(pool, arguments):
    path = arguments.data / "truth/llm_summaries.csv"
    if not path.exists():
        print(f"No {path}; give --data for the real sets.")
        return
    recorded = read_votes(path, truth=TruthOptions(truth=path.with_suffix(".gold.csv")))
    *held, width = np.mean(pool.map(partial(_reused, recorded), range(int(400 * arguments.scale)), 20), axis=0)
    header = ["share", "accuracy", "precision", "recall", "width over the first study's"]
    table("A study's checks with another model's votes hold", header, [[*(f"{x:.1%}" for x in held), f"{width:.2f}"]])
