"""All studies as a list, with a line for each and the worst first."""

from collections.abc import Iterable, Mapping

from msgspec import Struct

from streamest.answer.parts import cells_of
from streamest.answer.subject import units_of
from streamest.answer.words import plural
from streamest.inference.decision import Decision
from streamest.study.reporting.status import Status

# With one of these warnings, the figure has stopped following the queue.
_STANDSTILLS = {"halted", "no_owner", "judge", "source", "starved", "stuck", "unfunded"}


class Line(Struct):
    study: str
    state: str = ""
    estimate: str = ""
    interval: str = ""
    decision: Decision | None = None
    decision_text: str = ""
    # These are what calls for somebody now, and the codes of the other warnings.
    alarms: list[str] = []
    warnings: list[str] = []


def _alarms(status: Status) -> list[str]:
    ringing = [part.segment for part in status.headline.segments if part.alarm]
    alarms = (
        [f"over the limit in {ringing[0] if len(ringing) == 1 else plural(len(ringing), 'segment')}"] if ringing else []
    )
    if status.decision == "above" and status.headline.decision != "above":
        alarms.append("over the limit in the window under way")
    alarms += ["changed"] if status.trend and status.trend.alarm else []
    return alarms + sorted({notice.code for notice in status.warnings} & _STANDSTILLS)


def _line(status: Status) -> Line:
    top, units = status.headline, units_of(status)
    alarms = _alarms(status)
    line = Line(status.study, status.state, decision=top.decision, alarms=alarms)
    line.warnings = sorted({notice.code for notice in status.warnings} - {*alarms})
    if top.estimate is not None:
        line.estimate, line.interval = cells_of(top, units)
    if top.decision and status.threshold is not None:
        line.decision_text = f"{top.decision}{' on' * (top.decision == 'undecided')} {units.limit(status.threshold)}"
    return line


def _rank(status: Status, line: Line) -> tuple[object, ...]:
    """A study that is done is old news beside one that still runs."""
    over = max(status.headline.low - (status.threshold or 1.0), 0.0)
    is_bad = line.decision == "above" or bool(line.alarms)
    order = -over, -len(line.alarms), not line.warnings, line.decision != "undecided"
    return not is_bad, line.state == "done", *order, line.study


def overview(statuses: Iterable[Status], unreadable: Mapping[str, str]) -> list[Line]:
    broken = [Line(name, alarms=[reason]) for name, reason in sorted(unreadable.items())]
    ranked = sorted(((status, _line(status)) for status in statuses), key=lambda pair: _rank(*pair))
    return broken + [line for _, line in ranked]
