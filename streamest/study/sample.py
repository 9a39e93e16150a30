"""The labeling of one pool under one budget. Every transition of a walk is here.

The rules:

1. Items are admitted in the pool's order, and keep the rule that they were admitted under.
2. An item is admitted only if the budget can finish it and every walk in flight, in the worst case.
3. A walk has at most one open request. Every request costs one, and none is made past the budget.
4. A skipped or expired request is replaced. After `max_skips` in a row, with no budget left, at a
   lowered vote cap, or when its request is given up, the walk ends unresolved. It is still counted.
5. Walks are counted in admission order, and only the unbroken run of ended ones, because negatives
   finish first. With checks, a walk passes the expert's desk first.
6. When the sample needs items or a phase it says so in `need`, and admits nothing until it gets them.
7. `Ahead` says how many items may be in flight, and `Stopping` when to admit no more. It may also have the walks
   in line withdrawn, and those are never counted.
"""

from collections import Counter, OrderedDict
from collections.abc import Iterable
from itertools import islice
from math import inf

from streamest.inference import steering
from streamest.inference import tally as tallies
from streamest.inference.tally import Cell
from streamest.rules.table import Rule
from streamest.study.asking.ahead import Ahead
from streamest.study.asking.presence import Starved, starving
from streamest.study.asking.voters import asking_of
from streamest.study.counting.counts import Counts
from streamest.study.counting.watching import watchers_of
from streamest.study.drawing.feed import Need, feed_of
from streamest.study.events import REPEAT_VOTER, Refusal, Vote
from streamest.study.methods import longest_walk
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import EXPIRED, NO, SKIP
from streamest.study.state.gathered import Cast
from streamest.study.state.ledger import Changes, Ending, Ledger, SampleLedger
from streamest.study.state.phases import Phase, Progress
from streamest.study.state.walks import Line, Step, Walk, stop_draw, yes_after
from streamest.study.stopping import Stopping
from streamest.study.targets import target_of

# What a window shows of the bands counts this much in the next.
_CARRIED = 0.5

_OPEN, _HELD, _FINISHED, _UNRESOLVED = Step


class _Table:
    """A rule as plain lists, which are several times faster than arrays to index."""

    def __init__(self, rule: Rule) -> None:
        self.stop: list[list[float]] = rule.stop.tolist()
        self.longest: list[list[int]] = rule.longest.tolist()
        self.filter_votes = rule.filter_votes


def _tables(phase: Phase) -> list[_Table]:
    """Returns each band's table. The first is that of the longest rule."""
    rules = [phase.rule_for(band) for band in range(len(phase.bands) or 1)]
    tables = {rule: _Table(rule) for rule in set(rules)}
    return [tables[rule] for rule in rules]


