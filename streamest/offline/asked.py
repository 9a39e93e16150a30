"""What is asked of a file."""

from typing import NamedTuple

from streamest import limits
from streamest.answer.subject import Subject
from streamest.errors import InvalidInput
from streamest.files.options import VoteFileOptions
from streamest.study.setup.parsing import within


class Asked(NamedTuple):
    noise: float = 0.2
    confidence: float = 0.95
    panel: int | None = None
    threshold: float | None = None
    finite: bool = False
    question: str = ""

    @classmethod
    def of(
        cls,
        reading: VoteFileOptions,
        noise: float,
        confidence: float,
        panel: int | None,
        threshold: str | float | None,
        finite: bool,
        question: str = "",
    ) -> "Asked":
        within("noise", noise, *limits.NOISE)
        within("confidence", confidence, *limits.CONFIDENCE)
        within("panel", panel, 1, limits.TUNED_VOTE_CAP)
        if panel is not None and panel % 1:
            raise InvalidInput(f"--panel is {panel}; give a whole number of votes.")
        units = Subject("", scale=reading.choices.scale, positive=reading.choices.positive).units
        return cls(noise, confidence, panel and int(panel), units.threshold(threshold), finite, question)
