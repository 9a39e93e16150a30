"""What is asked of a file."""

from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

from streamest import limits
from streamest.answer.subject import Subject
from streamest.errors import InvalidInput
from streamest.files.cells.labels import FAILURES
from streamest.files.options import VoteFileOptions
from streamest.offline.unanswered import Policy
from streamest.study.setup.parsing import within


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """What to estimate.

    Parameters
    ----------
    panel
        Measure the share on which most of this many votes say yes, with no assumption about the voters. For one
        model's verdicts, give 1.
    threshold
        A limit, such as 0.05 or 5%, to decide on which side of it the share is.
    finite
        Measure the file's own items, such as a delivered batch, and not their source. For true labels or --panel.
    unanswered
        What an item without an answer, or a skipped true label, counts as: widen counts it against both ends of the
        interval, and ignore leaves it out. Default: widen with a threshold, and else ignore.
    noise
        The highest rate of wrong votes on an item that still counts as clear.
    confidence
        The chance that the interval holds the share.
    repeat_voters
        Count a voter's repeated votes on an item, as from one model sampled many times.
    question
        What the voters were asked, to be shown with the result.
    """

    panel: int | None = None
    threshold: str | float | None = None
    finite: bool = False
    unanswered: Policy | None = None
    noise: float = 0.2
    confidence: float = 0.95
    repeat_voters: bool = False
    question: str = ""


class Asked(NamedTuple):
    """The options, checked. The threshold is from 0 to 1."""

    noise: float = 0.2
    confidence: float = 0.95
    panel: int | None = None
    threshold: float | None = None
    finite: bool = False
    question: str = ""
    unanswered: Policy = "ignore"

    @classmethod
    def of(cls, options: EstimateOptions, reading: VoteFileOptions) -> "Asked":
        within("noise", options.noise, *limits.NOISE)
        within("confidence", options.confidence, *limits.CONFIDENCE)
        within("panel", options.panel, 1, limits.TUNED_VOTE_CAP)
        if options.panel is not None and options.panel % 1:
            raise InvalidInput(f"--panel is {options.panel}; give a whole number of votes.")
        units = Subject("", scale=reading.choices.scale, positive=reading.choices.positive).units
        panel, threshold = options.panel and int(options.panel), units.threshold(options.threshold)
        if options.unanswered not in (None, *get_args(Policy)):
            raise InvalidInput(f"--unanswered is {options.unanswered!r}; give {', '.join(get_args(Policy))}.")
        unanswered = options.unanswered or ("ignore" if threshold is None else "widen")
        return cls(options.noise, options.confidence, panel, threshold, options.finite, options.question, unanswered)

    def reading(self, options: VoteFileOptions) -> VoteFileOptions:
        """Where missing answers widen the interval, a label such as "timeout" is one too, and no plain no."""
        if self.unanswered == "widen" and options.positive and not options.choices.multiclass:
            return replace(options, skip=(*options.skip, FAILURES))
        return options
