"""A study's side of its money: what it has cost, what it must reserve, and the budgets that a reservation buys."""

from math import floor

from streamest.study.methods import smallest_budget
from streamest.study.money.account import Ask, Plan
from streamest.study.setup.money import exact
from streamest.study.setup.settings import Settings
from streamest.study.state.funds import Bill, Labels
from streamest.study.state.ledger import Ledger

# Each raise costs the interval some width, so money that trickles in is taken only once it adds this share.
_LEAST_RAISE = 0.05


def prices_of(settings: Settings) -> Labels:
    return Labels(exact(settings.price), exact(settings.check_price))


def _fewest(settings: Settings, wanted: Labels) -> Labels:
    return Labels(min(smallest_budget(settings), wanted.votes) if wanted.votes else 0, min(wanted.checks, 1))


def plan_of(settings: Settings, wanted: Labels) -> Plan:
    prices = prices_of(settings)
    return Plan(wanted.at(prices), settings.window, _fewest(settings, wanted).at(prices))


class Funding:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger, self._funds = settings, ledger, ledger.funds

    @property
    def budgets(self) -> Labels:
        return Labels(self._ledger.budget, self._ledger.check_budget)

    @property
    def wanted(self) -> Labels:
        return self._funds.wanted or self.budgets

    @property
    def in_the_sample(self) -> Labels:
        sample = self._ledger.sample
        return Labels(sample.spent, sample.checks.requested if sample.checks else 0) if sample else Labels()

    @property
    def _in_all(self) -> Labels:
        own = self.in_the_sample
        return Labels(self._ledger.earlier_requests + own.votes, self._ledger.earlier_checks + own.checks)

    @property
    def _since(self) -> Labels:
        """Returns what has been requested since the prices took effect, which is also when a reservation began."""
        now, then = self._in_all, self._funds.since
        return Labels(now.votes - then.votes, now.checks - then.checks)

    @property
    def spent(self) -> int:
        return self._funds.paid + self._since.at(self._funds.prices)

    @property
    def bill(self) -> Bill:
        funds = self._funds
        return funds.owed or Bill(funds.account, funds.creation, funds.turn, self._since.at(funds.prices))

    @property
    def is_labeling(self) -> bool:
        sample = self._ledger.sample
        return sample is not None and not sample.archived

    def take_up_the_settings(self) -> None:
        """Lets the prices and the account of the settings take effect. No reservation may be open."""
        funds, ledger, account = self._funds, self._ledger, self._settings.account or ""
        funds.paid, funds.since, funds.prices = self.spent, self._in_all, prices_of(self._settings)
        if not account:
            (ledger.budget, ledger.check_budget), funds.lack = self.wanted, ""
        funds.account, funds.wanted = account, self.wanted if account else None

    def write_off(self, requests: int) -> None:
        """Lets so many of the requests that have been made cost nothing."""
        self._funds.since = self._funds.since._replace(votes=self._funds.since.votes + requests)

    def close(self) -> None:
        """Ends the open reservation. That must be stored before the account is told."""
        funds = self._funds
        funds.owed, funds.reserved = self.bill, None
        funds.paid, funds.since = self.spent, self._in_all
        funds.turn += 1

    @property
    def _before(self) -> Labels:
        """Returns what the sample had requested before this reservation."""
        own, since = self.in_the_sample, self._since
        return Labels(own.votes - since.votes, own.checks - since.checks) if self.is_labeling else Labels()

    def ask(self, study: str, window: int, waiting: int) -> Ask:
        prices, wanted = self._funds.prices, self.wanted
        before, least = self._before.at(prices), _fewest(self._settings, wanted).at(prices)
        if self.is_labeling and not self._settings.window:
            paid_for = self.budgets.at(prices)
            least = paid_for - before + max(least, *prices, int(_LEAST_RAISE * paid_for))
        return Ask(
            study, self.bill, Plan(max(wanted.at(prices) - before, 0), self._settings.window, least), window, waiting
        )

    def bought(self, amount: int, least: Labels | None = None) -> Labels | None:
        """Returns the budgets that a reservation pays for, or None if a sample cannot begin on them.

        Votes and checks shrink alike, but not below `least`.
        """
        prices, wanted = self._funds.prices, self.wanted
        money = amount + self._before.at(prices)
        least = least or (self.budgets if self.is_labeling else _fewest(self._settings, wanted))
        least = Labels(*map(min, least, wanted))
        if money >= wanted.at(prices):
            return wanted
        if money < least.at(prices):
            return None
        checks = wanted.checks
        if prices.checks:
            affordable = (money - least.votes * prices.votes) // prices.checks
            checks = min(max(floor(wanted.checks * money / wanted.at(prices)), least.checks), affordable)
        votes = min((money - checks * prices.checks) // prices.votes, wanted.votes) if prices.votes else wanted.votes
        return Labels(votes, checks)
