"""A finished window as it is stored, and several of them as one estimate."""

from collections.abc import Iterable, Sequence
from math import fsum
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from msgspec import field

from streamest.answer.figures import ClassFigure
from streamest.inference.pooled import Evidence, together
from streamest.study.reporting.status import Alarm, Segment, Window
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import OTHER_SEGMENTS, Heaviness

# The name of the whole among the segments.
ALL = ""


class Recorded(Window, kw_only=True):
    # By name: the share of the window's queue, and the evidence. Earlier releases left none.
    evidence: dict[str, tuple[float, Evidence]] = field(default_factory=dict)
    # The same for each of `classes`.
    of_classes: list[Evidence] = field(default_factory=list)
    # These are the same for sums of several windows, where a lean would add up. Releases before 0.4 left none.
    for_sums: dict[str, tuple[float, Evidence]] = field(default_factory=dict)
    classes_for_sums: list[Evidence] = field(default_factory=list)
    # With weights, this tells by name how they go with the label.
    heaviness: dict[str, Heaviness] = field(default_factory=dict)
    # With weights: how many equal items they amount to (Kish).
    effective_items: float | None = None
    alarm: Alarm | None = None
    # These two are its pool's.
    edition: int = 0
    size_variance: float = 0.0

    def figure(self, name: str) -> Window | Segment | None:
        own = self if name == ALL else next((part for part in self.segments if part.segment == name), None)
        return own if own and own.estimate is not None else None


class Part(NamedTuple):
    """One window's whole, or one of its segments."""

    window: Recorded
    figure: Window | Segment | ClassFigure
    # These two are for sums, and the last is for the part by itself.
    weight: float
    evidence: Evidence
    alone: Evidence


def _from_its_interval(window: Recorded, figure: Window | Segment, confidence: float) -> Evidence:
    """All of the width is taken for chance, but for the window's unresolved items."""
    estimate, unresolved = figure.estimate or 0.0, window.items_unresolved / max(window.items_counted, 1)
    down, up = estimate - figure.low, figure.high - estimate
    deviation = max((down + up) / 2 - unresolved, 0.0) / NormalDist().inv_cdf((1 + confidence) / 2)
    slack = (down, up) if down + up >= 1 else (min(unresolved, down), min(unresolved, up))
    return Evidence(estimate, deviation**2, slack=slack).with_lumps_of(figure.low, figure.high, confidence)


def in_order(windows: Iterable[Recorded]) -> list[Recorded]:
    """Sorts them by time. Where the past was read again, the later edition takes the place of the earlier."""
    kept: list[Recorded] = []
    for window in sorted(windows, key=lambda each: (each.edition, each.start)):
        while kept and kept[-1].start >= window.start:
            kept.pop()
        kept.append(window)
    return kept


def comparable(windows: Sequence[Recorded]) -> list[Recorded]:
    """Returns those that were read by the same mappings as the last."""
    return [window for window in windows if window.edition == windows[-1].edition]


def weights_of(windows: Sequence[Recorded], weighted: bool) -> list[float]:
    """A window whose weight was not recorded gets that of as many items in the others."""
    known = [(each.weight, each.items_enrolled) for each in windows if weighted and each.weight]
    usual = fsum(weight for weight, _ in known) / sum(items for _, items in known) if known else 1.0
    return [w.weight if weighted and w.weight is not None else usual * w.items_enrolled for w in windows]


def parts_of(windows: Sequence[Recorded], name: str, settings: Settings) -> list[Part]:
    """Gives the whole or the segment of this name, from each window that has an estimate for it."""
    found = []
    for window, weight in zip(windows, weights_of(windows, settings.weighted), strict=True):
        if figure := window.figure(name):
            share, evidence = window.evidence.get(name) or (
                figure.items_counted / max(window.items_counted, 1),
                _from_its_interval(window, figure, settings.confidence),
            )
            share, for_sums = window.for_sums.get(name, (share, evidence))
            if weight * share > 0:
                found.append(Part(window, figure, weight * share, for_sums, evidence))
    return found


def class_parts(whole: Sequence[Part], place: int) -> list[Part]:
    """Turns the parts of the whole into those of the class at this place."""
    found = []
    for window, _, weight, *_ in whole:
        for_sums = window.classes_for_sums or window.of_classes
        found.append(
            Part(
                window,
                window.classes[place],
                weight,
                for_sums[place],
                window.of_classes[place],
            )
        )
    return found


def segments_of(windows: Sequence[Recorded]) -> list[str]:
    """Names their segments, but not the pooled rest, which holds other segments in each window."""
    return sorted({part.segment for window in windows for part in window.segments} - {OTHER_SEGMENTS})


def _size_variance(part: Part) -> float:
    of_a_segment = 1 / max(part.figure.items_counted, 1) if isinstance(part.figure, Segment) else 0.0
    return part.window.size_variance + of_a_segment


def pooled(parts: Sequence[Part]) -> Evidence:
    if len(parts) == 1:
        return parts[0].alone
    whole = together([part.evidence for part in parts], [part.weight for part in parts])
    # The sizes of a segment and of an observed window are estimates too, which matters as far as the shares differ.
    weights, means = np.array([(part.weight, part.evidence.mean) for part in parts]).T
    errors = weights / weights.sum() * (means - whole.mean)
    return whole._replace(variance=whole.variance + float(errors**2 @ [*map(_size_variance, parts)]))
