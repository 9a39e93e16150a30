"""Tells whoever waits for a study why it does not move."""

import sys
from collections.abc import Callable, Collection

from streamest.answer.spelling import PYTHON
from streamest.study.reporting.status import FOR_LABELERS, Status

Say = Callable[[str], None]
# A worker takes up a new study, and applies a command, within about this many seconds.
_SETTLING = 2.0


def to_stderr(text: str) -> None:
    """Not a log record, which most programs would never show."""
    print(f"streamest: {PYTHON(text)}", file=sys.stderr, flush=True)


class Watch:
    """Says each thing once that has lasted a moment, and again if it comes back."""

    def __init__(self, say: Say, codes: Collection[str] = (*FOR_LABELERS, "repeats", "unfunded")) -> None:
        self._say, self._codes = say, codes
        self._since: dict[str, float] = {}
        self._said: dict[str, str] = {}

    def look(self, status: Status, now: float) -> None:
        found = {notice.code: notice.message for notice in status.warnings if notice.code in self._codes}
        if status.state == "paused":
            found["paused"] = f"Study {status.study} is paused. To go on, run: streamest resume {status.study}"
        elif status.state == "enrolling" and not (status.window_seconds or status.observe or found or status.backlog):
            found["enrolling"] = f"Study {status.study} has not begun. It needs its items, a start, and a worker."
        self._since = {code: self._since.get(code, now) for code in found}
        self._said = {code: cure for code, cure in self._said.items() if code in found}
        for code, message in found.items():
            # Its numbers change all the time, and its cure seldom.
            cure = message.rpartition(": ")[2]
            if self._said.get(code) != cure and (now - self._since[code] >= _SETTLING or status.state == "done"):
                self._said[code] = cure
                self._say(message)
