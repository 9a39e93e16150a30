"""Decides when a study's status is worked out anew. That takes milliseconds, and a vote microseconds."""

import time
from collections.abc import Callable
from math import inf

from streamest.service import logs
from streamest.service.aside import in_a_thread, is_heavy
from streamest.store.commit import Commit
from streamest.store.studies import Point
from streamest.study.machine import Machine
from streamest.study.reporting.report import report
from streamest.study.reporting.status import Status
from streamest.study.state.ledger import Changes
from streamest.study.windows.history import History

_SOONEST, _WHILE_BUSY, _LATEST = 0.1, 1.0, 5.0
# A study that has seen nothing for this long is at rest, and should show its last change.
_AT_REST = 0.03
# Each study may use this share of its part of the worker's time on its status.
_TIME_SHARE = 0.1
# For a fast crowd, a status that takes more than these seconds may use this share of the time.
_CHEAP, _LEAP_SHARE = 0.008, 0.04
# The trace gets a point when the votes have grown by this factor, or by this share of the budget.
_POINT_GROWTH, _POINT_SHARE = 1.15, 0.005
_WATCHED_REQUESTS = 200
# A status that has taken more than these seconds is next worked out in a thread.
_HEAVY = 0.05


class Publisher:
    def __init__(self, last: Status, history: History, neighbours: Callable[[], int]) -> None:
        self._last, self._history, self._neighbours = last, history, neighbours
        self._commits, self._commit_seconds = last.commits, last.commit_seconds
        self._point_votes = last.votes + last.verdicts
        self._published_at = self._changed_at = -inf
        # The first status may have many stretches to play, if none was stored for a while.
        self._cost = 2 * _HEAVY if last.items_admitted else 0.0
        # The last owner may have died between a commit and its status.
        self._stale = True

    def note(self, *, changed: bool) -> None:
        if changed:
            self._stale, self._changed_at = True, time.monotonic()

    def committed(self, seconds: float) -> None:
        self._commits += 1
        self._commit_seconds += seconds

    def seconds_until_due(self) -> float:
        if not self._stale:
            return inf
        gap = min(max(_SOONEST, self._cost * self._neighbours() / _TIME_SHARE), _LATEST)
        at_rest = max(self._published_at + gap, self._changed_at + _AT_REST)
        return min(at_rest, self._published_at + max(gap, _WHILE_BUSY)) - time.monotonic()

    async def add_to(self, commit: Commit, study: Machine, changes: Changes, *, force: bool, flooded: bool) -> None:
        if changes.retired is not None:
            self._point_votes = 0
        # The trace counts a verdict as a vote.
        votes = 0
        if counts := study.ledger.sample:
            votes = counts.votes + (counts.checks.verdicts if counts.checks else 0)
        # A fast crowd would otherwise finish between two points of the trace. Not if that would slow it much.
        leap = not flooded and votes - self._point_votes >= max(study.ledger.most_answers / 25, 500)
        leap = leap and time.monotonic() - self._published_at >= (self._cost - _CHEAP) / _LEAP_SHARE
        if not (force or leap or changes.archived or changes.skipped or self.seconds_until_due() <= 0):
            return
        if is_heavy(study) or changes.archived or self._cost > _HEAVY:
            await in_a_thread(self._publish, commit, study, changes, votes, leap)
        else:
            self._publish(commit, study, changes, votes, leap)

    def _publish(self, commit: Commit, study: Machine, changes: Changes, votes: int, leap: bool) -> None:
        started = time.thread_time()
        status = report(self._last.study, study)
        status.commits, status.commit_seconds = self._commits, self._commit_seconds
        for window in self._history.record(changes, study.sample, status):
            commit.add_window(window, study.settings.kept_windows)
        self._history.add_to(status)
        ended = status.stop_reason is not None and (changes.archived or self._last.stop_reason is None)
        if ended:
            figures = {"target": status.target, "estimate": status.estimate, "low": status.low, "high": status.high}
            logs.info("finished", study=status.study, reason=status.stop_reason, **figures)
        step = min(self._point_votes * (_POINT_GROWTH - 1), study.ledger.most_answers * _POINT_SHARE)
        if ended or leap or votes > self._point_votes + step:
            self._point_votes = votes
            if status.estimate is not None:
                commit.add_point(Point(votes, status.estimate, status.low, status.high))
        commit.set_state("status", status)
        # Once a figure may have been seen, its bets must stand.
        commit.set_games(study.sample.count.take_changed_games() if study.sample else {})
        commit.set_state("starving", study.sample.starving(_WATCHED_REQUESTS) if study.sample else [])
        if study.voters.records or changes.retired:
            commit.set_state("voters", study.voters)
        self._last, self._stale = status, False
        self._published_at, self._cost = time.monotonic(), time.thread_time() - started
