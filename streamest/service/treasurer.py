"""Carries a study's reservations to its account and back.

The account is in another cluster slot, so no commit can touch it. Instead the order of the writes keeps it safe: money
is reserved before the commit that may spend it, and returned only after the commit that says it will not be.
"""

import time
from math import inf
from secrets import token_hex

from streamest.answer.words import moment, money
from streamest.service.committer import Committer
from streamest.store.accounts import StoredAccount
from streamest.store.lease import Lease
from streamest.study import paying
from streamest.study.machine import Machine
from streamest.study.money.account import Account, Ask, Reservation
from streamest.study.setup.money import plain

# A study that lacks money asks again this often, and one that has some looks this often whether the limit has fallen.
_AGAIN_SECONDS = 2.0


def _lack(name: str, account: Account, ask: Ask, now: float) -> str:
    period, left = account.terms.period(now), money(plain(account.free))
    saved = ", which is saved for other studies' windows" if account.free >= ask.plan.least and period else ""
    later = f"on {moment(period[1], period[1])} UTC, or " if period else ""
    return (
        f"The account {name} has {left} of {money(plain(account.terms.limit))} left{saved}. The study goes on by "
        f"itself {later}when the limit is raised or money is returned."
    )


class Treasurer:
    def __init__(self, lease: Lease, study: Machine, out: Committer) -> None:
        self._server, self._name, self._study, self._out = lease.stored.server, lease.stored.name, study, out
        self._funds = study.ledger.funds
        self._ask_at = self._look_at = 0.0
        self._refused: Ask | None = None
        # The account and the plan that it was last told of.
        self._told: object = None

    def _account(self, name: str = "") -> StoredAccount:
        return StoredAccount(self._server, name or self._funds.account)

    def seconds_until_due(self) -> float:
        if self._funds.owed or paying.must_close(self._study):
            return 0.0
        if (ask := paying.next_ask(self._study, self._name)) is None:
            return inf
        return max(self._ask_at - time.monotonic(), 0.0) if self._refused and ask.plan == self._refused.plan else 0.0

    async def keep_up(self, *, look: bool = False) -> bool:
        """Takes the steps that are due, and returns whether the ledger has changed. No batch may be half applied.

        With `look` it asks the account now, however lately it has.
        """
        if look:
            self._ask_at = self._look_at = 0.0
        study, funds = self._study, self._funds
        if not (funds.account or study.settings.account):
            return False
        before = funds.reserved, funds.lack, funds.account, study.funding.budgets
        if paying.must_close(study):
            study.funding.close()
            await self._out.send()
        if owed := funds.owed:
            await self._account(owed.account).change(lambda account, _: account.close(self._name, owed))
            funds.owed = None
        if funds.reserved is None and not study.funding.is_labeling:
            await self._take_up_the_settings()
        if funds.account:
            await self._tell_the_plan()
            await self._reserve_or_look()
        return bool(owed) or before != (funds.reserved, funds.lack, funds.account, study.funding.budgets)

    async def _take_up_the_settings(self) -> None:
        if self._funds.account not in ("", self._study.settings.account):
            await self._account().expect_nothing_of(self._name)
        self._study.take_up_changes()

    async def _tell_the_plan(self) -> None:
        plan = paying.standing_plan(self._study)
        if (self._funds.account, plan) != self._told and (self._study.settings.window or self._study.ledger.paused):
            await self._account().change(lambda account, now: account.expect(self._name, plan, now))
            self._told = self._funds.account, plan

    async def _reserve_or_look(self) -> None:
        if paying.next_ask(self._study, self._name) is None:
            self._funds.lack = ""
        elif self.seconds_until_due() <= 0:
            await self._reserve()
        if self._funds.reserved and time.monotonic() > self._look_at:
            self._look_at = time.monotonic() + _AGAIN_SECONDS
            if account := await self._account().read():
                paying.keep_within(self._study, account.covered)

    async def _reserve(self) -> None:
        funds, stored = self._funds, self._account()
        if not funds.creation:
            funds.creation = token_hex(6)
            await self._out.send()
        if self._refused:
            await stored.sweep()
        if (ask := paying.next_ask(self._study, self._name)) is None:
            return

        def reserve(account: Account, now: float) -> tuple[Reservation, float, str]:
            return account.reserve(ask, now), account.covered, _lack(stored.name, account, ask, now)

        missing = f"There is no account named {stored.name}. Declare it in a studies file, as [accounts.{stored.name}]."
        held, covered, lack = await stored.change(reserve) or (None, 0.0, missing)
        if held and (held.turn != funds.turn or not held.is_open):
            # The study has lost its last writes, unless this worker has lost its lease, and then the commit fails.
            funds.turn = held.turn + 1
            await self._out.send()
            return
        funded = held is not None and paying.take(self._study, held.amount + held.earlier, covered)
        funds.lack, self._refused = ("", None) if funded else (lack, ask)
        self._ask_at = time.monotonic() + _AGAIN_SECONDS
