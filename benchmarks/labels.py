"""The parts of the accuracy benchmark that are about pairs, classes, grades and the votes' quality."""

import csv
from collections import defaultdict
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from benchmarks.tables import geometric_mean, table
from streamest.lab.memory import Followed
from streamest.study.setup.vocabulary import NO, YES
from streamest.study.state.walks import EQUAL
from tests.support.memory import Bench

PAIRS, CHECKED_PAIRS, ITEMS, CHECKS = 3000, 300, 5000, 500
PAIR_SETS, CLASS_SETS = ("nq_flip", "refusals", "trivia"), {"dogs4": False, "llm_grades4": True, "web5": True}
# The quality is looked at each time the verdicts have grown by this factor, and every other figure at every item.
_LOOK_GROWTH = 1.3


def finished(bench, vote, verdict, truths=(), quality=None):
    """Its last status; and whether each question's figure, and then each of the quality, held all along."""
    bench.sample.count = count = Followed(bench.sample.count.target, *truths or [0.5])
    held, due = dict.fromkeys(quality or (), True), 5
    while not bench.sample.ledger.ending:
        if bench.open_checks:
            request, item = bench.open_checks.popleft()
            bench.verdict(item, verdict(item), request)
        else:
            request, item, _, _ = bench.open.popleft()
            letter, voter = vote(item, int(request.partition(".")[2]) - 1)
            bench.vote(item, letter, request, voter)
        if quality and (bench.sample.ledger.checks.verdicts >= due or bench.sample.ledger.ending):
            due *= _LOOK_GROWTH
            for name, truth in quality.items():
                held[name] &= (found := count.ratings[name].figures()).low <= truth <= found.high
    return bench.status, [*count.each_held(), *held.values()]


def _ppi_width(labels, said, items, checks, runs):
    if not find_spec("ppi_py"):
        return np.nan
    from ppi_py import ppi_mean_ci

    random, widths = np.random.default_rng(0), []
    for _ in range(runs):
        guesses = said(rows := random.integers(len(labels), size=items), random)
        widths.append(np.diff(np.ravel(ppi_mean_ci(labels[rows[:checks]], guesses[:checks], guesses[checks:], 0.05))))
    return np.mean(widths)


@cache
def _pairs(path):
    """As [item, A or B]: the true labels, and the judge's."""
    rows = np.loadtxt(path, int, delimiter=",", skiprows=1)
    return rows[:, 1:3], rows[:, 3:5]


def run_pairs(truth, judged, seed, follow=False, equal=0.0, **options):
    """With `equal`, that share of B's answers is replaced by A's."""
    random = np.random.default_rng(seed)
    rows, same = random.integers(len(truth), size=PAIRS), random.random(PAIRS) < equal
    bench = Bench(paired=True, equal=float(same.mean()), panel=1, seed=seed, pool_size=PAIRS, **options)
    bench.enroll(f"{place}{EQUAL * own}" for place, own in enumerate(same.tolist())).start()

    def letter(answers, item):
        a, b = answers[rows[int(item.removesuffix(EQUAL))]]
        return bench.settings.choices.letters[2 * a + (a if item.endswith(EQUAL) else b)]

    a, b = truth.mean(axis=0)
    b = equal * a + (1 - equal) * b
    quality = {"accuracy": np.mean(truth == judged), "precision": truth[judged > 0].mean()}
    quality = quality | {"recall": judged[truth > 0].mean()} if follow and "budget" in options and not equal else None
    truths = ((1 + b - a) / 2, a, b) if follow else ()
    return finished(bench, lambda item, _: (letter(judged, item), ""), partial(letter, truth), truths, quality)


def _pair_figures(path, seed):
    truth, judged = _pairs(path)
    ours, held = run_pairs(truth, judged, seed, True, budget=PAIRS, checks=CHECKED_PAIRS)
    alone, _ = run_pairs(truth, judged, seed, checks=CHECKED_PAIRS)
    return ours.mean.high - ours.mean.low, alone.mean.high - alone.mean.low, *held


def _missing(paths):
    if not find_spec("ppi_py"):
        print("PPI++ is left out; install the baselines extra for it.")
    if absent := [path for path in paths if not path.exists()]:
        print(f"No {absent[0]}; give --data for the real sets.")
    return absent


def pairs(pool, arguments):
    if _missing(paths := [arguments.data / f"pairs/{name}.csv" for name in PAIR_SETS]):
        return
    rows = []
    for path in paths:
        width, alone, *held = np.mean(pool.map(partial(_pair_figures, path), range(int(200 * arguments.scale))), axis=0)
        labels, said = (np.diff(each)[:, 0] * 1.0 for each in _pairs(path))
        ppi = _ppi_width(labels, lambda drawn, _, said=said: said[drawn], PAIRS, CHECKED_PAIRS, 500)
        once = 2 * 1.96 * labels.std() / CHECKED_PAIRS**0.5
        rows.append([width / 2, width / ppi, width / alone, width / once, *held])
    overall = [*map(geometric_mean, np.transpose(rows)[:4]), *np.mean(rows, axis=0)[4:]]
    header = ["", "half-width", "over PPI++", "over the expert alone", "over its normal interval", "held"]
    cells = [
        [name, f"{row[0]:.4f}", *(f"{x:.2f}" for x in row[1:4]), *(f"{x:.1%}" for x in row[4:])]
        for name, row in zip([*PAIR_SETS, "all"], [*rows, overall], strict=True)
    ]
    table("B less A, at 300 checked pairs of 3,000", [*header, "A", "B", "accuracy", "precision", "recall"], cells)


