"""Builds a study from what is stored of it, in any format. The rest of the code meets only today's."""

from typing import NamedTuple

import msgspec

from streamest.inference.tally import walked
from streamest.inference.voters import Voters
from streamest.store import codec
from streamest.store.earlier import converted
from streamest.study.counting.counts import Counts
from streamest.study.machine import Machine
from streamest.study.reporting.status import Status
from streamest.study.sample import Sample
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ledger, SampleLedger
from streamest.study.state.walks import Walk
from streamest.study.targets import target_of


class Rows(NamedTuple):
    """A study's keys at one instant."""

    state: dict[bytes, bytes]
    phases: list[bytes]
    walks: list[bytes]
    tally: dict[bytes, bytes]
    games: dict[bytes, bytes]
    # The counted walks are read only where answers are reused.
    counted: list[Walk]
    outcome_chunks: int
    requests_written: int
    checks_written: int


class Loaded(NamedTuple):
    study: Machine
    format: int
    batch: int
    status: Status
    # The window before the current one.
    previous: SampleLedger | None
    outcome_chunks: int
    requests_written: int
    checks_written: int


def _sample(settings: Settings, ledger: Ledger, counts: SampleLedger, rows: Rows, check: bool) -> Sample:
    target = target_of(settings, [*map(codec.decode_phase, rows.phases)])
    tally = {codec.decode_cell(cell): int(count) for cell, count in rows.tally.items()}
    whole = (counts.admitted - counts.counted, counts.tallied * len(settings.choices.questions))
    if check and (len(rows.walks), walked(tally)) != whole:
        raise ValueError("the walks or the tally do not match the ledger")
    target.recall(counts.sizes, rows.counted)
    if (version := int(rows.state[b"format"])) < codec.WITH_GAMES:
        count = converted(version, target, tally, counts, rows.state[b"ledger"], rows.phases)
    else:
        count = Counts(target, tally, {int(game): codec.decode_game(text) for game, text in rows.games.items()})
    return Sample(settings, ledger, counts, count, map(codec.decode_walk, rows.walks), rows.counted)


def assemble(settings: Settings, rows: Rows, check: bool) -> Loaded:
    state = rows.state
    ledger = msgspec.json.decode(state[b"ledger"], type=Ledger)
    sample = _sample(settings, ledger, ledger.sample, rows, check) if ledger.sample else None
    voters = msgspec.json.decode(state[b"voters"], type=Voters) if b"voters" in state else None
    return Loaded(
        Machine(settings, ledger, sample, voters),
        int(state[b"format"]),
        int(state[b"batch"]),
        msgspec.json.decode(state[b"status"], type=Status),
        msgspec.json.decode(state[b"previous"], type=SampleLedger) if b"previous" in state else None,
        rows.outcome_chunks,
        rows.requests_written,
        rows.checks_written,
    )
