"""The `estimate` command."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter
from rich.console import RenderableType

from streamest.answer.words import percent, span
from streamest.cli.common import File, Json, printable, progress_bar, show
from streamest.cli.display import facts, figure_table, reading_notes, table
from streamest.cli.gate import Expect, check_gate, exit_code
from streamest.errors import InvalidInput
from streamest.files.options import ClassFileOptions, VoteFileOptions
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.files.votes.recorded import Votes
from streamest.offline import estimate as offline
from streamest.offline.asked import Asked

Reading = Annotated[VoteFileOptions, Parameter(name="*", group="Reading the file")]
AS_WRITTEN = VoteFileOptions()
Truth = Annotated[TruthOptions, Parameter(name="*", group="True labels")]
NO_TRUTH = TruthOptions()
Marked = Annotated[MarkOptions, Parameter(name="*", group="Scores and weights")]
UNMARKED = MarkOptions()


def read_with_progress(
    file: str,
    reading: VoteFileOptions,
    repeat_voters: bool,
    truth: TruthOptions,
    marks: MarkOptions = UNMARKED,
    classes: bool = False,
) -> Votes:
    with progress_bar("Reading") as progress:
        return read_votes(
            file, reading, repeat_voters=repeat_voters, progress=progress, truth=truth, marks=marks, classes=classes
        )


def _class_table(found: offline.Classes, panel: int | None) -> list[RenderableType]:
    rows = (
        (
            c.label,
            f"{c.votes:,}",
            percent(c.estimate),
            span(c.low, c.high),
            percent(c.majority),
            c.decision or "",
        )
        for c in found.classes
    )
    warned: dict[str, tuple[str, list[str]]] = {}
    for each in found.classes:
        for notice in each.warnings:
            warned.setdefault(notice.code, (notice.message, []))[1].append(repr(each.label))
    settles = f"most of {panel:d} votes name" if panel else "the crowd would settle on"
    return [
        table(("class", "votes", "estimate", "interval", "majority", "decision"), rows, sparse=True),
        "",
        f"Each is the share of the {found.items_counted:,} items on which {settles} that class "
        f"against the rest. Each interval holds by itself with {100 * found.confidence:g}% confidence, and the "
        "shares need not add up. For one class or a group of them, add --positive LABEL.",
        *(printable(f"Warning for {', '.join(labels)}: {message}") for message, labels in warned.values()),
    ]


def estimate(
    file: File,
    /,
    *,
    panel: int | None = None,
    threshold: str | None = None,
    expect: Expect = None,
    finite: bool = False,
    noise: float = 0.2,
    confidence: float = 0.95,
    repeat_voters: bool = False,
    classes: bool = False,
    question: str = "",
    reading: Reading = AS_WRITTEN,
    truth: Truth = NO_TRUTH,
    marks: Marked = UNMARKED,
    json: Json = False,
) -> int:
    """Estimate the share from votes already bought or a model's scores, and any true labels.

    Parameters
    ----------
    panel
        Measure the share on which most of this many votes say yes, with no assumption about the voters. For one
        model's verdicts, give 1.
    threshold
        A limit, such as 0.05 or 5%, to decide on which side of it the share is.
    finite
        Measure the file's own items, such as a delivered batch, and not their source. For true labels or --panel.
    noise
        The highest rate of wrong votes on an item that still counts as clear.
    confidence
        The chance that the interval holds the share.
    repeat_voters
        Count a voter's repeated votes on an item, as from one model sampled many times.
    classes
        For a file of several classes, give the share of each against the rest. Without --json that is the default.
    question
        What the voters were asked, to be shown with the result.
    """
    asked = Asked.of(reading, noise, confidence, panel, threshold, finite, question)
    check_gate(expect, asked.threshold, "add --threshold SHARE")
    reading = ClassFileOptions(**asdict(reading)) if classes else reading
    recorded = read_with_progress(file, reading, repeat_voters, truth, marks, classes or not (json or expect))
    found, votes = offline.of_file(recorded, asked), recorded.per_item()[0]
    if isinstance(found, offline.Classes):
        if expect:
            raise InvalidInput("--expect is about one share; add --positive LABEL, and drop --classes.")
        show(
            json,
            found,
            *map(printable, reading_notes(recorded, warn=False)),
            "",
            *_class_table(found, panel or recorded.tries),
        )
        return 0
    spread = f"{votes.min()} each" if votes.min() == votes.max() else f"{votes.min()} to {votes.max()} each"
    plain = f"{percent(found.majority)} ({span(found.majority_low, found.majority_high)})"
    rows = [
        ("estimate", printable(f"{found.units.text(found.estimate)} is {found.about}")),
        ("interval", found.interval_text),
    ]
    if found.single_votes and found.target == "crowd":
        rows.insert(0, ("plain share", f"{plain} of the items got a yes. If that is what you want, add --panel 1."))
    elif credit := found.part_credit:
        own = f"{percent(credit.estimate)} ({span(credit.low, credit.high)})"
        rows.append(("part credit", f"{own} is the mean score, as the tool reports it"))
    elif found.majority is not None and not (found.tries or (found.single_votes and found.target == "panel")):
        rows.append(("majority", f"{plain} of the items get mostly yes votes, errors included"))
    if found.votes:
        cast = f"{found.votes:,} on {found.items_counted:,} items ({spread})"
        rows.append(("votes", cast + f", {found.yes_votes:,} of them yes" * (not found.classes)))
    if found.checks:
        yes = f", {sum(recorded.truth.values()):,} of them yes" * (not found.classes)
        rows.append(("checked", f"{found.checks:,} of {found.items_counted:,} items{yes}"))
    if found.steered_votes is not None:
        about = float(f"{found.steered_votes:.2g}")
        rows.append(("steered", f"a live study would need about {about:,.0f} votes for this precision"))
    rows += [("warning", notice.message) for notice in found.warnings] + [("hint", hint) for hint in found.hints]
    rows = [("decision", found.decision_text)] * bool(found.decision) + rows
    rows = [("question", printable(question))] * bool(question) + rows
    show(
        json,
        found,
        *map(printable, reading_notes(recorded, warn=False)),
        "",
        facts(rows),
        *figure_table(found.rows_beside),
    )
    return exit_code(expect, found.decision)
