"""What `measure` and `compare` give: a status, with the answers that were paid for."""

from pathlib import Path
from typing import Any, Self

from msgspec import field
from msgspec.structs import asdict, replace

from streamest.answer.figures import Figure
from streamest.answer.layout.report import write_report
from streamest.answer.spelling import PYTHON
from streamest.answer.subject import Subject
from streamest.answer.view import View
from streamest.judging.answers import Answers
from streamest.study.reporting.status import Status
from streamest.study.reporting.view import Wording


class Measured(Status, kw_only=True):
    """The result of `measure`. Its `vars` hold the caller's items, which a pickle of it leaves out."""

    answers: Answers = field(default_factory=list)

    def _kept_in_a_copy(self) -> dict[str, Any]:
        return {}

    def _wording(self) -> Wording:
        return Wording(self, Subject.of(self)._replace(one_judge=True))

    def view(self) -> View:
        return self._wording().view()

    def report(self, file: str | Path, *, question: str = "") -> None:
        """Write one printable page for somebody who was not there."""
        if not (own := vars(self)):
            return super().report(file, question=question)
        view = own["findings"].with_texts(own["elements"].text_of).view(self._wording())
        return write_report(view.spelled(PYTHON), Path(file), question)


class Compared(Measured):
    """The result of `compare`. Its figures and its threshold are B's less A's, and its votes and checks are calls."""

    @classmethod
    def of(cls, pairs: Measured) -> Self:
        units, equal = pairs.units, vars(pairs)["elements"].equal
        calls = [(row, 2 - equal[row["item"]]) for row in pairs.answers]
        votes = sum(each * sum(vote is not None for vote in row["votes"]) for row, each in calls)
        verdicts = sum(each for row, each in calls if row["verdict"] is not None)
        changed: dict[str, Any] = asdict(pairs.figure) | {
            "raw_estimate": None if pairs.raw_estimate is None else units.value(pairs.raw_estimate),
            "threshold": None if pairs.threshold is None else round(units.value(pairs.threshold), 12),
            "segments": [replace(s, **asdict(units.figure(s.estimate, s.low, s.high))) for s in pairs.segments],
            "share_of": "",
            "budget": 2 * pairs.budget,
            "check_budget": 2 * pairs.check_budget,
            "votes": votes,
            "requests": votes + 2 * (pairs.requests - pairs.votes),
            "verdicts": verdicts,
            "checks": verdicts + 2 * (pairs.checks - pairs.verdicts),
            "labels_to_decide": pairs.labels_to_decide and 2 * pairs.labels_to_decide,
        }
        compared = cls(**asdict(pairs) | changed)
        vars(compared).update(vars(pairs))
        return compared

    @property
    def figure(self) -> Figure:
        return Figure(self.estimate, self.low, self.high)

    def _wording(self) -> Wording:
        """Its figures go back to where a status has them, from 0 to 1. Its counts are calls already."""
        units = self.units
        placed = replace(
            self,
            **asdict(units.placed(self.estimate, self.low, self.high)),
            threshold=None if self.threshold is None else units.place(self.threshold),
            segments=[replace(s, **asdict(units.placed(s.estimate, s.low, s.high))) for s in self.segments],
        )
        return Wording(placed, Subject.of(self)._replace(one_judge=True), factor=1)
