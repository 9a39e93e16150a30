"""The `estimate` command."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

from streamest.cli.common import FLAT, File, Json, help_group, progress_bar, show
from streamest.cli.display import laid_out
from streamest.cli.gate import Expect, check_gate, exit_code
from streamest.errors import InvalidInput
from streamest.files.options import ClassFileOptions, VoteFileOptions
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.files.votes.recorded import Votes
from streamest.offline import estimate as offline
from streamest.offline.asked import Asked, EstimateOptions
from streamest.offline.views import reading_notes

Reading = Annotated[VoteFileOptions, Parameter(name="*", group=help_group("Reading the file"))]
AS_WRITTEN = VoteFileOptions()
Truth = Annotated[TruthOptions, Parameter(name="*", group=help_group("True labels"))]
NO_TRUTH = TruthOptions()
Marked = Annotated[MarkOptions, Parameter(name="*", group=help_group("Scores and weights"))]
UNMARKED = MarkOptions()
_USUAL = EstimateOptions()


def read_with_progress(
    file: str,
    reading: VoteFileOptions,
    repeat_voters: bool,
    truth: TruthOptions,
    marks: MarkOptions = UNMARKED,
    classes: bool = False,
    *,
    clusters: bool = False,
) -> Votes:
    with progress_bar("Reading") as progress:
        return read_votes(
            file,
            reading,
            repeat_voters=repeat_voters,
            progress=progress,
            truth=truth,
            marks=marks,
            classes=classes,
            clusters=clusters,
        )


def notes_on(recorded: Votes) -> list[str]:
    """Says how a file was read, for the commands that give no view of it."""
    doubts = recorded.label_warnings + recorded.warnings
    return reading_notes(recorded.notes, recorded.left_out) + [f"Warning: {doubt}" for doubt in doubts]


def estimate(
    file: File,
    /,
    *,
    options: Annotated[EstimateOptions, FLAT] = _USUAL,
    expect: Expect = None,
    classes: bool = False,
    reading: Reading = AS_WRITTEN,
    truth: Truth = NO_TRUTH,
    marks: Marked = UNMARKED,
    json: Json = False,
) -> int:
    """Estimate the share from votes already bought or a model's scores, and any true labels.

    Parameters
    ----------
    classes
        For a file of several classes, give the share of each against the rest. Without --json that is the default.
    """
    asked = Asked.of(options, reading)
    check_gate(expect, asked.threshold, "add --threshold SHARE")
    reading = asked.reading(ClassFileOptions(**asdict(reading)) if classes else reading)
    recorded = read_with_progress(
        file, reading, options.repeat_voters, truth, marks, classes or not (json or expect), clusters=True
    )
    found = offline.of_file(recorded, asked)
    if expect and isinstance(found, offline.Classes):
        raise InvalidInput("--expect is about one share; add --positive LABEL, and drop --classes.")
    view = found.view()
    show(json, found, *laid_out(view))
    return exit_code(expect, view.decision)
