"""The parts of the accuracy benchmark that are about scores and weights. Votes are simulated from true labels."""

from importlib.util import find_spec

import numpy as np

from benchmarks.tables import table
from streamest.lab.crowds import SimulatedCrowd, leaning
from streamest.lab.memory import run_on
from streamest.lab.simulate import repeat
from streamest.offline.panel import exact_interval
from streamest.rules.population import Population
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from

SETS = ("newsgroups", "galaxies", "toxicity")
BUDGET, CHECKS, NOISE = 20_000, 500, 0.2


class _Known(SimulatedCrowd):
    """Items with these labels."""

    def __init__(self, labels, seed, noise=NOISE, scores=None, weights=None):
        super().__init__(1, leaning(0.5, noise, 0), seed)
        self.size, self.positive, self._rates = len(labels), labels, np.where(labels, 1 - noise, noise)
        self.scores, self.weights = scores, weights


def _read(folder, name):
    _, labels, numbers = np.loadtxt(folder / "scores" / f"{name}.csv", delimiter=",", skiprows=1).T
    return labels > 0, numbers


def _hiding(scores, labels, random):
    """A third of the positives get scores from the lowest tenth."""
    hidden = labels & (random.random(len(labels)) < 1 / 3)
    # As np.quantile, whose time is quadratic for so many.
    lowest = np.interp(random.random(len(labels)) / 10, np.linspace(0, 1, len(scores)), np.sort(scores))
    return np.where(hidden, lowest, scores)


FORMS = {
    "as it is": lambda scores, labels, random: scores,
    "shuffled": lambda scores, labels, random: random.permutation(scores),
    "upside down": lambda scores, labels, random: -scores,
    "hiding a third": _hiding,
}


def _summary(runs):
    return np.mean([run.figures.half_width for run in runs]), np.mean([run.held for run in runs])


def _scored(folder, name, form, runs, options):
    """On a queue that is drawn from the set, and is longer than the pool."""
    (labels, scores), done = _read(folder, name), []
    for seed in range(runs):
        settings, random = settings_from(Options(**options, scored=True, seed=seed)), np.random.default_rng(seed)
        rows = random.integers(len(labels), size=settings.pool_size + 1)
        crowd = _Known(labels[rows], seed, scores=FORMS[form](scores[rows], labels[rows], random))
        done.append(run_on(settings, crowd, labels.mean()))
    return _summary(done)


def _plain(folder, name, runs):
    crowd = Population.two_point(_read(folder, name)[0].mean(), NOISE)
    return _summary(list(repeat(settings_from(Options(budget=BUDGET)), crowd, runs)))[0]


def _has_data(arguments):
    if not (found := (arguments.data / "scores").is_dir()):
        print(f"No scores in {arguments.data}; give --data.")
    return found


def votes(pool, arguments):
    if not _has_data(arguments):
        return
    runs = int(150 * arguments.scale)
    plain = pool.starmap(_plain, [(arguments.data, name, 2 * runs) for name in SETS], 1)
    jobs = [(arguments.data, name, form, runs, {"budget": BUDGET}) for form in FORMS for name in SETS]
    found = np.reshape(pool.starmap(_scored, jobs, 1), (len(FORMS), len(SETS), 2))
    rows = [["half-width without it", *(f"{width:.4f}" for width in plain), ""]]
    for form, row in zip(FORMS, found, strict=True):
        cells = (f"{width / base:.2f} ({held:.1%})" for (width, held), base in zip(row, plain, strict=True))
        rows.append([form, *cells, f"{row[:, 1].mean():.1%}"])
    table("Width with the score over that without (and coverage), at 20,000 votes", ["the score", *SETS, "held"], rows)


def _baselines(folder, name, runs):
    """The mean half-width and coverage of the checks alone and of PPI++, which gets as many scores as a study uses."""
    (labels, scores), random, found = _read(folder, name), np.random.default_rng(0), []
    for _ in range(runs):
        checked, others = np.split(random.integers(len(labels), size=50 * CHECKS), [CHECKS])
        intervals = [exact_interval(labels[checked].sum(), CHECKS, 0.95), (np.nan, np.nan)]
        if find_spec("ppi_py"):
            from ppi_py import ppi_mean_ci

            intervals[1] = np.ravel(ppi_mean_ci(labels[checked] * 1.0, scores[checked], scores[others], alpha=0.05))
        found.append([((high - low) / 2, low <= labels.mean() <= high) for low, high in intervals])
    return np.mean(found, axis=0)


