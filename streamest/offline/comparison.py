"""B less A: from two files of answers to the same items, or from two finished studies."""

from dataclasses import replace

import numpy as np

from streamest.answer.figures import Figure, Notice
from streamest.answer.result import Result
from streamest.answer.subject import Subject
from streamest.answer.view import View
from streamest.answer.words import plural
from streamest.errors import InvalidInput
from streamest.files.votes.recorded import Votes
from streamest.inference.decision import Decision
from streamest.inference.pooled import difference
from streamest.offline.graded import Sign, graded_figures, per_item, plain_figures, signs_of
from streamest.offline.plurality import panel_labels
from streamest.offline.views import comparison_view
from streamest.offline.warnings import about_labels, about_missing
from streamest.rules.bernstein import Floats
from streamest.study.counting.evidence import evidence_of
from streamest.study.counting.figures import Figures
from streamest.study.reporting.beside import sides_of
from streamest.study.sample import Sample
from streamest.study.setup.choices import choices_of
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ending
from streamest.study.targets.census import WHOLE


class Comparison(Result, kw_only=True):
    """docs/reference.md describes each field."""

    estimate: float | None
    low: float
    high: float
    threshold: float
    decision: Decision | None
    decision_text: str
    a: Figure
    b: Figure
    confidence: float
    paired: bool
    target: str
    about: str
    scale: tuple[int, int] | None
    items_counted: int = 0
    checks: int = 0
    notes: list[str] = []
    warnings: list[Notice] = []

    @property
    def figure(self) -> Figure:
        return Figure(self.estimate, self.low, self.high)

    def view(self) -> View:
        return comparison_view(self, vars(self).get("counted", "pairs"))


def _comparison(
    subject: Subject, found: Figures, sides: tuple[Figure, Figure], confidence: float, threshold: str | float | None
) -> Comparison:
    units = subject.units
    line, whole = units.threshold(threshold or 0) or 0.5, units.figure(*found[:3])
    return Comparison(
        estimate=whole.estimate,
        low=whole.low,
        high=whole.high,
        threshold=round(units.value(line), 12),
        decision=units.decision(found.low, found.high, line),
        decision_text=units.decision_text(found.low, found.high, line),
        a=sides[0],
        b=sides[1],
        confidence=confidence,
        paired=True,
        target=subject.target,
        about=subject.about,
        scale=subject.scale if units.graded else None,
    )


def _both(a: Votes, b: Votes, rows: list[list[int]]) -> Votes:
    """The pairs as items with two votes. A pair has a true label if both sides do."""
    items, sides = [a.items[row] for row in rows[0]], list(zip((a, b), rows, strict=True))
    yes = np.concatenate([per_item(side, side.yes.astype(float))[own] > 0.5 for side, own in sides])
    if any(b.chances.get(item, chance) != chance for item, chance in a.chances.items()):
        raise InvalidInput("an item has another chance in A than in B; give the chance that its pair was labeled.")
    item, voter = (codes.ravel().astype(np.int32) for codes in np.indices((2, len(items)))[::-1])
    truth = dict.fromkeys((name for name in items if name in a.truth and name in b.truth), 0)
    weights = None if a.weights is None else a.weights[rows[0]]
    both = Votes(items, item, yes, ["A", "B"], voter, {}, [], truth, weights=weights, chances=b.chances | a.chances)
    return replace(both, unanswered=sorted({*a.items, *a.unanswered, *b.items, *b.unanswered} - {*items}))


def _by_votes(side: Votes, panel: int | None) -> Floats:
    """Gives [least, likely or most; item]. Without a panel, an item counts as the mean of its votes."""
    if panel:
        return panel_labels(side, panel)[:, 0]
    return np.array([per_item(side, np.array(side.choices.questions[0].values)[side.given])] * 3)


def _by_truth(a: Votes, b: Votes, both: Votes, rows: list[list[int]], confidence: float, finite: bool) -> list[Figures]:
    sides = list(zip((a, b), rows, strict=True))
    labels = [side.true_values()[own] for side, own in sides]
    signs = [[sign._replace(values=sign.values[own]) for sign in signs_of(side)] for side, own in sides]
    # One weight serves both sides, but for a little.
    apart = [
        Sign((y.values - x.values) / 2, x.mean, x.variance) for x, y in zip(signs[0][:1], signs[1][:1], strict=False)
    ]
    apart += (Sign(sign.values, 0.0, sign.variance / 60) for own in signs for sign in own)
    questions = ((1 + labels[1] - labels[0]) / 2, apart), (labels[0], signs[0]), (labels[1], signs[1])
    return [graded_figures(both, *question, confidence, finite) for question in questions]


