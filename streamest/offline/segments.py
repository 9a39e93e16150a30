"""A file's figure for each segment. Each is worked out as the whole is, from its own items alone."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from msgspec import Struct

from streamest import limits
from streamest.answer import parts
from streamest.answer.units import Units
from streamest.answer.view import Table
from streamest.inference.decision import Decision
from streamest.study.counting.figures import Figures
from streamest.study.state.ledger import NO_SEGMENT, OTHER_SEGMENTS


class FileSegment(Struct):
    """Its figure is in the units of the result's own."""

    segment: str
    estimate: float | None
    low: float
    high: float
    items_counted: int
    decision: Decision | None = None


def _members(segments: Mapping[str, str], items: Sequence[str]) -> dict[str, set[str]]:
    found = defaultdict(set)
    for item in items:
        if item in segments:
            found[segments[item] or NO_SEGMENT].add(item)
    named = sorted(found.keys() - {NO_SEGMENT, OTHER_SEGMENTS}, key=lambda name: (-len(found[name]), name))
    for name in named[limits.SEGMENTS :]:
        found[OTHER_SEGMENTS] |= found.pop(name)
    return found


def by_segment(
    segments: Mapping[str, str],
    items: Sequence[str],
    figures_of: Callable[[set[str]], Figures],
    units: Units,
    threshold: float | None,
) -> list[FileSegment]:
    """Gives the figures from 0 to 1, the worst first."""
    # An item that only a log's header tells of may be missing from any segment.
    rowless, found = {item for item in items if item not in segments}, []
    for name, own in sorted(_members(segments, items).items()):
        estimate, low, high = figures_of(own | rowless)[:3]
        found.append(FileSegment(name, estimate, low, high, len(own), units.decision(low, high, threshold)))
    return parts.worst_first(found, units)


def segment_table(segments: Sequence[FileSegment], units: Units) -> Table:
    rows = [
        [part.segment, *parts.cells_of(part, units), f"{part.items_counted:,}", part.decision or ""]
        for part in segments
    ]
    return Table.of(f"Segments ({parts.BY_ITSELF})", ("segment", "estimate", "interval", "items", "decision"), rows)
