"""A file's figure for each segment. Each is worked out as the whole is, from its own items alone."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamest import limits
from streamest.answer import parts
from streamest.answer.figures import Notice, SegmentFigure
from streamest.answer.units import Units
from streamest.answer.view import Table
from streamest.errors import InvalidInput
from streamest.files.votes.recorded import Votes
from streamest.study.counting.figures import NOTHING, Doubt, Figures
from streamest.study.state.ledger import NO_SEGMENT, OTHER_SEGMENTS

# Labels are uneven over the segments if a random sample would be so this rarely.
_BY_CHANCE = 0.001
# A segment without labels had no chance to speak of.
_NO_CHANCE = 1e-9


def _members(segments: Mapping[str, str], items: Sequence[str]) -> dict[str, set[str]]:
    found = defaultdict(set)
    for item in items:
        if item in segments:
            found[segments[item] or NO_SEGMENT].add(item)
    named = sorted(found.keys() - {NO_SEGMENT, OTHER_SEGMENTS}, key=lambda name: (-len(found[name]), name))
    for name in named[limits.SEGMENTS :]:
        found[OTHER_SEGMENTS] |= found.pop(name)
    return found


def stratified(recorded: Votes, segments: Mapping[str, str]) -> tuple[Votes, list[Notice]]:
    """If some segments got far more true labels than others, weighs each by its size (post-stratification)."""
    if not (segments and recorded.truth) or recorded.chances:
        return recorded, []
    from scipy.stats import hypergeom

    drawn = {*recorded.truth, *recorded.skipped}
    strata = [*_members({item: segments.get(item, "") for item in recorded.items}, recorded.items).values()]
    sizes, labels = np.array([(len(own), len(own & drawn)) for own in strata]).T
    at_random = hypergeom(sizes.sum(), sizes, labels.sum())
    if 2 * len(strata) * np.minimum(at_random.cdf(labels), at_random.sf(labels - 1)).min() > _BY_CHANCE:
        return recorded, []
    rates = np.maximum(labels / sizes, _NO_CHANCE).tolist()
    message = (
        "Some segments have far more true labels than others, so each is weighed by its size. That is right if the "
        "labels are a random sample within each segment. Otherwise give their chances, with --chance-column."
    )
    chances = {item: rate for own, rate in zip(strata, rates, strict=True) for item in own}
    return replace(recorded, chances=chances), [Notice("reading", message)]


def unless_a_guess(found: Figures, whole: Figures) -> Figures:
    """If a segment's true labels are no random sample, only the bounds of the worst case are of use."""
    # In a small segment, a few items with a low chance seem out of reach though they are not.
    if found.doubt is Doubt.MISFIT and not whole.doubt:
        return found
    return found._replace(estimate=None) if found.doubt else found


def by_segment(
    segments: Mapping[str, str],
    items: Sequence[str],
    figures_of: Callable[[set[str]], Figures],
    units: Units,
    threshold: float | None,
) -> list[SegmentFigure]:
    """Gives the figures from 0 to 1, the worst first."""
    # An item that only a log's header tells of may be missing from any segment.
    rowless, found = {item for item in items if item not in segments}, []
    for name, own in sorted(_members(segments, items).items()):
        try:
            estimate, low, high = figures_of(own | rowless)[:3]
        except InvalidInput:
            # The whole could be answered, so this segment only has too few votes or labels.
            estimate, low, high = NOTHING[:3]
        found.append(SegmentFigure(name, estimate, low, high, len(own), units.decision(low, high, threshold)))
    return parts.worst_first(found, units)


def segment_table(segments: Sequence[SegmentFigure], units: Units) -> Table:
    rows = [
        [part.segment, *parts.cells_of(part, units), f"{part.items_counted:,}", part.decision or ""]
        for part in segments
    ]
    return Table.of(f"Segments ({parts.BY_ITSELF})", ("segment", "estimate", "interval", "items", "decision"), rows)
