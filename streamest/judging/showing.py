"""The progress of `measure`, in a terminal or a notebook."""

import sys
from html import escape
from typing import Any

from streamest.judging.watch import to_stderr
from streamest.study.reporting.status import Status
from streamest.study.reporting.view import spending_of


def _progress(status: Status) -> tuple[float, str]:
    """The share that is done, and the same in words."""
    if status.state == "enrolling":
        return 0.0, f"{status.items_enrolled:,} items enrolled"
    spending = spending_of(status)
    words = ", ".join(f"{each.answered:,}/{each.budget:,} {each.unit}s" for each in spending)
    if status.estimate is not None:
        words += f": {status.units.whole(status.estimate, status.low, status.high)}"
    return min(each.answered / each.budget for each in spending), words


class Screen:
    """Where nobody watches, it only passes messages on."""

    def show(self, status: Status) -> None:
        return

    def clear(self) -> None:
        """Makes room for anything else to be written."""

    def close(self) -> None:
        self.clear()

    def say(self, text: str) -> None:
        self.clear()
        to_stderr(text)


class _Terminal(Screen):
    def __init__(self) -> None:
        self._shown = ""

    def show(self, status: Status) -> None:
        share, words = _progress(status)
        if (line := f"[{'#' * round(10 * share):-<10}] {words}"[:79]) != self._shown:
            print(f"\r{line:<{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = line

    def clear(self) -> None:
        if self._shown:
            print(f"\r{' ' * len(self._shown)}\r", end="", file=sys.stderr, flush=True)
            self._shown = ""


class _Notebook(Screen):
    def __init__(self, display: Any) -> None:
        self._handle, self._shown = display({"text/plain": ""}, raw=True, display_id=True), ""

    def show(self, status: Status) -> None:
        share, words = _progress(status)
        if words != self._shown:
            bar = f'<progress value="{share:.3f}"></progress> {escape(words)}'
            self._handle.update({"text/plain": words, "text/html": bar}, raw=True)
            self._shown = words

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


def screen(wanted: bool) -> Screen:
    ipython = sys.modules.get("IPython")
    if wanted and ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(sys.modules["IPython.display"].display)
    return _Terminal() if wanted and sys.stderr.isatty() else Screen()
