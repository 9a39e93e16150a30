"""The policy on a made-up clock."""

import random

import pytest

from streamest.errors import InvalidInput
from streamest.judging.tries import Next, Patience, Tries

PATIENT = Patience(retries=6, outage=300, skip_flood=10)


def work(fails, items=400, window=20, patience=PATIENT):
    """One call at a time, of a millisecond. Returns the items given up, and when the judge was given up, if it was."""
    tries, now, lost = Tries(patience), 0.0, []
    due, fresh = dict.fromkeys(map(str, range(min(window, items))), 0.0), map(str, range(window, items))
    while due:
        item = min(due, key=due.get)
        began = max(now, due.pop(item))
        now = began + 0.001
        if not fails(int(item), now):
            tries.answered(item, began)
        elif (step := tries.failed(item, now)) is Next.STOP:
            return lost, now
        elif step is Next.RETRY:
            due[item] = now + tries.pause(item, now)
            continue
        else:
            lost.append(int(item))
        if (following := next(fresh, None)) is not None:
            due[following] = now
    return lost, None


@pytest.mark.parametrize("seed", range(20))
def test_an_outage_among_stray_errors_costs_no_item(seed):
    draw = random.Random(seed).random
    lost, stopped = work(lambda item, now: 0.1 < now < 200 or draw() < 0.03)
    assert stopped is None
    assert lost == []


@pytest.mark.parametrize("share", [0.01, 0.1, 0.4])
@pytest.mark.parametrize("window", [1, 20, 400])
def test_exactly_the_items_that_always_fail_are_given_up(share, window):
    bad = set(random.Random(window).sample(range(5, 400), round(400 * (share if window > 1 else share / 4))))
    lost, stopped = work(lambda item, now: item in bad, window=window)
    assert (set(lost), stopped) == (bad, None)


@pytest.mark.parametrize("items", [1, 400])
def test_a_judge_that_never_works_is_stopped_within_seconds_and_costs_no_item(items):
    lost, stopped = work(lambda item, now: True, items)
    assert lost == []
    assert stopped < (2 if items > 1 else 6)


def test_an_outage_is_waited_out_for_the_stated_time_and_no_longer():
    lost, stopped = work(lambda item, now: now > 0.1)
    assert lost == []
    assert 300 < stopped < 316


def test_without_retries_the_first_error_stops_it():
    assert work(lambda item, now: item == 7, patience=Patience()) == ([], pytest.approx(0.008))


@pytest.mark.parametrize("options", [{"timeout": 0}, {"timeout": "1s"}, {"retries": -1}, {"outage": float("nan")}])
def test_nonsense_is_refused(options):
    with pytest.raises(InvalidInput, match=next(iter(options))):
        Patience(**options)


def test_an_item_with_two_chance_errors_just_before_an_outage_outlasts_it():
    tries = Tries(PATIENT)
    for now in (0.0, 0.1):
        tries.failed("unlucky", now)
        tries.answered("another", now + 0.05)
    steps = {tries.failed(item, 1 + turn / 2) for turn in range(10) for item in ("unlucky", *"abcdefgh")}
    assert steps == {Next.RETRY}