def _told_apart(path, options, seed):
    """Each pair comes both ways round, so the two systems are equal."""
    truth, judged = (np.concatenate([each, each[:, ::-1]]) for each in _pairs(path))
    # But the judge favours B.
    judged[::7, 1] = 1
    status, held = run_pairs(truth, judged, seed, True, threshold=0, **options)
    return status.decision == "below", status.decision == "above", *held[:3]


def equal_systems(pool, arguments):
    if _missing([path := arguments.data / "pairs/nq_flip.csv"]):
        return
    cases = {
        "until decided, with a judge": {"budget": 1500, "checks": 200, "until_decided": True},
        "until decided, the expert alone": {"checks": 200, "until_decided": True},
        "four pairs in five are the same answer": {"budget": 600, "checks": 100, "equal": 0.8},
    }
    runs = range(int(400 * arguments.scale))
    found = {name: np.mean(pool.map(partial(_told_apart, path, own), runs), axis=0) for name, own in cases.items()}
    rows = [[name, *(f"{share:.1%}" for share in shares)] for name, shares in found.items()]
    table("Two equal systems", ["", "below", "above", "held", "A held", "B held"], rows)


@cache
def _classes(path):
    """Each item's true label, and its votes as (voter, label)."""
    votes = defaultdict(list)
    with path.open() as file, path.with_suffix(".gold.csv").open() as gold:
        for row in csv.DictReader(file):
            votes[row["item"]].append((row["voter"], int(row["vote"])))
        known = [row for row in csv.DictReader(gold) if row["item"] in votes]
    return np.array([int(row["truth"]) for row in known]), [votes[row["item"]] for row in known]


def _class_figures(path, graded, most_votes, seed):
    (truth, votes), random = _classes(path), np.random.default_rng(seed)
    rows, every = random.integers(len(truth), size=ITEMS), range(truth.max() + 1)
    ballots = [[votes[row][place] for place in random.permutation(len(votes[row]))] for row in rows]
    options = {"budget": ITEMS * min(most_votes, 2), "panel": most_votes, "checks": CHECKS, "seed": seed}

    def run(letter, *followed, **more):
        def vote(item, turn):
            voter, label = ballots[int(item)][turn] if turn < len(ballots[int(item)]) else ("", None)
            return "s" if label is None else letter(label), voter

        bench = Bench(**options, **more).enroll(map(str, range(ITEMS))).start()
        return finished(bench, vote, lambda item: letter(truth[rows[int(item)]]), *followed)

    named = {"scale": f"0:{every[-1]}"} if graded else {"labels": tuple(map(str, every))}
    choices = Bench(checks=1, **named).settings.choices
    truths = [np.mean(np.array(question.values)[truth]) for question in choices.questions]
    accuracy = np.mean(
        [np.mean([label == own for _, label in ballot]) for own, ballot in zip(truth, votes, strict=True)]
    )
    status, held = run(choices.letters.__getitem__, truths, {"accuracy": accuracy}, **named)
    # Each run has one class by itself beside it.
    own = seed % len(every)
    alone, _ = run(lambda label: YES if label == own else NO)
    mean = status.mean.high - status.mean.low if graded else np.nan
    return mean, (status.classes[own].high - status.classes[own].low) / (alone.high - alone.low), held


def classes(pool, arguments):
    if _missing([arguments.data / f"classes/{name}.csv" for name in CLASS_SETS]):
        return
    rows = []
    for (name, graded), most_votes in ((entry, most) for most in (1, 11) for entry in CLASS_SETS.items()):
        truth, votes = _classes(path := arguments.data / f"classes/{name}.csv")
        runs = range(int(200 * arguments.scale))
        means, ratios, held = zip(*pool.map(partial(_class_figures, path, graded, most_votes), runs), strict=True)

        def said(drawn, random, votes=votes, most=most_votes):
            ballots = (
                [votes[row][place][1] for place in random.permutation(len(votes[row]))[: min(most, 2)]] for row in drawn
            )
            return np.array([sum(ballot) / len(ballot) for ballot in ballots])

        ppi = _ppi_width(truth * 1.0, said, ITEMS, CHECKS, 40) if graded else np.nan
        by_class = [np.mean(ratios[own :: truth.max() + 1]) for own in range(truth.max() + 1)]
        *figures, accuracy = np.mean(held, axis=0)
        widths = f"{np.mean(means) / ppi:.2f}" if graded else "", ", ".join(f"{ratio:.2f}" for ratio in by_class)
        spent = f"{ITEMS * min(most_votes, 2):,}"
        rows.append([name, spent, *widths, f"{np.mean(figures):.1%}", f"{min(figures):.1%}", f"{accuracy:.1%}"])
    header = ["", "votes", "mean over PPI++", "each class over itself alone", "held", "lowest", "accuracy held"]
    table("Classes and grades, at 500 checks of 5,000 items", header, rows)
