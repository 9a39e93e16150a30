"""A limit on money that several studies share.

The rules:

1. A sample reserves the price of its whole budget before it begins, and returns what it did not spend. Nothing is
   reserved past the limit, so nothing is spent past it.
2. Reserving and returning can be repeated, and come late, without harm. So a crash can only hold money for a while.
3. The period in which money is reserved pays for it.
4. If the money would not last for every study's windows to the period's end, all budgets shrink alike.
"""

from datetime import UTC, datetime
from math import ceil
from typing import Literal, NamedTuple

from msgspec import Struct, field

from streamest.study.setup.declaration import Versions
from streamest.study.setup.parsing import DAY
from streamest.study.state.funds import Bill

MONTH: Literal["month"] = "month"
# A study that has had no window for this many of its own, and for this long, is no longer saved for.
_IDLE_WINDOWS, _IDLE_SECONDS = 3, 3 * DAY
# A window that has used less than this share of its money had no need of more. The latest counts this much.
_ENOUGH, _LATEST = 0.9, 0.25
# The turn of a study that has been deleted, and for how long that is remembered.
_GONE, _GONE_SECONDS = 2**62, 7 * DAY


class Terms(Struct, frozen=True):
    limit: int
    # A period is a month or so many seconds. Without one, the limit is a total.
    per: Literal["month"] | float | None = None

    def period(self, now: float) -> tuple[float, float] | None:
        if self.per is None:
            return None
        if isinstance(self.per, float):
            return now // self.per * self.per, (now // self.per + 1) * self.per
        today = datetime.fromtimestamp(now, UTC)
        start, end = (datetime(today.year + n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in (today.month - 1, today.month))
        return start.timestamp(), end.timestamp()


class Plan(Struct, frozen=True):
    """What a study means to spend: on each window, or without windows on the rest of its sample."""

    cost: int = 0
    window: float | None = None
    # The least that a sample can begin with.
    least: int = 0


class Habit(Struct):
    """What is known of a study's windows, to tell how many more are to be paid for."""

    plan: Plan
    active_at: float
    # The last window that was paid for, and how many had closed behind it.
    funded: int = -1
    waiting: int = 0
    # The share of its cost that a window usually needs.
    usage: float = 1.0


class Reservation(Struct):
    turn: int
    at: float
    is_open: bool = True
    # What it holds of this period's money, and of earlier periods'.
    amount: int = 0
    earlier: int = 0
    # What the study's earlier reservations have used in this period.
    used_before: int = 0

    def spent_now(self, used: int) -> int:
        return min(max(used - self.earlier, 0), self.amount)


class Ask(NamedTuple):
    study: str
    bill: Bill
    plan: Plan
    # With windows: the one that is to be paid for, and how many have closed behind it.
    window: int = 0
    waiting: int = 0


def holder_of(study: str, creation: str) -> str:
    return f"{study} {creation}"


class Account(Struct):
    terms: Terms
    versions: Versions = field(default_factory=Versions)
    period_start: float | None = None
    # This is what the reservations that have ended have used in this period.
    spent: int = 0
    reservations: dict[str, Reservation] = {}
    habits: dict[str, Habit] = {}

    @property
    def reserved(self) -> int:
        return sum(each.amount for each in self.reservations.values())

    @property
    def free(self) -> int:
        return max(self.terms.limit - self.spent - self.reserved, 0)

    @property
    def covered(self) -> float:
        """Returns the share of the reservations that the limit allows. It is under 1 only if that was lowered."""
        return min(max(self.terms.limit - self.spent, 0) / self.reserved, 1.0) if self.reserved else 1.0

    def roll(self, now: float) -> None:
        """Begins a new period, if one is due."""
        period = self.terms.period(now)
        if period and period[0] > (self.period_start or 0):
            self.period_start, self.spent = period[0], 0
            for each in self.reservations.values():
                each.earlier, each.amount, each.used_before = each.earlier + each.amount, 0, 0
        gone = [
            name for name, each in self.reservations.items() if each.turn == _GONE and each.at < now - _GONE_SECONDS
        ]
        for name in gone:
            del self.reservations[name]

    def set_terms(self, terms: Terms, now: float) -> None:
        """What has been spent in the old period counts in the new one."""
        period = terms.period(now)
        self.terms, self.period_start = terms, period[0] if period else None

    def expect(self, study: str, plan: Plan | None, now: float) -> None:
        """Takes note of what a study means to spend, or that it means to spend nothing."""
        if plan is None:
            self.habits.pop(study, None)
        elif habit := self.habits.get(study):
            habit.plan = plan
        else:
            self.habits[study] = Habit(plan, now, int(now // plan.window) - 1 if plan.window else -1)

    def _still_to_pay(self, habit: Habit, now: float, end: float) -> float:
        plan = habit.plan
        if not plan.window:
            return plan.cost
        # A window is paid for when it has ended, and the one that has just ended may not have asked yet.
        last, current = ceil(end / plan.window) - 2, int(now // plan.window)
        windows = habit.waiting + max(last - max(habit.funded + habit.waiting, current - 2), 0)
        idle = now - habit.active_at > max(_IDLE_WINDOWS * plan.window, _IDLE_SECONDS)
        return windows * max(0 if idle else plan.cost * habit.usage, plan.least)

    def _fair(self, ask: Ask, own: Reservation, now: float) -> int:
        """Returns the most that this reservation may hold, so that all studies get the same share of their plans."""
        cost, period = ask.plan.cost, self.terms.period(now)
        if period is None:
            return cost
        habits = (habit for study, habit in self.habits.items() if ask.plan.window or study != ask.study)
        others = sum(self._still_to_pay(habit, now, period[1]) for habit in habits)
        # A study without windows asks again and again, so what it has had counts too.
        had = 0 if ask.plan.window else own.used_before
        share = (self.free + own.amount + had) / max(others + cost - own.earlier + had, 1)
        return cost if share >= 1 else int(share * (cost - own.earlier + had)) - had + own.earlier

    def reserve(self, ask: Ask, now: float) -> Reservation:
        """Reserves what it can of the plan's cost. If the result's turn is another, or has ended, the ask is stale."""
        holder, turn = holder_of(ask.study, ask.bill.creation), ask.bill.turn
        own = self.reservations.get(holder)
        if own and (own.turn > turn or (own.turn == turn and not own.is_open)):
            return own
        if own is None or own.turn < turn:
            # One that is still open was lost with the study's last writes, and may all have been spent.
            lost = own.amount if own else 0
            self.spent += lost
            own = self.reservations[holder] = Reservation(turn, now, used_before=own.used_before + lost if own else 0)
        self.expect(ask.study, ask.plan, now)
        habit, held = self.habits[ask.study], own.amount + own.earlier
        habit.funded, habit.waiting, habit.active_at = ask.window, ask.waiting, now
        least = min(ask.plan.least, ask.plan.cost)
        fair = self._fair(ask, own, now)
        more = min(max(fair, least if ask.plan.window else 0) - held, self.free)
        if more > 0 and held + more >= least:
            own.amount += more
        if not ask.plan.window:
            habit.plan = Plan(max(ask.plan.cost - own.amount - own.earlier, 0))
        elif own.amount + own.earlier < least:
            habit.funded, habit.waiting = ask.window - 1, ask.waiting + 1
        return own

    def close(self, study: str, bill: Bill) -> None:
        """Ends a reservation, and frees what it has not used."""
        own = self.reservations.get(holder_of(study, bill.creation))
        if own is None or own.turn != bill.turn or not own.is_open:
            return
        spent, habit = own.spent_now(bill.used), self.habits.get(study)
        if habit and habit.plan.window and habit.plan.cost:
            needed = bill.used / habit.plan.cost if bill.used < _ENOUGH * (own.amount + own.earlier) else 1.0
            habit.usage += _LATEST * (needed - habit.usage)
        self.spent += spent
        own.is_open, own.amount, own.earlier, own.used_before = False, 0, 0, own.used_before + spent

    def forget(self, holder: str, last: Bill | None, now: float) -> None:
        """Ends the reservation of a study that is gone. Without its last bill, all of it may have been spent."""
        if own := self.reservations.get(holder):
            self.spent += own.amount if last is None or last.turn > own.turn else own.spent_now(used_of(own, last))
        self.reservations[holder] = Reservation(_GONE, now, is_open=False)

    def holders(self) -> list[tuple[str, str]]:
        """Returns the name and the creation of each study that has not been forgotten."""
        names = (name.partition(" ") for name, each in self.reservations.items() if each.turn != _GONE)
        return [(study, creation) for study, _, creation in names]


def used_of(reservation: Reservation, bill: Bill) -> int:
    """A study has spent nothing of a reservation that it has yet to store."""
    return bill.used if bill.turn == reservation.turn else 0
