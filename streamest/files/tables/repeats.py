"""Finds the repeats among DeepEval's test cases. pytest names the second of three `test[2-3]`, or `test[a-2-3]`."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

_REPEAT = re.compile(r"(?P<test>[^\[]*)\[(?:(?P<case>.*)-)?(?P<step>[1-9]\d{0,5})-(?P<count>[1-9]\d{0,5})\]", re.DOTALL)


def _parts(row: Mapping[str, Any]) -> tuple[str, int, int] | None:
    """Gives the name without its repeat, and which of how many that is."""
    found = _REPEAT.fullmatch(str(row.get("name")))
    if not found or int(found["step"]) > int(found["count"]) or found["count"] == "1":
        return None
    return found["test"] + (f"[{found['case']}]" if found["case"] else ""), int(found["step"]), int(found["count"])


class Repeats:
    """Two parameters may look the same, so a count is one of repeats only if some input has each of its steps."""

    def __init__(self) -> None:
        self._steps: dict[tuple[str, int, int], set[int]] = defaultdict(set)
        self.counts: set[int] = set()

    def note(self, row: Mapping[str, Any]) -> None:
        if parts := _parts(row):
            name, step, count = parts
            (steps := self._steps[name, hash(row.get("input")), count]).add(step)
            if len(steps) == count:
                self.counts.add(count)

    def named(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        """Gives a repeat the name of its test case."""
        parts = _parts(row)
        return {**row, "name": parts[0], "repeat": parts[1]} if parts and parts[2] in self.counts else row