class Sample:
    def __init__(
        self,
        settings: Settings,
        study_ledger: Ledger,
        ledger: SampleLedger,
        count: Counts | None = None,
        walks: Iterable[Walk] = (),
        counted: Iterable[Walk] = (),
    ) -> None:
        """The `counted` walks are needed only where answers are reused."""
        self.settings, self.ledger, self._study_ledger = settings, ledger, study_ledger
        self.count = count or Counts(target_of(settings, []))
        self.phases = self.count.phases
        self._watchers = watchers_of(self.count.target, ledger)
        self.count.shown, self.count.course = ledger.shown, ledger.course
        self.count.target.recall(ledger.sizes, ())
        self.count.games.aim_at(ledger.threshold)
        self.asking = asking_of(settings)(settings, study_ledger, ledger)
        self._ahead = Ahead(settings, study_ledger, ledger)
        self._stopping = Stopping(settings, study_ledger, ledger)
        self.changes = Changes()
        self.need: Need | None = None
        self.feed = feed_of(settings, ledger)
        self.line = Line(sorted(walks, key=lambda walk: walk.index))
        self._tables = [*map(_tables, self.phases)]
        self.desk = self.count.target.desk(settings, study_ledger, ledger, self.phases, self.line.walks)
        for walk in (*counted, *self.line.walks):
            self.desk.remember(walk)
        by_age = sorted(self.line.walks, key=lambda walk: walk.asked_at)
        self._open = OrderedDict((walk.index, walk) for walk in by_age if walk.step is _OPEN)
        self._held = [walk for walk in self.line.walks if walk.step is _HELD]
        # The cap that the open requests are known to be under.
        self._cap: int | None = None
        flying = [*self._open.values(), *self._held]
        self.in_flight = len(flying)
        self.refining = sum(walk.votes >= self._tables[walk.phase][walk.band].filter_votes for walk in flying)
        # The votes that walks in flight may still need, their open requests included.
        self._reserved = sum(self._tables[walk.phase][walk.band].longest[walk.votes][walk.yes] for walk in flying)

    @property
    def oldest_request_at(self) -> float | None:
        """Returns when the oldest open request or check was made."""
        oldest = [next(iter(walks.values())) for walks in (self._open, self.desk.open) if walks]
        return min(((walk.check or walk).asked_at for walk in oldest), default=None)

    @property
    def committed(self) -> int:
        """Returns what the sample will have spent if every walk in flight goes as deep as it can."""
        return self.ledger.spent + self._reserved - len(self._open)

    def asked(self, until: float = inf) -> list[tuple[str, str]]:
        """Returns the id and item of each open request and check that had been made by then."""
        votes = [(walk.request, walk.item) for walk in self._open.values() if walk.asked_at <= until]
        checks = (walk for walk in self.desk.open.values() if walk.check and walk.check.asked_at <= until)
        return votes + [(walk.check_request, walk.item) for walk in checks]

    def starving(self, most: int | None = None) -> list[Starved]:
        """Returns the requests that starve unless more votes come, among the `most` oldest open ones."""
        waiting = islice(self._open.values(), most if self.asking.can_starve else 0)
        return starving(self.ledger.heard, waiting, self.settings.lowest_cap, self.settings.max_votes)

    def progress(self) -> Progress:
        ledger = self.ledger
        # Walks under way belong in the fit too; leaving them out would hide the positives.
        counted = self.count.totals
        states = tallies.states(counted) + Counter((walk.votes, walk.yes) for walk in self.line.walks)
        return Progress(
            budget=self._study_ledger.budget,
            spent=ledger.spent,
            items_left=self.feed.left if ledger.pool.closed else None,
            states=states,
            phases=tuple(self.phases),
            means=self.count.target.phase_means(counted),
            prior=ledger.prior,
            admitted=ledger.drawn,
            tally=counted,
            check_budget=self._study_ledger.check_budget,
            checks=ledger.checks.requested if ledger.checks else 0,
            misfit=self.count.target.looks_dependent(counted),
            missed=ledger.expired + (ledger.skips if self.asking.steers else 0),
            sizes=tuple(band.share for band in ledger.bands),
            whole_pool=ledger.pool.cutoff is None,
            band_states=self._band_states(counted) if ledger.bands else {},
            holdings=ledger.holdings,
            repeats=self.feed.repeats,
            cap=self._study_ledger.cap,
            deciding=self.count.games.deciding,
            forecaster=ledger.checks.learning if ledger.checks else None,
            mix=self.feed.mix,
            decided=ledger.decided,
            at_once=self._ahead.labels(ledger.checks.verdicts if ledger.checks else 0),
        )

    def _band_states(self, counted: dict[Cell, int]) -> steering.BandStates:
        return steering.band_states(counted) + Counter((walk.band, walk.votes, walk.yes) for walk in self.line.walks)

    def holdings(self) -> steering.Holdings | None:
        """Returns what the next window is to know of the bands."""
        if not (self.ledger.bands and self.phases):
            return self.ledger.holdings
        states = self._band_states(self.count.totals)
        items, positives = steering.learn(
            states, self.phases[-1].expected, self.settings.noise, self.ledger.holdings
        ).holdings
        return tuple(_CARRIED * count for count in items), tuple(_CARRIED * count for count in positives)

    def supply(self, items: Iterable[tuple[str, str]], now: float) -> None:
        """Takes the pool's next (item, segment) pairs, after those that the feed has had."""
        self.feed.supply(items)
        self.admit(now)

    def open_phase(self, phase: Phase | None, now: float) -> None:
        if phase is None:
            self.ledger.cut = Ending.METHOD
        else:
            self.changes.phases.append(len(self.phases))
            self.phases.append(phase)
            self._tables.append(_tables(phase))
            self.ledger.phase_start, self.ledger.replan = self.ledger.admitted, False
        self.admit(now)

    def vote(self, vote: Vote, now: float, score: float | None = None) -> Refusal | None:
        item, answer, request, voter = vote
        walk, asking = self.line.find(item, request), self.asking
        if walk is None or walk.step is not _OPEN or not asking.fits(vote, walk, self.changes):
            return asking.why_not(vote, walk)
        if answer == EXPIRED:
            self._withdraw([walk], now)
            self.admit(now)
            return None
        if voter and voter in walk.voters and not self.settings.repeat_voters and walk.has_voted(voter):
            return REPEAT_VOTER
        if answer == SKIP:
            self.ledger.skips += 1
            if not asking.steers:
                return None
        if voter:
            walk.note_voter(voter)
        if answer == SKIP:
            self._miss(walk, SKIP, voter, now)
            return None
        if score is not None:
            walk.scores += (score,)
        self._step(walk, answer, voter, now)
        if self.in_flight < self._ahead.in_flight:
            self.admit(now)
        return None

    def verdict(self, verdict: Vote, now: float) -> Refusal | None:
        walk = self.desk.open.get(verdict[0]) or self.line.find(verdict[0], verdict[2])
        refusal = self.desk.verdict(verdict, walk, self.changes)
        if refusal is None:
            self.go_on(now)
        return refusal

    def go_on(self, now: float) -> None:
        """Counts and admits what it can. Call it after anything but a vote that may let either move."""
        counted = -1
        # A look at the width may change what the desk does next.
        while counted != self.ledger.counted:
            counted = self.ledger.counted
            self._count(now)
        self.admit(now)

    def expire(self, until: float, now: float) -> None:
        """Closes the requests that were due by `until`. Stops early when a need arises."""
        if self._study_ledger.paused:
            return
        self._withdraw(self.asking.withdrawn(self._open.values(), until), now)
        cap = self._study_ledger.cap
        if cap and cap != self._cap:
            self._cap = cap
            self._withdraw([walk for walk in self._open.values() if walk.votes >= cap], now)
        if (timeout := self.settings.request_timeout) is not None:
            self.desk.expire(until - timeout, self.changes, now)
        self.go_on(now)
        while timeout is not None and self._open and self.need is None:
            walk = next(iter(self._open.values()))
            if walk.asked_at + timeout > until:
                break
            self.ledger.expired += 1
            self._miss(walk, EXPIRED, "", now)

    def next_deadline(self) -> float:
        """Returns when `expire` next has something to do."""
        timeout, oldest = self.settings.request_timeout, self.oldest_request_at
        expiry = inf if timeout is None or oldest is None else oldest + timeout
        return min(expiry, self.asking.next_withdrawal() if self._open else inf)

    def resume(self, now: float) -> None:
        # Labelers were told to rest, so the pause counts against neither the window nor open requests.
        self.ledger.started_at = now
        for walk in (*self._open.values(), *self.desk.open.values()):
            (walk.check or walk).asked_at = now
            self.changes.walks[walk.index] = walk
        held, self._held = self._held, []
        for walk in (walk for walk in held if not walk.withdrawn):
            self._ask(walk, now)
        self.go_on(now)

    def abandon(self, now: float) -> None:
        """Ends every walk in flight as unresolved, and every open check."""
        self.desk.abandon(self.changes)
        flying = [*self._open.values(), *self._held]
        self._held = []
        self._withdraw(flying, now)
        self.go_on(now)

    def _withdraw(self, walks: list[Walk], now: float) -> None:
        # Each end may lead to a decision, which withdraws the rest.
        for walk in (walk for walk in walks if not walk.withdrawn):
            if self._open.pop(walk.index, None):
                walk.answers += EXPIRED
                self.ledger.expired += 1
            self._end(walk, _UNRESOLVED, now)

    def admit(self, now: float) -> None:
        """Admits what may be admitted, and notes a need or the sample's end."""
        ledger, desk, line, most = self.ledger, self.desk, self.line.walks, self._ahead.in_flight
        if ledger.archived or self._study_ledger.funds.is_closed:
            return
        self.need = ledger.ending = None
        while self.in_flight < most:
            if self._tables:
                depth = self._tables[-1][0].longest[0][0]
            else:
                depth = min(longest_walk(self.settings), self._study_ledger.budget)
            worst_case = self.committed + depth
            if not line and self._stopping.may_be_undone:
                self._look()
            left = self.feed.left
            ending = self._ending(worst_case, left)
            if ending is not None:
                ledger.ending = None if line else ending
                return
            if (self._study_ledger.paused and self.asking.steers) or not left:
                return
            if worst_case > self._study_ledger.budget or not self._phase_is_open(worst_case):
                must_drain = self.in_flight and self.phases[-1].spend_limit is not None
                if must_drain:
                    self.need = None
                else:
                    self.need = Need.PHASE if self.feed.dealt else Need.POOL
                return
            if not desk.admits(depth > 0):
                return
            if self.asking.needs_votes:
                self.need = Need.VOTES
                return
            drawn = self.feed.next(self.phases[-1], len(self.phases) - 1)
            if isinstance(drawn, Walk):
                self._begin(drawn, now)
            elif drawn is not None:
                self.need = drawn
                return

    def _ending(self, worst_case: int, left: int) -> Ending | None:
        ledger, study_ledger = self.ledger, self._study_ledger
        if reached := self._stopping.ending:
            return reached
        if self.desk.has_asked_all:
            return Ending.ITEMS
        if worst_case > study_ledger.budget:
            spent = not self.desk.wants_items
        else:
            spent = ledger.votes > (1 - self._ahead.spare) * study_ledger.budget and worst_case > self.committed
        if spent or self.desk.exhausted:
            return Ending.BUDGET
        if not left and (ledger.pool.closed or ledger.pool.cutoff is not None):
            return Ending.ITEMS
        return ledger.cut

    def _phase_is_open(self, worst_case: int) -> bool:
        if not self.phases:
            return False
        phase, ledger = self.phases[-1], self.ledger
        if phase.spend_limit is not None:
            return worst_case <= phase.spend_limit and ledger.admitted - ledger.phase_start != phase.items
        return not ledger.replan and (phase.checkpoint is None or ledger.spent < phase.checkpoint)

    def _begin(self, walk: Walk, now: float) -> None:
        ledger, table = self.ledger, self._tables[-1][walk.band]
        ledger.admitted += 1
        self.in_flight += 1
        self._reserved += table.longest[0][0]
        if not table.filter_votes:
            self.refining += 1
            ledger.refined += 1
        self.line.add(walk)
        if self.desk.remember(walk) or not table.longest[0][0]:
            self._end(walk, _FINISHED, now)
            return
        self._ask(walk, now)
        if (cast := self.asking.cast_for(walk)) is not None:
            self._replay(walk, cast, now)

    def _replay(self, walk: Walk, cast: Cast, now: float) -> None:
        """Takes the votes that are in already. If the rule wants more, the walk ends unresolved."""
        walk.scores = cast.scores
        for answer, voter in zip(cast.answers.rstrip(EXPIRED), cast.voters, strict=False):
            if walk.step is not _OPEN:
                return
            if voter:
                walk.note_voter(voter)
            self._step(walk, answer, voter, now)
        if walk.step is _OPEN:
            self._withdraw([walk], now)

    def _ask(self, walk: Walk, now: float) -> None:
        changes, study_ledger = self.changes, self._study_ledger
        changes.walks[walk.index] = walk
        if study_ledger.paused and self.asking.steers:
            walk.step = _HELD
            self._held.append(walk)
        elif self.ledger.spent >= study_ledger.budget or (study_ledger.cap and walk.votes >= study_ledger.cap):
            self._end(walk, _UNRESOLVED, now)
        else:
            walk.step, walk.asked_at = _OPEN, now
            self._open[walk.index] = walk
            self.ledger.spent += 1
            self.asking.send(walk, self._tables[walk.phase][walk.band].filter_votes, changes)

    def _step(self, walk: Walk, answer: str, voter: str, now: float) -> None:
        table = self._tables[walk.phase][walk.band]
        del self._open[walk.index]
        self._reserved -= table.longest[walk.votes][walk.yes]
        walk.answers += answer
        votes = walk.votes = walk.votes + 1
        yes = walk.yes = walk.yes if answer == NO else yes_after(walk.yes, walk.answers)
        self._reserved += table.longest[votes][yes]
        self.ledger.votes += 1
        stop = table.stop[votes][yes]
        stops = stop >= 1 or (
            stop > 0 and stop_draw(self.settings.seed, self.ledger.pool.number, walk.name, votes, yes) < stop
        )
        if votes == table.filter_votes:
            self.refining += 1
            self.ledger.refined += not stops
        if stops:
            self.asking.stops(walk, voter, now)
            self._end(walk, _FINISHED, now)
        elif self.asking.goes_on(walk, voter, now):
            self._ask(walk, now)
        else:
            self._end(walk, _UNRESOLVED, now)

    def _miss(self, walk: Walk, how: str, voter: str, now: float) -> None:
        del self._open[walk.index]
        walk.answers += how
        if self.asking.replaces(walk, voter, now):
            self._ask(walk, now)
        else:
            self._end(walk, _UNRESOLVED, now)
        self.admit(now)

    def _end(self, walk: Walk, step: Step, now: float) -> None:
        table = self._tables[walk.phase][walk.band]
        walk.step = step
        self.changes.walks[walk.index] = walk
        self.in_flight -= 1
        self.refining -= walk.votes >= table.filter_votes
        self._reserved -= table.longest[walk.votes][walk.yes]
        self.ledger.unresolved += step is _UNRESOLVED
        # Without checks, only the first in line can let the count move.
        if self.ledger.checks or walk is self.line.walks[0]:
            self._count(now)

    def _count(self, now: float) -> None:
        ledger, changes, line, desk = self.ledger, self.changes, self.line.walks, self.desk
        desk.send(changes, now)
        while line and line[0].step >= _FINISHED and desk.release(line[0], changes, now):
            done = self.line.pop()
            changes.walks.pop(done.index, None)
            cell = self.count.take(done)
            for watch in self._watchers:
                watch(done, cell)
            changes.counted.append(done)
            ledger.counted += 1
        if self._stopping.is_due:
            self._look()

    def _look(self) -> None:
        if self._stopping.look(self.count):
            self._withdraw_line()

    def _withdraw_line(self) -> None:
        ledger, changes = self.ledger, self.changes
        self.desk.abandon(changes)
        while self.line.walks:
            walk = self.line.pop()
            ledger.unresolved -= walk.step is _UNRESOLVED
            if self._open.pop(walk.index, None):
                walk.answers += EXPIRED
                ledger.expired += 1
            walk.withdrawn = True
            if walk.step is not _FINISHED:
                walk.step = _UNRESOLVED
            changes.walks.pop(walk.index, None)
            changes.counted.append(walk)
            ledger.counted += 1
            ledger.withdrawn += 1
        self._held = []
        ledger.looked = ledger.counted
        self.in_flight = self.refining = self._reserved = 0