def of_files(
    a: Votes, b: Votes, panel: int | None, confidence: float, threshold: str | float | None, finite: bool
) -> Comparison:
    places = {item: row for row, item in enumerate(b.items)}
    shared = sorted((item, row) for row, item in enumerate(a.items) if item in places)
    if not shared:
        raise InvalidInput(
            f"the files share no item: A has ids such as {a.items[0][:40]!r}, and B such as {b.items[0][:40]!r}; "
            "check --item-column."
        )
    rows = [[row for _, row in shared], [places[item] for item, _ in shared]]
    both, choices, labeled = _both(a, b, rows), a.choices, bool(a.truth or b.truth)
    if labeled and not both.truth:
        raise InvalidInput("no item has a true label on both sides; label both answers to a random few inputs.")
    if labeled:
        figures = _by_truth(a, b, both, rows, confidence, finite)
    else:
        x, y = (_by_votes(side, panel)[:, own] for side, own in zip((a, b), rows, strict=True))
        figures = [
            plain_figures(least, likely, most, confidence, finite)
            for least, likely, most in ((1 + y - x[::-1]) / 2, x, y)
        ]
    target, labels = "expert" if labeled else "panel", choices.labels if choices.multiclass else ()
    subject = Subject(target, panel or 1, False, finite, labels, choices.scale, choices.positive, paired=True)
    found = _comparison(subject, figures[0], sides_of(subject, figures), confidence, threshold)
    found.items_counted, found.checks = len(both.items), len(both.truth)
    found.notes = [f"{name}: {note}" for name, side in (("A", a), ("B", b)) for note in side.notes]
    if lone := sum((item in a.truth) != (item in b.truth) for item in both.items):
        found.notes.append(f"Left out the true labels of {plural(lone, 'item')} that have one on one side only.")
    found.warnings = about_labels(both, figures[0]) if labeled else []
    found.warnings += about_missing(both, figures[0], subject.units)
    found.warnings += (
        Notice("reading", f"{name}: {doubt}") for name, side in (("A", a), ("B", b)) for doubt in side.warnings
    )
    return found


def _asks(settings: Settings) -> object:
    choices = choices_of(settings.labels, settings.scale, settings.positive)
    return choices.labels, choices.questions[0]


def of_studies(a: Sample, b: Sample, confidence: float, threshold: str | float | None) -> Comparison:
    if _asks(a.settings) != _asks(b.settings):
        raise InvalidInput("the studies have other labels, scales or --positive, so their figures have no difference.")
    figures = [side.count.figures() for side in (a, b)]
    if figures[0].estimate is None or figures[1].estimate is None:
        raise InvalidInput("one of the studies has no estimate.")
    stopped = [side.ledger.ending is Ending.DECIDED for side in (a, b)]
    evidence = [
        evidence_of(s.count, {WHOLE: own}, leans)[WHOLE][1]
        for s, own, leans in zip((a, b), figures, stopped, strict=True)
    ]
    low, high = ((1 + min(max(end, -1), 1)) / 2 for end in difference(evidence[1], evidence[0], confidence))
    whole, subjects = (
        Figures.around((1 + figures[1].estimate - figures[0].estimate) / 2, low, high),
        [Subject.of(s.settings) for s in (a, b)],
    )
    sides = subjects[0].units.figure(*figures[0][:3]), subjects[0].units.figure(*figures[1][:3])
    found = _comparison(subjects[0]._replace(paired=True), whole, sides, confidence, threshold)
    found.paired, found.items_counted = False, a.ledger.tallied + b.ledger.tallied
    drawn_again = any(side.settings.weighted or side.settings.finite for side in (a, b))
    vars(found)["counted"] = "draws" if drawn_again else "items"
    found.checks = sum(side.ledger.checks.verdicts for side in (a, b) if side.ledger.checks)
    notices = {
        "unpaired": "The studies are unpaired: they are taken for independent samples, and the confidence is "
        "approximate. If A and B answered the same inputs, comparing those pairs needs fewer labels."
    }
    if subjects[0].about != subjects[1].about:
        notices["targets"] = f"A is {subjects[0].about}, and B is {subjects[1].about}. That alone may differ."
    if any(stopped):
        notices["stopped"] = (
            "A study that stopped once decided leans, so all of its interval counts against both bounds."
        )
    found.warnings = [Notice(code, message) for code, message in notices.items()]
    return found
