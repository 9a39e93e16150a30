"""Studies that share an account, in memory."""

from streamest.study import paying
from streamest.study.money.account import Account, Terms
from streamest.study.setup.money import exact
from tests.support.memory import Bench


class Paying(Bench):
    """Takes the steps of a worker's treasurer."""

    def __init__(self, name, account, now, **options):
        super().__init__(account="a", **options)
        self.name, self.account, self.now = name, account, now
        self.study.ledger.funds.creation = "0"
        account.expect(name, paying.standing_plan(self.study), now)

    def tick(self, seconds=0.0):
        super().tick(seconds)
        study, funds = self.study, self.study.ledger.funds
        self.account.roll(self.now)
        if paying.must_close(study):
            study.funding.close()
            self.account.close(self.name, funds.owed)
            funds.owed = None
        if ask := paying.next_ask(study, self.name):
            held = self.account.reserve(ask, self.now)
            paying.take(study, held.amount + held.earlier)
            super().tick()


def account_of(limit, now, per="month"):
    (account := Account(Terms(exact(limit), per))).roll(now)
    return account
