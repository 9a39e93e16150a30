import pytest

from streamest import limits
from streamest.errors import InvalidInput
from streamest.rules import program
from streamest.rules.tuned import tuned_rule
from streamest.study.events import Reason
from streamest.study.setup.vocabulary import NO, SKIP, YES
from streamest.study.state.phases import Role
from tests.support.memory import Bench, noisy, queue


def one_item(**options):
    return Bench(**{"budget": 100, "method": "majority", "overlap": 3} | options).enroll(["a"]).start()


@pytest.mark.parametrize("method", ["tuned", "walk", "filter-refine", "known", "majority"])
def test_nearly_all_of_the_budget_ends_in_counted_walks(method):
    bench = Bench(budget=20_000, method=method).enroll(queue(30_000, 0.05)).start()
    status = bench.answer_all(noisy(0.2, 1))
    assert (status.state, status.stop_reason) == ("done", "budget")
    assert 0.97 * 20_000 <= sum(walk.votes for walk in bench.counted) == len(bench.requests) <= 20_000
    # The interval's whole width is over four standard errors. Coverage has tests of many runs.
    assert status.estimate == pytest.approx(0.05, abs=status.high - status.low)
    assert status.high - status.low < 0.1


@pytest.mark.parametrize(
    ("size", "share", "noise"), [(3000, 0, 0), (3000, 0, 0.2), (3000, 1, 0), (3000, 1, 0.2), (1, 0, 0), (1, 1, 0)]
)
def test_extreme_queues_get_a_valid_interval_with_some_width(size, share, noise):
    status = Bench(budget=3000).enroll(queue(size, share)).start().answer_all(noisy(noise, 2))
    assert status.state == "done"
    assert 0 <= status.low <= share <= status.high <= 1
    assert status.high - status.low > 0.001


def test_a_budget_too_small_for_one_walk_is_refused():
    with pytest.raises(InvalidInput, match="at least 25 or lower --max-votes"):
        Bench(budget=24)
    assert Bench(budget=25).enroll(queue(9, 1)).start().answer_all(noisy(0, 0)).items_counted >= 1


def test_the_same_events_give_the_same_result_and_another_seed_another_sample():
    def requests(seed, items):
        bench = Bench(budget=1500, seed=seed).enroll(items[:700]).enroll(items[700:]).start()
        return bench.answer_all(noisy(0.2, 3)).estimate, bench.requests

    items = queue(4000, 0.1)
    assert requests(1, items) == requests(1, items[::-1]) != requests(2, items)


def test_only_the_unbroken_run_of_ended_walks_is_counted():
    bench = Bench(budget=100, method="walk", order="arrival").enroll("abc").start()
    bench.vote("b", NO), bench.vote("c", NO)
    assert (bench.status.items_counted, bench.status.estimate) == (0, None)
    bench.vote("a", NO)
    assert (bench.status.items_counted, bench.status.stop_reason) == (3, "items")


def test_requests_move_from_the_filter_to_refinement():
    bench = Bench(budget=100, method="walk").enroll(["yes"]).start()
    assert bench.answer_all(noisy(0, 0)).items_refined == 1
    assert [stage for _, _, stage, _ in bench.requests] == ["filter"] * 2 + ["refine"] * 13


def test_it_stops_once_the_interval_is_narrow_enough():
    status = (
        Bench(budget=10**6, half_width=0.02, max_in_flight=20)
        .enroll(queue(20_000, 0.05))
        .start()
        .answer_all(noisy(0.2, 4))
    )
    assert status.stop_reason == "half_width"
    assert 0.015 < (status.high - status.low) / 2 <= 0.02


def test_it_warns_when_the_budget_will_not_give_the_wanted_precision():
    status = Bench(budget=2000, half_width=0.001).enroll(queue(3000, 0.05)).start().answer_all(noisy(0.2, 4))
    assert [notice.code for notice in status.warnings] == ["precision"]


def test_each_kind_of_bad_vote_has_its_reason():
    bench = one_item(request_timeout=10)
    assert bench.vote("a", YES, "r0.1", "ann") is None
    assert bench.vote("a", YES, "r0.1", "bob").reason is Reason.DUPLICATE
    assert bench.vote("a", YES, "r0.2", "ann").reason is Reason.REPEAT_VOTER
    for item, request in [("b", ""), ("a", "r0.3"), ("a", "r7.1"), ("a", "x"), ("b", "r0.2")]:
        assert bench.vote(item, YES, request).reason is Reason.UNREQUESTED
    bench.tick(10)
    assert bench.vote("a", YES, "r0.2").reason is Reason.LATE
    assert (bench.status.votes, bench.status.requests, bench.requests[-1]) == (1, 3, ("r0.3", "a", "filter", ("ann",)))


def test_one_voter_may_repeat_if_the_study_says_so():
    bench = one_item(repeat_voters=True)
    assert [bench.vote("a", YES, voter="model") for _ in range(3)] == [None] * 3


def test_a_skip_costs_a_request_and_too_many_in_a_row_leave_the_item_unresolved():
    bench = one_item(max_skips=2)
    for answer in (SKIP, YES, SKIP):
        bench.vote("a", answer)
    assert (bench.status.requests, bench.status.items_unresolved) == (4, 0)
    bench.vote("a", SKIP)
    status = bench.status
    assert (status.state, status.requests, status.items_counted, status.items_unresolved) == ("done", 4, 1, 1)


