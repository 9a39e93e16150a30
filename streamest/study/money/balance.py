"""What users are told of an account."""

from msgspec import Struct

from streamest.answer.view import Fact
from streamest.answer.words import moment, money
from streamest.study.money.account import Account
from streamest.study.setup.money import plain


class Balance(Struct):
    account: str
    limit: float
    spent: float
    # What running samples may still spend, and what is left beyond that.
    reserved: float
    left: float
    period_start: float | None
    period_end: float | None
    studies: list[str]

    def fact(self) -> Fact:
        text = f"{money(self.spent)} of {money(self.limit)} spent, {money(self.reserved)} reserved"
        text += f", {money(self.left)} left"
        if self.period_end:
            text += f" until {moment(self.period_end, self.period_end)} UTC"
        return Fact(f"account {self.account}", text, True, min(self.spent / self.limit, 1.0) if self.limit else 1.0)


def balance_of(name: str, account: Account, used: int, now: float) -> Balance:
    """`used` is what the open reservations have spent so far."""
    start, end = account.terms.period(now) or (None, None)
    amounts = account.terms.limit, account.spent + used, account.reserved - used, account.free
    studies = sorted({*account.habits, *(study for study, _ in account.holders())})
    limit, spent, reserved, left = map(plain, amounts)
    return Balance(name, limit, spent, reserved, left, start, end, studies)
