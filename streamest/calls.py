"""The calls that `import streamest` offers."""

from dataclasses import fields
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.marks import MarkOptions
from streamest.files.opening import Data
from streamest.files.options import VoteFileOptions
from streamest.files.recorded import read_votes
from streamest.files.truth import TruthOptions
from streamest.offline.estimate import Classes, Estimate, of_file
from streamest.study import limits
from streamest.study.options import within


def estimate(
    votes: Data,
    *,
    noise: float = 0.2,
    confidence: float = 0.95,
    repeat_voters: bool = False,
    classes: bool = False,
    **options: Any,
) -> Estimate | Classes:
    """The share from votes already bought: a path, a list of dicts, or a pandas, polars or Arrow table.

    It takes the options of `streamest estimate`, such as `positive="spam"`, and `truth` and `items` may be tables
    too. The result has the fields of that command's JSON.
    """
    within("noise", noise, *limits.NOISE)
    within("confidence", confidence, *limits.CONFIDENCE)
    known = [[field.name for field in fields(kind)] for kind in (VoteFileOptions, TruthOptions, MarkOptions)]
    if unknown := sorted(set(options).difference(*known)):
        raise InvalidInput(f"{unknown[0]!r} is no option; use {', '.join(name for names in known for name in names)}.")
    reading, truth, marks = ({name: options[name] for name in names if name in options} for names in known)
    recorded = read_votes(
        votes,
        VoteFileOptions(**reading),
        repeat_voters=repeat_voters,
        classes=classes,
        truth=TruthOptions(**truth),
        marks=MarkOptions(**marks),
    )
    return of_file(recorded, noise, confidence)
