"""B less A: from two files of answers to the same items, or from two finished studies."""

from functools import partial

from msgspec.structs import asdict, replace

from streamest.answer.figures import Figure, Notice, SegmentFigure
from streamest.answer.result import Result
from streamest.answer.subject import Subject
from streamest.answer.view import View
from streamest.errors import InvalidInput
from streamest.files.votes.encoded import Codes
from streamest.files.votes.recorded import Votes
from streamest.files.votes.reducers import MEAN
from streamest.files.votes.segments import only
from streamest.inference.decision import Decision
from streamest.inference.pooled import difference
from streamest.offline.asked import Asked
from streamest.offline.clusters import Clustering
from streamest.offline.pairs import FilePairs
from streamest.offline.segments import by_segment, stratified, unless_a_guess
from streamest.offline.targets import about_scoring, mean_over_tries
from streamest.offline.unanswered_warnings import about_lacking, about_missing
from streamest.offline.views import comparison_view
from streamest.offline.warnings import about_labels, about_reading, about_unused_reducer
from streamest.study.counting.evidence import evidence_of
from streamest.study.counting.figures import NOTHING, Doubt, Figures
from streamest.study.reporting.beside import sides_of
from streamest.study.sample import Sample
from streamest.study.setup.choices import choices_of
from streamest.study.setup.settings import Settings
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
    scale: tuple[float, float] | None
    items_counted: int = 0
    checks: int = 0
    cluster_column: str | None = None
    clusters: int | None = None
    segments: list[SegmentFigure] = []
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


def _about_votes(side: Votes, asked: Asked) -> list[Notice]:
    """Says where a side's figure is not its tool's own, and which of its votes are missing."""
    notices = about_lacking(side, asked.unanswered)
    if asked.panel or side.choices.multiclass:
        return notices + about_unused_reducer(side)
    if not side.scoring:
        credit = "Partly right answers count as noes, so this figure is not the tool's own."
        return notices + ([] if side.credit is None else [Notice("reading", credit)])
    alone = asked._replace(panel=1, finite=True)
    return notices + about_scoring(side, alone, mean_over_tries(side, side.yes.astype(float), alone))


def _reducers(a: Votes, b: Votes) -> tuple[list[str], list[Notice]]:
    """Gives notes on the sides' reducers, and a warning if those differ."""
    of_a, of_b = (side.scoring.reducer.words if side.scoring else MEAN.words for side in (a, b))
    if of_a != of_b:
        return [], [
            Notice("targets", f"A is the share with a yes{of_a}, and B with a yes{of_b}. That alone may differ.")
        ]
    return [] if of_a == MEAN.words else [f"Each side is the share with a yes{of_a}."], []


def _segments(a: Votes, b: Votes) -> dict[str, str]:
    for item, name in a.segments.items():
        if name and b.segments.get(item, "") not in ("", name):
            raise InvalidInput(
                f"item {item[:40]!r} is in the segment {name[:40]!r} in A, and in {b.segments[item][:40]!r} in B; give "
                "a --segment-column that tells of the input, and not of the answer."
            )
    return a.segments | {item: name or a.segments.get(item, "") for item, name in b.segments.items()}


def _of_a_segment(
    a: Votes, b: Votes, asked: Asked, whole: FilePairs, of_all: Figures, clustering: Clustering, names: set[str]
) -> Figures:
    if not whole.both.truth and asked.unanswered in ("no", "yes"):
        # One side may have no answer in this segment at all.
        return whole.figures(clustering.used.codes if clustering.used else None, names)[0]
    a, b = only(a, names), only(b, names)
    if not {*a.items} & {*b.items} or (whole.both.truth and not a.truth):
        return NOTHING
    pairs = FilePairs(a, b, asked)
    cluster = next((own.codes for own in pairs.both.groupings if own.column == clustering.column), None)
    return unless_a_guess(pairs.figures(cluster)[0], of_all)


def of_files(a: Votes, b: Votes, threshold: str | float | None, asked: Asked) -> Comparison:
    pairs = FilePairs(a, b, asked)
    choices, labeled = a.choices, bool(pairs.both.truth)
    clustering = Clustering() if asked.finite and not labeled else Clustering.of(pairs.both.groupings, pairs.answers())
    pairs.both, uneven = stratified(pairs.both, segments := _segments(a, b))
    both = clustering.applied(pairs.both)
    figures = pairs.figures(both.cluster)
    target, labels = "expert" if labeled else "panel", choices.labels if choices.multiclass else ()
    subject = Subject(
        target, asked.panel or 1, False, asked.finite, labels, choices.scale, choices.positive, paired=True
    )

    def interval_by(cluster: Codes) -> str:
        wider = pairs.figures(cluster)[0]
        return subject.units.span(wider.low, wider.high)

    found = _comparison(subject, figures[0], sides_of(subject, figures), asked.confidence, threshold)
    found.items_counted, found.checks = len(both.items), len(both.truth)
    found.cluster_column, found.clusters = clustering.column, clustering.clusters
    if segments:
        # A segment is too small to show by itself that the labels are no random sample.
        chosen = figures[0].doubt is Doubt.HOPELESS
        of_a_segment = (
            (lambda _: NOTHING) if chosen else partial(_of_a_segment, a, b, asked, pairs, figures[0], clustering)
        )
        units, every = subject.units, [*{*a.items, *a.unanswered, *b.items, *b.unanswered}]
        placed = by_segment(segments, every, of_a_segment, units, units.place(found.threshold))
        found.segments = [replace(own, **asdict(units.figure(own.estimate, own.low, own.high))) for own in placed]
    named = ("A", a), ("B", b)
    found.notes = [f"{name}: {note}" for name, side in named for note in side.notes] + both.notes
    found.warnings = about_labels(both, figures[0]) if labeled else []
    found.warnings += about_missing(both, figures[0], asked.unanswered, subject.units)
    found.warnings += clustering.warnings(interval_by) + uneven
    for name, side in named:
        notices = about_reading(side) + ([] if labeled else _about_votes(side, asked))
        found.warnings += (Notice(own.code, f"{name}: {own.message}") for own in notices)
    if not (labeled or asked.panel or choices.multiclass):
        notes, warnings = _reducers(a, b)
        found.notes, found.warnings = found.notes + notes, found.warnings + warnings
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
    stopped = [side.settings.leans(side.ledger.ending) for side in (a, b)]
    evidence = [
        evidence_of(s.count, {WHOLE: own}, leans)[WHOLE].own[1]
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
