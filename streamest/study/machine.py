"""A study: its pools, its commands, and the sample that is being labeled.

The rules:

1. In hash order the sample begins once its pool has closed, and in arrival order at once. An observer without
   windows begins with its first vote, and puts later items, and those that it first meets in a vote, at the end.
2. Windows are labeled one at a time, oldest first, once they have closed and settled.
3. While another window waits, a sample admits items for one window length (half of one if several wait),
   and gives up on its open walks after two.
4. Time passes only in `tick`, and only as far as the votes have been read. So a vote that waited in its
   stream while no worker ran is never late.

A driver passes events in, meets `sample.need` after each, and stores `take_changes()`.
"""

from math import inf

from streamest import limits
from streamest.inference.voters import Voters
from streamest.study.asking.voters import asking_of
from streamest.study.drawing.order import order_of
from streamest.study.events import Command, Reason, Refusal
from streamest.study.money.funding import Funding
from streamest.study.pools import pools_of
from streamest.study.sample import Sample
from streamest.study.setup.settings import Settings, cap_problem, threshold_problem
from streamest.study.state.funds import Labels
from streamest.study.state.ledger import Changes, Ending, Ledger, SampleLedger
from streamest.study.state.pool import Pool

POOL_CLOSED = Refusal(Reason.LATE, "the pool was closed before this item was written")
ENROLLED = Refusal(Reason.DUPLICATE, "the item is enrolled already")
# Status looks for suspects among this many voters. Past this many items, every so many is enough for that.
_WATCHED_VOTERS, _WATCHED_ITEMS, _THINNING = 500, 5000, 8


def new_ledger(settings: Settings) -> Ledger:
    pools = [] if settings.window else [Pool.new(0, settings.pool_size)]
    ledger = Ledger(settings.budget, pools, check_budget=settings.checks or 0)
    Funding(settings, ledger).take_up_the_settings()
    return ledger