def checks(pool, arguments):
    if not _has_data(arguments):
        return
    cases = [*((name, "as it is") for name in SETS), ("newsgroups", "hiding a third")]
    runs, rows = int(200 * arguments.scale), []
    found = pool.starmap(_scored, [(arguments.data, *case, runs, {"checks": CHECKS}) for case in cases], 1)
    for (name, form), (width, held) in zip(cases, found, strict=True):
        (alone, _), (ppi, ppi_held) = _baselines(arguments.data, name, 10 * runs)
        beside = [f"{width / ppi:.2f}", f"{ppi_held:.1%}"] if form == "as it is" else ["", ""]
        rows.append(
            [
                name if form == "as it is" else f"{name}, {form}",
                f"{width:.4f}",
                f"{width / alone:.2f}",
                f"{held:.1%}",
                *beside,
            ]
        )
    header = ["", "half-width", "over checks alone", "held at every look", "over PPI++", "PPI++ held once"]
    table("A score and 500 checks, with no votes", header, rows)


class _Confident(_Known):
    """One model, which says yes to as many items as are positive, and may give a score with each vote."""

    def __init__(self, labels, seed, said, given):
        super().__init__(labels, seed)
        self._said, self._given = said, given

    def answer(self, request):
        return bool(self._said[self.number(request)]), ""

    def confidence(self, request):
        return None if self._given is None else float(self._given[self.number(request)])


def with_vote_scores(folder, name, seed, votes=3000, checks=300):
    """Returns the half-width and the coverage of bare votes, of votes with their score, and of votes with noise."""
    (labels, scores), random = _read(folder, name), np.random.default_rng(seed)
    settings = settings_from(Options(budget=votes, checks=checks, panel=1, seed=seed))
    rows = random.integers(len(labels), size=settings.pool_size + 1)
    said = scores[rows] > np.quantile(scores, 1 - labels.mean())
    crowds = (_Confident(labels[rows], seed, said, given) for given in (None, scores[rows], random.random(len(rows))))
    return [(run.figures.half_width, run.held) for run in (run_on(settings, crowd, labels.mean()) for crowd in crowds)]


def vote_scores(pool, arguments):
    if not _has_data(arguments):
        return
    runs, rows, ratios = int(100 * arguments.scale), [], []
    for name in SETS:
        found = pool.starmap(with_vote_scores, [(arguments.data, name, seed) for seed in range(runs)])
        widths, held = np.mean(found, axis=0).T
        ratios.append(widths[1:] / widths[0])
        cells = (f"{ratio:.2f} ({own:.1%})" for ratio, own in zip(ratios[-1], held[1:], strict=True))
        rows.append([name, f"{widths[0]:.4f} ({held[0]:.1%})", *cells])
    rows.append(["geometric mean", "", *(f"{ratio:.2f}" for ratio in np.exp(np.log(ratios).mean(axis=0)))])
    header = ["", "half-width of bare votes", "with the model's score", "with a score that is noise"]
    table(f"3,000 votes of one model and 300 checks, in {runs} paired runs (and coverage)", header, rows)


WEIGHTED = {
    "crowd, 10,000 votes": {"budget": 10_000},
    "crowd, 10,000 votes, scored": {"budget": 10_000, "scored": True},
    "panel of 3, 1,000 votes": {"budget": 1000, "panel": 3},
    "expert, 300 checks": {"checks": 300},
    "expert, 300 checks, scored": {"checks": 300, "scored": True},
    "expert, 150 checks, 1,000 votes": {"checks": 150, "budget": 1000},
}


def _weighted(folder, name, runs):
    """On the set itself. The panel's members make no mistakes, so that its share is the true one."""
    (labels, weights), options, done = _read(folder, "false_posts"), WEIGHTED[name], []
    for seed in range(runs):
        scores = np.random.default_rng(seed).normal(2.0 * labels)
        crowd = _Known(labels, seed, 0.0 if "panel" in options else NOISE, scores, weights)
        settings = settings_from(Options(**options, weighted=True, seed=seed))
        done.append(run_on(settings, crowd, np.average(labels, weights=weights)))
    width, held = _summary(done)
    return [name, f"{width:.4f}", f"{held:.1%}"]


def weights(pool, arguments):
    if _has_data(arguments):
        rows = pool.starmap(_weighted, [(arguments.data, name, int(200 * arguments.scale)) for name in WEIGHTED], 1)
        table("The share of the weight in false_posts", ["", "half-width", "held at every look"], rows)