def test_skipping_every_positive_item_widens_the_interval_to_hold_the_truth():
    crowd = noisy(0.2, 5)
    bench = Bench(budget=8000).enroll(queue(9000, 0.1)).start()
    status = bench.answer_all(lambda item: SKIP if item.startswith("yes") else crowd(item))
    assert status.estimate < 0.02 < 0.1 < status.high
    assert "unresolved" in [notice.code for notice in status.warnings]


def test_a_pause_holds_requests_and_timeouts_but_takes_votes():
    bench = Bench(budget=100, method="majority", request_timeout=5).enroll("ab").start()
    bench.command("pause")
    bench.vote("a", YES)
    bench.tick(100)
    assert (bench.status.state, bench.status.votes, len(bench.requests)) == ("paused", 1, 2)
    bench.command("resume")
    assert (bench.status.expired, len(bench.requests)) == (0, 3)


def test_a_raised_budget_goes_on_and_one_below_the_spend_is_refused():
    bench = Bench(budget=500, method="walk", pool_size=5000).enroll(queue(5000, 0.05)).start()
    bench.answer_all(noisy(0.2, 6))
    assert bench.command("budget", 100).reason is Reason.LATE
    bench.command("budget", 2000)
    assert 1980 < bench.answer_all(noisy(0.2, 7)).requests <= 2000


def test_a_pool_that_has_dropped_items_does_not_grow_with_the_budget():
    bench = Bench(budget=100, method="walk").enroll(queue(1000, 1))
    bench.command("budget", 10_000)
    bench.enroll(f"no-{number}" for number in range(1000))
    assert len(bench.pools[0]) == 100
    assert 30 < sum(item.startswith("yes") for item in bench.pools[0]) < 70


def test_scarce_items_get_more_votes_each():
    def votes_per_item(size):
        status = Bench(budget=10_000).enroll(queue(size, 0.05)).start().answer_all(noisy(0.2, 8))
        return status.votes / status.items_counted

    assert votes_per_item(1500) > 2 * votes_per_item(10_000)


def test_ambiguous_items_are_reported():
    coin, crowd = noisy(0.5, 9), noisy(0.05, 9)
    bench = Bench(budget=20_000).enroll(queue(20_000, 0.3)).start()
    status = bench.answer_all(lambda item: coin(item) if item.startswith("yes") else crowd(item))
    assert status.ambiguous_share == pytest.approx(0.3, abs=0.1)
    assert [notice.code for notice in status.warnings] == ["ambiguous"]


def test_a_failed_solver_leaves_the_last_rule_in_place_and_says_so(monkeypatch):
    bench = Bench(budget=3000).enroll(queue(3000, 0.3)).start()
    tuned_rule.cache_clear()
    monkeypatch.setattr(program.clarabel, "DefaultSolver", lambda *_: 1 / 0)
    status = bench.answer_all(noisy(0.2, 10))
    assert len(bench.sample.phases) > 1 == len({id(phase.rule) for phase in bench.sample.phases})
    assert (status.state, [notice.code for notice in status.warnings]) == ("done", ["solver"])
    assert status.low < 0.3 < status.high


def test_optimal_returns_early_where_positives_are_rare():
    bench = Bench(budget=20_000, method="optimal").enroll(queue(20_000, 0.01)).start()
    status = bench.answer_all(noisy(0.2, 11))
    assert [phase.role for phase in bench.sample.phases] == [Role.ATTEMPT]
    assert (status.stop_reason, status.items_counted) == ("method", 2500)
    assert status.requests <= 5000


def test_optimal_falls_back_within_its_split_and_reports_the_median_of_repeats():
    bench = Bench(budget=30_000, method="optimal", repeats=3).enroll(queue(30_000, 0.4)).start()
    status, phases = bench.answer_all(noisy(0.2, 12)), bench.sample.phases
    assert [phase.role for phase in phases] == [Role.ATTEMPT, Role.ROUGH, Role.FINAL] * 3
    means = []
    for index, allowed in enumerate([2500, 2500, 5000] * 3):
        walks = [walk for walk in bench.counted if walk.phase == index]
        assert 0 < sum(walk.votes for walk in walks) <= allowed
        means.append(sum(phases[index].rule.value[walk.votes, walk.yes] for walk in walks) / len(walks))
    assert status.raw_estimate == pytest.approx(sorted(means[2::3])[1])


def test_virtual_flips_multiply_the_vote_cap():
    bench = Bench(budget=5000, method="walk", noise=0.35).enroll(queue(500, 0.5)).start()
    bench.answer_all(noisy(0.35, 13))
    assert (max(walk.votes for walk in bench.counted), {walk.votes % 5 for walk in bench.counted}) == (75, {0})


def test_each_segment_has_its_own_interval_under_the_one_budget():
    items = [f"{item}-de" for item in queue(6000, 0.3)] + [f"{item}-en" for item in queue(12_000, 0.02)]
    status = Bench(budget=15_000).enroll(items, lambda item: item[-2:]).start().answer_all(noisy(0.2, 14))
    de, en = status.segments
    assert en.low < 0.02 < en.high < de.low < 0.3 < de.high
    assert de.items_counted + en.items_counted == status.items_counted


def test_segments_past_the_cap_are_pooled():
    bench = Bench(budget=2000, method="walk").enroll(queue(80, 0), lambda item: item).start()
    counts = {segment.segment: segment.items_counted for segment in bench.answer_all(noisy(0, 0)).segments}
    assert (len(counts), counts["(other)"]) == (limits.SEGMENTS + 1, 80 - limits.SEGMENTS)