class Machine:
    def __init__(
        self, settings: Settings, ledger: Ledger, sample: Sample | None = None, voters: Voters | None = None
    ) -> None:
        self.settings, self.ledger, self.sample = settings, ledger, sample
        # Only warnings rest on this, so it is stored with the status and may miss a moment after a crash.
        self.voters = voters or Voters(_WATCHED_VOTERS)
        self.order, self.pools = order_of(settings), pools_of(settings, ledger)
        self.funding = Funding(settings, ledger)
        self._takes_votes_while_paused = asking_of(settings).steers
        self._changes = sample.changes if sample else Changes()

    def take_changes(self) -> Changes:
        taken, self._changes = self._changes, Changes()
        self.pools.hand_over(taken)
        if self.sample:
            self.sample.changes = self._changes
            taken.cells = self.sample.count.take_changed()
            self._watch(taken, self.sample.ledger.first)
        return taken

    def _watch(self, changes: Changes, first: int) -> None:
        if changes.retired is not None:
            self.voters = Voters(_WATCHED_VOTERS)
        choices = self.settings.choices
        for walk in changes.counted:
            if walk.voters and (walk.index - first < _WATCHED_ITEMS or walk.check or not walk.index % _THINNING):
                self.voters.add(*walk.as_yes_or_no(choices))

    @property
    def has_changes(self) -> bool:
        return self._changes != Changes() or self.pools.has_changes

    @property
    def answer_streams(self) -> tuple[str, ...]:
        """Returns the streams of answers to read now."""
        # An observer's first vote would begin its sample.
        unfunded = self.order.votes_bring_items and self.ledger.funds.is_closed and not self.sample
        votes = ("votes",) if self._takes_votes_while_paused or not (self.ledger.paused or unfunded) else ()
        return (*votes, "verdicts") if self.ledger.check_budget else votes

    @property
    def is_done(self) -> bool:
        return bool(self.ledger.sample and self.ledger.sample.ending) and not self.settings.window

    def landmarks(self) -> object:
        """Returns a value that differs after any change of state that users should see at once."""
        sample = self.ledger.sample
        labeling = (sample.pool.number, sample.pool.closed, sample.cut, sample.ending) if sample else None
        return labeling, self.ledger.next_window, len(self.ledger.pools)

    def take_over(self, now: float) -> None:
        """Restarts a window's time once a worker has loaded the study. Time without one is not the labelers' fault."""
        if self.ledger.sample:
            self.ledger.sample.started_at = now

    def note_rejection(self, refusal: Refusal) -> None:
        self.ledger.rejected[refusal.reason] = self.ledger.rejected.get(refusal.reason, 0) + 1

    def command(self, command: Command, now: float) -> Refusal | None:
        ledger, sample = self.ledger, self.sample
        if command.action == "start":
            if ledger.close_at is None and not self.settings.window:
                ledger.close_at = command.argument
        elif command.action == "pause":
            ledger.paused = True
        elif command.action == "resume":
            was_paused, ledger.paused = ledger.paused, False
            if sample and was_paused:
                sample.resume(now)
        elif command.action in ("budget", "checks"):
            return self._set_budget(command.action, int(command.argument))
        elif command.action == "cap":
            return self._set_cap(int(command.argument))
        elif command.action == "threshold":
            return self._set_threshold(float(command.argument))
        elif command.action == "batches" and not ledger.batched:
            ledger.batched = True
            # Beside checks, a second vote on an item is seldom worth a round.
            return self._set_cap(1) if self.settings.checks else None
        return None

    def _set_cap(self, cap: int) -> Refusal | None:
        if problem := cap_problem(self.settings, cap):
            return Refusal(Reason.MALFORMED, problem)
        if self.ledger.sample and cap != (self.ledger.cap or self.settings.max_votes):
            self.ledger.sample.replan = True
        self.ledger.cap = cap
        return None

    def _set_threshold(self, threshold: float) -> Refusal | None:
        """Changes the threshold. A decision is only where the interval lies, so any may be held against it."""
        if problem := threshold_problem(self.settings, threshold):
            return Refusal(Reason.MALFORMED, problem)
        self.ledger.threshold = threshold
        sample = self.ledger.sample
        if sample and sample.ending is None:
            sample.looked = 0
        return None

    def _set_budget(self, kind: str, most: int) -> Refusal | None:
        ledger, field = self.ledger, "votes" if kind == "budget" else "checks"
        labeling = ledger.sample if self.funding.is_labeling else None
        if not 0 < most <= limits.BUDGET:
            return Refusal(Reason.MALFORMED, f"a budget must be from 1 to {limits.BUDGET:,}")
        if kind == "checks" and not self.settings.checks:
            return Refusal(Reason.MALFORMED, "the study was created without checks")
        if labeling and most < (spent := getattr(self.funding.in_the_sample, field)):
            return Refusal(Reason.LATE, f"{spent:,} {field} have been requested already")
        ledger.next_budgets.pop(kind, None)
        if ledger.funds.wanted:
            # An account must pay for a higher one first.
            ledger.funds.wanted = ledger.funds.wanted._replace(**{field: most})
            most = min(most, getattr(self.funding.budgets, field)) if labeling or ledger.funds.reserved else most
        self.set_budgets(self.funding.budgets._replace(**{field: most}))
        return None

    def set_budgets(self, budgets: Labels) -> None:
        ledger, before = self.ledger, self.funding.budgets
        ledger.budget, ledger.check_budget = budgets
        if ledger.sample and self.funding.is_labeling and not ledger.funds.is_closed:
            ledger.sample.replan = ledger.sample.replan or before != budgets
            ledger.sample.ending = None
            ledger.sample.pool.grow(self.pools.room)
        for pool in ledger.pools:
            pool.grow(self.pools.room)

    def set_budget_soon(self, kind: str, most: int) -> None:
        """Sets a budget. A window that has spent more than that stops where it is, and the next one gets it."""
        if self._set_budget(kind, most):
            spent = self.funding.in_the_sample
            self._set_budget(kind, spent.votes if kind == "budget" else spent.checks)
            self.ledger.next_budgets[kind] = most

    @property
    def has_a_pool_ready(self) -> bool:
        pools = self.ledger.pools
        return bool(pools) and not self.funding.is_labeling and self.order.can_begin(pools[0])

    @property
    def can_begin(self) -> bool:
        funds = self.ledger.funds
        return self.has_a_pool_ready and (funds.for_the_next or not (funds.account or self.settings.account))

    def tick(self, until: float, now: float) -> None:
        """Lets time pass.

        Every vote written before `until` must have been passed in. Call it again after meeting a need.
        """
        # A commit writes to one sample, so the next begins only after the last one's end is stored.
        if self.can_begin and not self._changes.archived:
            self._begin(now)
        sample = self.sample
        if sample is None or sample.ledger.archived:
            return
        sample.go_on(now)
        sample.expire(until, now)
        if self.settings.window:
            self._keep_up(sample, until, now)
            if sample.ledger.ending is not None:
                sample.ledger.archived = self._changes.archived = True

    def begin_at_once(self, now: float) -> Sample:
        return self.sample or self._begin(now)

    def take_up_changes(self) -> None:
        """Lets the budgets, prices and account take effect that were waiting for a sample to end."""
        for kind, most in [*self.ledger.next_budgets.items()]:
            self._set_budget(kind, most)
        self.funding.take_up_the_settings()

    def _brief_the_judge(self) -> None:
        """Another prompt or model gives the figure another meaning, unless that is an expert's."""
        ledger, last = self.ledger, self.ledger.sample
        briefing = ledger.declared.judge if ledger.declared else None
        if briefing != ledger.judge and last and not self.settings.checks:
            self.pools.begin_an_edition()
        ledger.judge = briefing

    def _begin(self, now: float) -> Sample:
        ledger, last = self.ledger, self.sample
        if not ledger.funds.account:
            self.take_up_changes()
        ledger.funds.for_the_next = False
        self._brief_the_judge()
        ledger.sample = SampleLedger(ledger.pools.pop(0), first=0, started_at=now, threshold=ledger.threshold)
        ledger.sample.most_segments = limits.SEGMENTS
        if last is not None:
            ledger.sample.earlier_segments = [*last.ledger.segments]
            ledger.sample.first = last.ledger.first + last.ledger.admitted
            ledger.sample.prior = last.phases[-1].expected if last.phases else None
            ledger.sample.holdings = last.holdings()
            ledger.earlier_requests += last.ledger.spent
            ledger.earlier_votes += last.ledger.votes
            if checks := last.ledger.checks:
                ledger.earlier_checks += checks.requested
                ledger.earlier_verdicts += checks.verdicts
                ledger.sample.checks = checks.for_next_window()
            self._changes.retired = last.ledger
        ledger.sample.pool.begun = True
        self.sample = Sample(self.settings, ledger, ledger.sample)
        self.sample.changes = self._changes
        return self.sample

    def _deadlines(self, sample: Sample) -> tuple[float, float]:
        """Returns when the sample must stop admitting, and when it must give up."""
        waiting, ledger = self.pools.waiting, self.ledger
        if not (self.settings.window and waiting) or ledger.paused or sample.ledger.pool.number < ledger.past_before:
            return inf, inf
        start, length = sample.ledger.started_at, self.settings.window
        return start + length / min(waiting, 2), start + 2 * length

    def _keep_up(self, sample: Sample, until: float, now: float) -> None:
        stop_admitting, give_up = self._deadlines(sample)
        if until >= stop_admitting and sample.ledger.ending is None:
            sample.ledger.cut = Ending.BEHIND
            if until >= give_up:
                before = sample.ledger.expired
                sample.abandon(now)
                # A person may have worked on a request that was never answered, but the judge's calls have failed.
                self.funding.write_off(sample.ledger.expired - before if self.ledger.judge else 0)
            sample.admit(now)

    def next_deadline(self) -> float:
        """Returns when `tick` next has something to do if no event comes."""
        if self.can_begin:
            return 0.0
        times, sample = [inf], self.sample
        if sample and not sample.ledger.archived and not self.ledger.paused:
            stop_admitting, give_up = self._deadlines(sample)
            times.append(stop_admitting if sample.ledger.cut is None else give_up)
            times.append(sample.next_deadline())
        return min(times)
