"""The parts of the accuracy benchmark that are about few labels, where a judge must at least do no harm."""

import numpy as np

import streamest
from benchmarks.tables import table
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.lab.crowds import leaning
from streamest.lab.memory import simulated
from streamest.offline.asked import Asked
from streamest.offline.comparison import of_files
from streamest.offline.panel import exact_interval
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

CHECKS, ITEMS = 60, 1000
VOTES = {"no votes": {}, "400 single votes": {"budget": 400, "panel": 1}, "400 votes": {"budget": 400}}


def study_width(name, runs):
    done = simulated(settings_from(Options(checks=CHECKS, **VOTES[name])), leaning(0, 0.1, 0), 0, runs)
    return np.mean([2 * run.figures.half_width for run in done]) / exact_interval(0, CHECKS, 0.95)[1]


def studies(pool, arguments):
    found = pool.starmap(study_width, [(name, int(200 * arguments.scale)) for name in VOTES], 1)
    rows = [[name, f"{ratio:.2f}"] for name, ratio in zip(VOTES, found, strict=True)]
    table("60 checks that find no positive", ["beside", "width over the exact interval"], rows)


_LABELED = {"truth_column": "truth"}


def _files(truth, votes, labels):
    known = truth.tolist()[:labels] + [None] * (ITEMS - labels)
    return [[{"item": n, "vote": vote, "truth": known[n]} for n, vote in enumerate(own)] for own in votes]


def _share(random, judged, labels):
    truth = random.random(ITEMS) < 0.15
    files = _files(truth, judged(truth, random.random(ITEMS) < 0.5, False), labels)
    return [streamest.estimate(rows, **_LABELED) for rows in files], 0.15


def _grade(random, judged, labels):
    truth = random.choice(5, ITEMS, p=[0.05, 0.1, 0.2, 0.4, 0.25]) + 1
    files = _files(truth, judged(truth, random.integers(1, 6, ITEMS), 3), labels)
    return [streamest.estimate(rows, scale="1:5", **_LABELED) for rows in files], 3.7


def _difference(random, judged, labels):
    a = random.random(ITEMS) < 0.7
    b = np.where(random.random(ITEMS) < 0.2, random.random(ITEMS) < 0.8, a)
    sides = [
        [
            read_votes(rows, truth=TruthOptions(**_LABELED))
            for rows in _files(truth, judged(truth, random.random(ITEMS) < 0.5, False), labels)
        ]
        for truth in (a, b)
    ]
    return [of_files(*pair, 0, Asked()) for pair in zip(*sides, strict=True)], 0.02


FIGURES = {"a share": _share, "a mean grade": _grade, "B less A": _difference}


def file_widths(name, labels, guesses, seed):
    """Gives the width with a judge who guesses on a share of the items, whether it held, and the width without."""
    random = np.random.default_rng(seed)

    def judged(truth, guess, constant):
        # Votes that are all alike tell nothing, which leaves the labels alone.
        return np.where(random.random(ITEMS) < guesses, guess, truth).tolist(), [constant] * ITEMS

    found, truth = FIGURES[name](random, judged, labels)
    ours, alone = (each.figure for each in found)
    return ours.high - ours.low, ours.low <= truth <= ours.high, alone.high - alone.low


def files(pool, arguments):
    runs, rows, sizes = int(200 * arguments.scale), [], [(n, guesses) for n in (30, 100, 300) for guesses in (0.1, 1)]
    for name in FIGURES:
        found = (np.mean(pool.starmap(file_widths, [(name, *at, seed) for seed in range(runs)]), 0) for at in sizes)
        rows.append([name, *(f"{ours / alone:.2f} ({held:.0%})" for ours, held, alone in found)])
    header = ["", *(f"{n} labels, {'good' if guesses < 1 else 'useless'}" for n, guesses in sizes)]
    table(f"A file's width with a judge over that of its labels alone (and coverage), in {runs} runs", header, rows)
