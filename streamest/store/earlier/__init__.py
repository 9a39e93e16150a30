"""Converts a sample of format 1 or 2. Only the loader imports this folder, and nothing in it may be tuned.

Those formats stored no game, so their bets are played again here, by copies of the code that placed them. From the
rest of the package the copies take only what the formats fix: rules, outcomes, and what a given bet pays.
"""

from dataclasses import replace

import msgspec
from msgspec import Struct

from streamest.inference.pace import Aim
from streamest.inference.tally import Cell, walked
from streamest.store.earlier import aimed_bets, fixed_bets
from streamest.store.earlier.estimates import estimates
from streamest.study.counting.counts import Counts
from streamest.study.counting.games import INHERITED
from streamest.study.state.ledger import Heard, SampleLedger, Shown
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target


class _SampleLedger(Struct):
    # With checks, by voter: the sample's votes, the time, and 30 seconds plus three times the request's wait.
    present: dict[str, tuple[int, float, float]] = {}


class _Ledger(Struct):
    budget: int
    sample: _SampleLedger
    batched: bool = False
    heard: dict[str, tuple[float, float]] = {}


class _Phase(Struct):
    bet: float


def _heard(old: _Ledger, with_checks: bool) -> dict[str, Heard]:
    if not with_checks:
        return {name: Heard(*last) for name, last in old.heard.items()}
    return {
        name: Heard(at, old.heard.get(name, (0, 0))[1], 0.0 if old.batched else (patience - 30) / 3, votes)
        for name, (votes, at, patience) in old.sample.present.items()
    }


def _without_group(cell: Cell, target: str) -> Cell:
    """The group stood for another thing with each target."""
    if target == "crowd":
        return cell
    return cell._replace(
        group=0, first_yes=target == "panel" and cell.group > 0, reused=target == "expert" and cell.group > 0
    )


def converted(
    version: int, target: Target, tally: dict[Cell, int], counts: SampleLedger, ledger: bytes, phases: list[bytes]
) -> Counts:
    """Also brings `counts` and the target's phases up to date."""
    settings, old = target.settings, msgspec.json.decode(ledger, type=_Ledger)
    counts.heard = _heard(old, bool(settings.checks))
    segments = {cell.segment for cell in tally}
    games = [WHOLE, *(segments if segments != {0} else ())] if tally else []
    if version == 1:
        # Its bets stood for a whole phase, and had no aim.
        stretches = {phase: number for number, phase in enumerate(sorted({cell.phase for cell in tally}), 1)}
        tally = {cell._replace(stretch=stretches[cell.phase]): items for cell, items in tally.items()}
        open_ended = settings.observe and not counts.pool.closed and settings.half_width is None
        aim = Aim(old.budget, counts.pool.size if counts.pool.closed else None, open_ended)
        target.phases[:] = [replace(phase, aim=aim) for phase in target.phases]
        bets = [msgspec.json.decode(text, type=_Phase).bet for text in phases]
        placed = {game: fixed_bets.placed(target, tally, bets, game) for game in games}
    else:
        placed = aimed_bets.placed(target, tally, games)
    counts.shown = Shown(walked(tally), estimates(target, tally, games)) if tally else None
    tally = {_without_group(cell, settings.target): items for cell, items in tally.items()}
    return Counts(target, tally, placed | ({INHERITED: placed[WHOLE]} if placed else {}))
