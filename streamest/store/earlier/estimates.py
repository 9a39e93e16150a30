"""The estimates that formats 1 and 2 showed: every item weighed alike, and each segment taken by itself."""

from collections.abc import Callable
from math import fsum

from streamest.inference import tally as tallies
from streamest.inference.checked import RANGES, Label, forecast_at, worth
from streamest.inference.tally import Cell, Tally
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target


def _scored(target: Target, tally: Tally, whole: bool) -> float:
    last, parts = target.phases[-1], []
    for number, cells in tallies.split(tally, "band").items():
        band, walks = last.bands[number], {cell: items for cell, items in cells.items() if not cell.passed}
        value: Callable[[Cell], float] = _label
        if target.settings.target == "crowd":
            value = tallies.valuer(walks, [phase.bands[number] for phase in target.phases], target.settings.noise)
        size = band.size if last.exact and whole else sum(cells.values()) / sum(tally.values())
        parts.append(size * (tallies.mean(walks, value).value if walks else band.forecast))
    return fsum(parts)


def _label(cell: Cell) -> float:
    return forecast_at(cell.forecast) if cell.unresolved else float(RANGES[cell.label, 0])


def _raw(target: Target, tally: Tally, whole: bool) -> float | None:
    settings = target.settings
    if settings.scored and settings.target != "expert":
        return _scored(target, tally, whole)
    if settings.target == "crowd":
        return target.estimate(tally, tallies.valuer(tally, target.phases, settings.noise))
    known = {cell: items for cell, items in tally.items() if cell.label != Label.IDLE}
    return tallies.mean(known, lambda cell: worth(cell.forecast, cell.chance, cell.label)).value if known else None


def estimates(target: Target, tally: Tally, games: list[int]) -> dict[int, float]:
    parts = tallies.split(tally, "segment") | {WHOLE: tally}
    return {game: raw for game in games if (raw := _raw(target, parts[game], game == WHOLE)) is not None}
