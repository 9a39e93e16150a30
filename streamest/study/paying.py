"""When a study with an account reserves money and returns it. A driver carries each step to the account.

The rules:

1. A sample begins only on a reservation, and its budgets are what that pays for.
2. A budget that is raised is asked for first. A window asks once, and a study without windows until it has all.
3. Once the sample has ended, it requests nothing more on that reservation.
4. If the limit is lowered below what is reserved, the sample gives up its part.
"""

from streamest.study.machine import Machine
from streamest.study.money.account import Ask, Plan
from streamest.study.money.funding import plan_of
from streamest.study.state.funds import Labels
from streamest.study.state.ledger import Ending


def must_close(study: Machine) -> bool:
    funds, sample = study.ledger.funds, study.ledger.sample
    if funds.reserved is None or sample is None:
        return False
    # The sample that has ended may be the one before that which the reservation is for.
    return study.is_done or (sample.archived and not funds.for_the_next)


def _wants_more(study: Machine) -> bool:
    funding, sample = study.funding, study.ledger.sample
    if sample and sample.ending not in (None, Ending.BUDGET):
        return False
    if study.settings.window:
        return study.ledger.funds.asked != funding.wanted and funding.wanted != funding.budgets
    return funding.wanted != funding.budgets


def next_ask(study: Machine, name: str) -> Ask | None:
    ledger, funding = study.ledger, study.funding
    if not ledger.funds.account or ledger.paused:
        return None
    closed = [pool for pool in ledger.pools if pool.closed and not pool.settling]
    if funding.is_labeling and ledger.sample:
        return funding.ask(name, ledger.sample.pool.number, len(closed)) if _wants_more(study) else None
    if ledger.funds.reserved is None and (study.has_a_pool_ready or study.order.votes_bring_items):
        return funding.ask(name, ledger.pools[0].number, max(len(closed) - 1, 0))
    return None


def take(study: Machine, amount: int, covered: float = 1.0) -> bool:
    """Takes what the account holds for the last ask, and of that the share that its limit covers.

    Returns whether the study can go on as it should.
    """
    funding, funds = study.funding, study.ledger.funds
    budgets, funds.asked = funding.bought(round(covered * amount)), funding.wanted
    goes_on = study.settings.window and funding.is_labeling
    if budgets is None or (funding.is_labeling and budgets == funding.budgets and funds.reserved is None):
        return bool(goes_on)
    funds.reserved, funds.for_the_next = amount, not funding.is_labeling
    if budgets != funding.budgets:
        study.set_budgets(budgets)
    return bool(study.settings.window) or budgets == funding.wanted


def keep_within(study: Machine, covered: float) -> None:
    """Lowers the budgets to this share of the reservation, as far as the walks in flight allow."""
    sample, reserved = study.sample, study.ledger.funds.reserved
    if covered < 1 and reserved and sample and study.funding.is_labeling and not sample.ledger.ending:
        checks = sample.ledger.checks
        least = Labels(max(sample.committed, 1), max(checks.requested, 1) if checks else 0)
        budgets = study.funding.bought(round(covered * reserved), least) or least
        if (lowered := Labels(*map(min, budgets, study.funding.budgets))) != study.funding.budgets:
            study.set_budgets(lowered)


def standing_plan(study: Machine) -> Plan | None:
    """Returns what the account is to save for the study's later windows."""
    settings = study.settings
    return plan_of(settings, study.funding.wanted) if settings.window and not study.ledger.paused else None
