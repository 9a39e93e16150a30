"""The `compare` command."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamest import limits
from streamest.cli.common import EMBEDDED, Json, Place, Where, help_group, show
from streamest.cli.display import laid_out
from streamest.cli.estimate import AS_WRITTEN, Reading, read_with_progress
from streamest.cli.gate import Expect, exit_code
from streamest.errors import InvalidInput
from streamest.files.options import VoteFileOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.comparison import of_files, of_studies
from streamest.offline.unanswered import Policy
from streamest.study.sample import Sample
from streamest.study.setup.parsing import is_name, within

Source = Annotated[str, Parameter(help="A file of answers, or a finished study's name.")]


@dataclass(frozen=True, kw_only=True)
class SideOptions:
    """Where each side's answers and true labels are.

    Parameters
    ----------
    truth_column
        The column of true labels in both files, or in both tables of true labels. Empty where unknown.
    chance_column
        The column, beside the true labels, of each pair's chance of getting them, if those were not all alike.
    truth_a
        A table of item and true label, for A's answers to a random few of the inputs.
    truth_b
        The same for B's answers to those inputs.
    vote_column_b
        B's column of votes, if it is not A's.
    truth_column_b
        B's column of true labels, if it is not A's.
    where_a
        For A, read only the rows with COLUMN=VALUE, as where one file holds both systems.
    where_b
        The same for B.
    """

    truth_column: str | None = None
    chance_column: str | None = None
    truth_a: Path | None = None
    truth_b: Path | None = None
    vote_column_b: str | None = None
    truth_column_b: str | None = None
    where_a: tuple[str, ...] = ()
    where_b: tuple[str, ...] = ()


_ALIKE = SideOptions()


def _read(a: str, b: str, reading: VoteFileOptions, sides: SideOptions, repeat_voters: bool) -> tuple[Votes, Votes]:
    for_a = replace(reading, where=reading.where + sides.where_a)
    for_b = replace(
        reading, where=reading.where + sides.where_b, vote_column=sides.vote_column_b or reading.vote_column
    )
    truth = TruthOptions(truth=sides.truth_a, truth_column=sides.truth_column, chance_column=sides.chance_column)
    of_b = replace(truth, truth=sides.truth_b, truth_column=sides.truth_column_b or sides.truth_column)
    return (
        read_with_progress(a, for_a, repeat_voters, truth, clusters=True),
        read_with_progress(b, for_b, repeat_voters, of_b, clusters=True),
    )


async def _finished(place: Place, name: str) -> Sample:
    async with place.study(name) as stored:
        study = (await stored.load()).study
    if study.settings.window or study.settings.paired:
        kind, command = ("has windows", "trend") if study.settings.window else ("is a comparison itself", "status")
        raise InvalidInput(f"study {name} {kind}; see: streamest {command} {name}")
    if study.sample is None or study.sample.ledger.ending is None:
        raise InvalidInput(f"study {name} has not finished, and this comparison may look only once; wait for its end.")
    return study.sample


async def compare(
    a: Source,
    b: Source,
    /,
    *,
    threshold: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    expect: Expect = None,
    panel: int | None = None,
    finite: bool = False,
    unanswered: Policy | None = None,
    confidence: float = 0.95,
    repeat_voters: bool = False,
    sides: Annotated[SideOptions, Parameter(name="*", group=help_group("Each side"))] = _ALIKE,
    reading: Reading = AS_WRITTEN,
    json: Json = False,
    place: Where = EMBEDDED,
) -> int:
    """Is B better than A? Gives B's share less A's, from two files paired by item, or from two finished studies.

    Parameters
    ----------
    threshold
        The difference to decide on, such as -0.02 or 3%. Default: 0.
    panel
        Without true labels: an item counts as most of this many votes say, and not as the mean of its votes.
    finite
        Compare on these very inputs, and not on their source.
    unanswered
        What an item without an answer on one side, or a skipped true label, counts as. Default: widen, against both
        ends of the interval.
    confidence
        The chance that the interval holds the difference.
    repeat_voters
        Count a voter's repeated votes on an item, as from one model sampled many times.
    """
    within("confidence", confidence, *limits.CONFIDENCE)
    within("panel", panel, 1, limits.TUNED_VOTE_CAP)
    if any(Path(source).is_file() or not is_name(source) for source in (a, b)):
        asked = Asked(confidence=confidence, panel=panel, finite=finite, unanswered=unanswered or "widen")
        found = of_files(*_read(a, b, asked.reading(reading), sides, repeat_voters), threshold, asked)
    elif (reading, sides) != (AS_WRITTEN, _ALIKE) or panel or finite or unanswered:
        raise InvalidInput(f"there is no file {a}; check the path, or for studies drop the options for files.")
    else:
        found = of_studies(await _finished(place, a), await _finished(place, b), confidence, threshold)
    show(json, found, *laid_out(found.view()))
    return exit_code(expect, found.decision)
