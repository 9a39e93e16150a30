"""An observer with windows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import observed as slow_positives
from benchmarks.sweep.cases import observed_case
from benchmarks.sweep.observed import run_observed
from benchmarks.sweep.report import figures_amiss
from streamest.errors import InvalidInput
from streamest.study.options.resolving import settings_of
from streamest.study.windows.recorded import ALL, parts_of, pooled
from tests.support.memory import allowed_misses, codes
from tests.support.observed import Observed, event

HOUR = 3600


def agreed(at, item, answer, votes=2, **details):
    return [event(at + place / 100, item, answer, f"v{place}", **details) for place in range(votes)]


def crowd(hour, items, answer="n"):
    return [e for n in range(items) for e in agreed(HOUR * (hour + n / (items + 1)), f"{hour}-{n}", answer)]


def test_an_item_belongs_to_the_window_of_its_first_event_which_fixes_its_segment():
    late = [event(HOUR - 1, "a", "y", "v0", segment="first"), event(HOUR + 5, "a", "y", "v1", segment="second")]
    bench = Observed(window="1h", panel=3).feed([*late, *agreed(HOUR + 9, "b", "n")]).pass_to(9 * HOUR)
    assert [(w.start, w.items_counted, w.estimate) for w in bench.windows] == [(0, 1, 1.0), (HOUR, 1, 0.0)]
    assert [part.segment for part in bench.windows[0].segments] == ["first"]


def test_a_window_is_done_once_its_items_are_decided_and_else_when_it_has_settled():
    decided = Observed(window="1h", settle="5h", panel=3).feed(agreed(1, "a", "y"))
    assert [len(decided.pass_to(at).windows) for at in (HOUR - 1, HOUR)] == [0, 1]
    open_ = Observed(window="1h", settle="5h", panel=3).feed([*agreed(1, "a", "n"), event(2, "b", "y")])
    assert [len(open_.pass_to(at).windows) for at in (6 * HOUR - 1, 6 * HOUR)] == [0, 1]
    assert (open_.windows[0].items_counted, open_.windows[0].items_unresolved) == (2, 1)


def test_a_repeat_is_told_by_its_voter_and_votes_beyond_the_need_are_no_rejections():
    votes = [event(1, "a", "y", "ann"), event(2, "a", "y", "ann"), *agreed(3, "a", "n", 5), event(HOUR + 1, "a", "y")]
    bench = Observed(window="1h", panel=3).feed(votes).pass_to(9 * HOUR)
    assert [(each.time, why.reason) for each, why in bench.refused] == [(2000, "repeat_voter")]
    assert [(window.estimate, window.votes) for window in bench.windows] == [(0.0, 3)]


def test_late_votes_name_the_settle_that_would_have_served_and_it_does():
    votes = [*crowd(0, 5), event(10, "slow", "y", "v0"), event(HOUR + 9000, "slow", "y", "v1")]
    short = Observed(window="1h", panel=3).feed(votes).pass_to(9 * HOUR)
    assert ([w.items_unresolved for w in short.windows], codes(short.status)[0]) == ([1], "settle")
    assert 'settle = "150m" would have served' in short.status.warnings[0].message
    enough = Observed(window="1h", settle="151m", panel=3).feed(votes).pass_to(9 * HOUR)
    assert ([w.items_unresolved for w in enough.windows], "settle" in codes(enough.status)) == ([0], False)


def test_events_near_the_horizon_are_warned_of_and_beyond_it_an_id_is_new():
    bench = Observed(window="1h", panel=1).feed([event(1, "a", "y"), event(4.5 * HOUR, "a", "y")]).pass_to(4.9 * HOUR)
    assert (len(bench.windows), "remembered for 4h" in bench.status.warnings[0].message) == (1, True)
    assert len(bench.feed([event(5.5 * HOUR, "a", "y")]).pass_to(9 * HOUR).windows) == 2


def test_votes_that_jump_far_past_the_horizon_are_warned_of_though_they_are_on_rare_items():
    votes = [*crowd(0, 3000), *agreed(5, "rare", "y"), event(30.5 * HOUR, "rare", "y", "v3"), *crowd(31, 5)]
    [notice] = [w for w in Observed(window="1h", panel=3).feed(votes).status.warnings if w.code == "settle"]
    assert "up to 30h after their item's window, and ids are remembered for only 4h" in notice.message


@pytest.mark.parametrize(("fall", "full"), [(3, True), (40, False)])
def test_later_votes_never_pass_for_new_items_however_the_volume_falls(fall, full):
    again = [event(HOUR + n / 9, f"0-{n}", "y", "v2") for n in range(8000)]
    votes = [*crowd(0, 8000, "y"), *again, *crowd(1, 8000 // fall)]
    bench = Observed(window="1h", panel=3, pool_size=100).feed(votes).pass_to(3 * HOUR)
    second = bench.windows[1]
    assert (second.estimate, second.items_counted == 100) == (0.0, full)
    assert second.items_enrolled == pytest.approx(8000 / fall, rel=4 / second.items_counted**0.5)
    assert len(bench.seen) < 8000 / 2


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1, 7]), st.booleans())
def test_the_pools_do_not_depend_on_how_events_are_batched(seed, batch, weighted):
    random = np.random.default_rng(seed)
    ids, times = random.integers(150, size=300), random.uniform(0, 3 * HOUR, 300)
    votes = [
        event(at, str(n), "yn"[n % 3 > 0], f"v{int(at) % 4}", weight=1.0 + n % 5)
        for n, at in zip(ids.tolist(), times.tolist(), strict=True)
    ]
    options = {"window": "1h", "settle": "9h", "panel": 3, "pool_size": 6, "weighted": weighted}
    one, other = (Observed(batch=size, **options).feed(votes).pass_to(20 * HOUR) for size in (batch, 1000))
    assert one.windows
    assert (one.pools, one.windows) == (other.pools, other.windows)


def test_with_checks_items_may_have_any_number_of_votes():
    votes = [event(n, f"i{n}") for n in range(300)]
    votes += [e for n in range(300) for e in agreed(n + 1, f"i{n}", "yn"[n % 4 > 0], n % 7)]
    bench = Observed(lambda item: "yn"[int(item[1:]) % 4 > 0], window="1h", checks=60).feed(votes).pass_to(9 * HOUR)
    [window] = bench.windows
    assert (window.items_unresolved, window.low < 0.25 < window.high, 0 < window.checks <= 60) == (0, True, True)


def test_that_a_windows_size_is_an_estimate_enters_the_sum():
    """Each window's own share is exact, so the variance is all from the sizes."""
    votes = [*crowd(0, 3000, "y"), *crowd(1, 3000, "n")]
    bench = Observed(window="1h", panel=3, pool_size=100).feed(votes).pass_to(9 * HOUR)
    found = pooled(parts_of(bench.windows, ALL, bench.settings))
    assert found.variance == pytest.approx(2 * 0.25**2 / 100, rel=0.25)


