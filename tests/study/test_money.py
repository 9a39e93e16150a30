"""Prices and accounts."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.errors import InvalidInput
from streamest.study.money.account import Ask, Plan, Terms, holder_of
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Briefing, Declaration
from streamest.study.setup.money import plain
from streamest.study.state.funds import Bill
from tests.support.memory import Bench, noisy, queue
from tests.support.money import Paying, account_of

HOUR, DAY = 3600, 86_400
MARCH, APRIL = (datetime(2026, month, 1, tzinfo=UTC).timestamp() for month in (3, 4))
# Each has its options, and the items of a window. Together they want twice the limit in March.
POLICIES = {
    "daily": ({"window": "1d", "budget": 100, "checks": 6, "panel": 1, "price": 0.002, "check_price": 1.5}, 200),
    "twice a day": ({"window": "12h", "checks": 2, "check_price": 1.5}, 50),
    "weekly": ({"window": "1w", "budget": 300, "panel": 3, "price": 0.1}, 400),
}


def a_month(policies, limit):
    """Returns each study's windows that ended in March, and what they cost, by an independent count."""
    account, start = account_of(limit, MARCH), MARCH + 1
    benches = {name: Paying(name, account, start, **options) for name, (options, _) in policies.items()}
    for hour in range(0, 31 * 24, 12):
        for name, bench in benches.items():
            bench.tick(start + HOUR * hour - bench.now)
            bench.finish(noisy(0.05, hour))
            if not bench.study.ledger.pools:
                bench.enroll([f"{item}-{hour}" for item in queue(policies[name][1], 0.2)])
    costs = {
        name: len(bench.requests) * (bench.settings.price or 0) + len(bench.checks) * (bench.settings.check_price or 0)
        for name, bench in benches.items()
    }
    assert sum(costs.values()) == pytest.approx(plain(account.spent))
    return {name: bench.windows for name, bench in benches.items()}, costs


def test_a_month_that_wants_twice_the_money_has_a_figure_for_every_window_and_spends_nearly_all():
    wanted = {"daily": 30 * 9.2, "twice a day": 61 * 3, "weekly": 4 * 30}
    windows, costs = a_month(POLICIES, limit := sum(wanted.values()) / 2)
    assert {name: len(own) for name, own in windows.items()} == {"daily": 30, "twice a day": 61, "weekly": 4}
    assert all(window.estimate is not None for own in windows.values() for window in own)
    print(
        f"spent {sum(costs.values()) / limit:.1%}; by study, of what it wanted:",
        {n: costs[n] / wanted[n] for n in costs},
    )
    assert 0.95 * limit <= sum(costs.values()) <= limit
    assert [costs[name] / wanted[name] for name in wanted] == pytest.approx([0.5] * 3, abs=0.1)


@pytest.mark.long
def test_a_study_that_needs_little_of_its_budget_leaves_the_rest_to_the_others():
    daily = {"window": "1d", "budget": 100, "panel": 1, "price": 1}
    _, costs = a_month({"few items": (daily, 5), "many": (daily, 200)}, 2000)
    assert (costs["few items"], costs["many"] > 0.95 * 1850) == (150, True)


STEPS = st.tuples(
    st.sampled_from(["reserve", "spend", "close", "delete", "wait"]),
    st.sampled_from("ab"),
    st.integers(0, 3),
    st.integers(1, 60),
)


@given(st.lists(STEPS, max_size=40), st.sampled_from([None, 10.0]))
def test_no_order_of_late_and_repeated_steps_lets_a_period_spend_past_the_limit(steps, window):
    """Any turn may be asked for at any time, as by a worker that has lost its lease."""
    account, now = account_of(0, 0, 1000.0), 0
    account.terms, used, closed, paid = Terms(100, 1000.0), {}, set(), 0
    for step, study, turn, amount in steps:
        bill, own = Bill("a", "0", turn, used.get((study, turn), 0)), account.reservations.get(holder_of(study, "0"))
        if step == "reserve":
            account.reserve(Ask(study, bill, Plan(amount, window, 1)), now)
        elif step == "spend" and own and own.turn == turn and (study, turn) not in closed:
            paid += (more := min(amount, own.amount - bill.used))
            used[study, turn] = bill.used + more
        elif step == "close":
            closed.add((study, turn))
            account.close(study, bill)
        elif step == "delete":
            account.forget(holder_of(study, "0"), None, now)
        now += amount * (step == "wait") / 10
        assert paid <= account.spent + account.reserved <= 100


def test_the_period_in_which_money_is_reserved_pays_for_it():
    account = account_of(100, APRIL - 1)
    bench = Paying("s", account, APRIL - 1, budget=80, panel=1, price=1, pool_size=500).enroll(queue(500, 0.5)).start()
    bench.tick(2)
    assert (account.period_start, account.free) == (APRIL, 100 * 10**9)
    bench.command("budget", 500)
    assert (bench.finish(noisy(0, 0)).requests, plain(account.spent)) == (180, 100)
    assert Terms(1, "month").period(datetime(2026, 12, 31, tzinfo=UTC).timestamp())[1] == 1_798_761_600


def test_a_priced_study_without_an_account_shows_what_it_has_cost():
    status = (
        Bench(budget=50, checks=10, panel=1, price=0.002, check_price=1.5)
        .enroll(queue(99, 0.5))
        .start()
        .finish(noisy(0, 0))
    )
    assert status.money_spent == pytest.approx(0.002 * status.requests + 1.5 * status.checks)
    assert Bench(budget=50, panel=1).status.money_spent is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 100, "price": -1}, "price is -1"),
        ({"budget": 100, "price": float("nan")}, "price is nan"),
        ({"budget": 100, "check_price": 1}, "asks for none"),
        ({"budget": 100, "checks": 9, "price": 1, "account": "a"}, "add --check-price"),
        ({"budget": 100, "price": 0, "account": "a"}, "costs nothing"),
        ({"budget": 100, "price": 1, "account": "a b"}, "no account name"),
    ],
    ids=str,
)
def test_bad_prices_are_refused(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        settings_of(options)


@pytest.mark.parametrize(("judge", "spent"), [(None, 20 + 5), (Briefing(model="m", prompt="{payload}"), 5)])
def test_requests_that_a_window_gives_up_are_paid_for_unless_they_were_a_judges(judge, spent):
    account = account_of(1000, MARCH, per=None)
    bench = Paying("a", account, MARCH + 1, window="1h", budget=20, panel=1, price=1)
    bench.study.ledger.declared = Declaration({}, judge=judge)
    for hour, size in enumerate((50, 5, 0, 0)):
        if size:
            bench.enroll([f"{item}-{hour}" for item in queue(size, 0.2)])
        bench.tick(HOUR)
    bench.tick()
    bench.answer_all(noisy(0, 0))
    assert [window.votes for window in bench.windows] == [0, 5]
    assert (plain(account.spent), account.reserved, bench.status.money_spent) == (spent, 0, spent)