@pytest.mark.long
@pytest.mark.parametrize("name", [*slow_positives.SETTINGS][:2])
def test_windows_and_their_sum_hold_with_slow_positives_and_a_volume_that_swings(name, sized):
    runs = sized(12, 100)
    windows, settle = slow_positives.SETTINGS[name]
    held, together, _ = np.array([slow_positives.run(windows[1:5], settle, seed) for seed in range(runs)]).T
    assert round(4 * (1 - held).sum()) <= allowed_misses(4 * runs, catches=0.25)
    assert (1 - together).sum() <= allowed_misses(runs, catches=0.5)


@pytest.mark.long
def test_a_small_sweep_of_observers_finds_nothing_amiss(sized):
    assert figures_amiss([run_observed(observed_case(1, number)) for number in range(sized(8, 80))]) == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 100, "window": "1h", "settle": "1h"}, "add --observe and --window"),
        ({"observe": True, "panel": 1, "window": "1m", "settle": "1d"}, "over 500 windows"),
        ({"observe": True, "window": "1h"}, "or --panel N"),
        ({"budget": 100, "trend_windows": 3}, "add --window"),
        ({"budget": 100, "window": "1d", "trend_windows": 401}, "from 1 to 400"),
        ({"budget": 100, "sources": []}, "only in a studies file"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        settings_of(options)
