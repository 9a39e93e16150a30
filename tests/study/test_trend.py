"""Finished windows together, the change alarm, and a threshold that changes."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.windows import alarms_of, false_alarms, in_a_row, library, weeks
from streamest import limits
from streamest.study.events import Item
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import SKIP
from streamest.study.windows.trend import trend_of
from tests.support.memory import Bench, codes, noisy, queue

DAY = 86_400
CHECKS = {"checks": 120}


@cache
def days(share, size=12):
    return library(CHECKS, {"items": 400}, share, size)


def label(bench, items, segment=lambda item: "", expert=None):
    bench.enroll(items, segment).tick(DAY)
    return bench.finish(noisy(0.1, len(bench.windows)), expert)


def settings(**options):
    return settings_from(Options(window="1d", **options))


def test_windows_count_by_their_items_and_are_as_narrow_as_one_study():
    bench = Bench(checks=100, window="1d", threshold="30%")
    for size, share in ((300, 0.1), (300, 0.1), (1400, 0.5)):
        trend = label(bench, queue(size, share)).trend
    first, second, last = (window.estimate for window in bench.windows)
    assert trend.estimate == pytest.approx(0.15 * first + 0.15 * second + 0.7 * last)
    assert trend.change.estimate == pytest.approx(last - (first + second) / 2)
    assert trend.low < 0.38 < trend.high
    assert trend.change.low < 0.4 < trend.change.high
    assert (trend.windows, trend.change.decision, trend.alarm.direction) == (3, "above", "up")
    alone = Bench(checks=840).enroll(queue(5000, 0.2)).start().check_all()
    assert weeks(CHECKS, [days(0.2)], 50)[0] < 1.15 * (alone.high - alone.low)


def test_windows_count_by_their_weight_and_older_ones_say_what_is_assumed():
    bench = Bench(checks=50, window="1d", weighted=True)
    for weight, share in ((1, 0.1), (9, 0.5)):
        trend = label(bench, [Item(item, weight=weight) for item in queue(40, share)]).trend
    assert [window.weight for window in bench.windows] == [40, 360]
    assert (trend.estimate, trend.low, trend.high) == pytest.approx([0.46] * 3)
    assert "unweighed" not in codes(trend)
    older = replace(bench.windows[0], weight=None, evidence={}, effective_items=None)
    trend = trend_of([older, bench.windows[1]], bench.settings, None)
    assert trend.estimate == pytest.approx(0.3)
    assert "1 window (1970-01-01)" in trend.warnings[codes(trend).index("unweighed")].message


def test_one_window_is_its_own_figure_and_none_is_no_figure():
    [(window, _), *_] = days(0.2)
    one, none = trend_of([window], settings(**CHECKS), 0.5), trend_of([], settings(**CHECKS), 0.5)
    assert (one.estimate, one.low, one.high, one.change) == (window.estimate, window.low, window.high, None)
    assert (none.estimate, none.low, none.high, none.windows, none.decision) == (None, 0, 1, 0, "undecided")


@pytest.mark.parametrize("share", [0.002, 0.2])
def test_windows_of_an_earlier_release_are_no_narrower(share):
    new = in_a_row(window for window, _ in days(share)[:7])
    ours, theirs = (trend_of(own, settings(**CHECKS), None) for own in (new, [replace(w, evidence={}) for w in new]))
    assert theirs.estimate == pytest.approx(ours.estimate)
    assert 0.9 < (theirs.high - theirs.low) / (ours.high - ours.low) < 1.7
    assert theirs.low <= share <= theirs.high


def test_a_skipped_window_is_named_with_the_range_that_it_allows(monkeypatch):
    monkeypatch.setattr(limits, "WAITING_WINDOWS", 1)
    bench = Bench(checks=50, window="1d")
    bench.command("pause")
    for size in (100, 200, 100):
        bench.enroll(queue(size, 0)).tick(DAY)
    assert (bench.status.trend.windows, bench.status.last_window, bench.status.trend.estimate) == (0, None, None)
    bench.command("resume")
    for _ in range(2):
        trend = bench.finish(None).trend
    assert (trend.windows, trend.windows_skipped) == (2, 1)
    assert trend.together_text.startswith("2 of the last 3 windows")
    [warning] = bench.status.warnings
    assert "(1970-01-02), with 50.0% of the items" in warning.message
    assert warning.message.endswith(f"0.00% to {0.5 + trend.high / 2:.2%}.")


def test_skips_and_bias_do_not_average_out():
    bench, honest = Bench(checks=100, window="1d"), noisy(0, 0)
    for _ in range(7):
        status = label(bench, queue(400, 0.3), expert=lambda item: SKIP if item[:5] == "yes-1" else honest(item))
    assert status.trend.estimate < 0.27
    assert status.trend.high > 0.3
    # Three votes at this noise leave a bias that is most of the width.
    bench = Bench(budget=900, method="majority", overlap=3, window="1d")
    for _ in range(7):
        status = label(bench, queue(400, 0))
    assert status.trend.low == 0 < 0.015 < status.trend.estimate


def test_windows_that_stop_once_decided_do_not_narrow_each_other():
    bench = Bench(checks=300, window="1d", threshold=0.2, until_decided=True)
    for _ in range(4):
        trend = label(bench, queue(400, 0.05)).trend
    assert trend.high == pytest.approx(np.mean([window.high for window in bench.windows]))
    assert (trend.decision, codes(trend)) == ("below", ["stopped"])


def test_a_change_rings_once_and_so_does_its_end():
    low, high = ([window for window, _ in days(share)] for share in (0.002, 0.2))
    alarms = alarms_of(CHECKS, low + high + low)
    assert [(day, alarm.direction, alarm.since / DAY) for day, alarm in enumerate(alarms) if alarm] == [
        (12, "up", 12),
        (24, "down", 24),
    ]


@pytest.mark.parametrize("share", [0.002, 0.2])
@pytest.mark.sampled(1)
def test_a_steady_share_is_quiet(share, sized):
    assert false_alarms(CHECKS, days(share, sized(12, 200)), sized(365, 7300)) <= 1


def test_segments_that_move_against_each_other_are_named():
    bench = Bench(checks=150, window="1d")
    for positive in ("de", "de", "<b>fr"):
        other = {"de": "<b>fr", "<b>fr": "de"}[positive]
        by_number = lambda item, own=(positive, other): own[int(item.partition("-")[2]) >= 200]  # noqa: E731
        status = label(bench, queue(400, 0.25), by_number)
    alarm = status.trend.alarm
    assert (alarm.direction, sorted(alarm.segments), codes(status)) == (None, ["<b>fr", "de"], ["changed"])
    assert [part.change.decision for part in status.trend.segments] == ["above", "below"]
    assert all(part.low < share < part.high for part, share in zip(status.trend.segments, (1 / 6, 1 / 3), strict=True))


def test_a_batch_that_is_labeled_whole_rings_only_for_more_than_its_luck():
    bench, rung = Bench(checks=100, window="1d", finite=True), []
    for share in (0.1, 0.1, 0.13, 0.5):
        trend = label(bench, queue(100, share)).trend
        rung.append((trend.change and trend.change.decision, bool(trend.alarm)))
    assert rung == [(None, False), ("undecided", False), ("above", False), ("above", True)]


def test_a_new_threshold_leaves_the_interval_and_bears_on_finished_windows():
    bench, plain = (Bench(checks=100, window="1d") for _ in range(2))
    for _ in range(2):
        bench.command("threshold", 0.9)
        status, usual = (label(each, queue(400, 0.3)) for each in (bench, plain))
    assert (status.low, status.high, status.decision, usual.decision) == (usual.low, usual.high, "below", None)
    for threshold, decision in ((0.01, "above"), (0, None)):
        assert bench.command("threshold", threshold) is None
        assert (status := bench.status).decision == status.last_window.decision == status.trend.decision == decision
    assert bench.command("threshold", 7).reason == "malformed"


def test_a_study_that_stops_once_decided_follows_its_new_threshold():
    bench = Bench(checks=600, threshold=0.3, until_decided=True).enroll(queue(2000, 0.3)).start()
    for _ in range(30):
        request, item = bench.open_checks.popleft()
        bench.verdict(item, noisy(0, 0)(item), request)
    assert bench.command("threshold", 0).reason == "malformed"
    bench.command("threshold", 0.1)
    bench.reload()
    status = bench.check_all()
    assert (status.stop_reason, status.decision, status.checks < 120) == ("decided", "above", True)
    assert bench.sample.count.games.audit() == ([], 0)
    bench.command("threshold", 0.3)
    assert bench.status.decision_text.endswith("cannot go on.")


def test_the_next_window_aims_at_the_new_threshold():
    changed, plain = (Bench(checks=300, window="1d", threshold=line, until_decided=True) for line in (0.5, 0.05))
    changed.command("threshold", 0.05)
    ours, theirs = (label(bench, queue(400, 0)) for bench in (changed, plain))
    assert (ours.checks, ours.high) == (theirs.checks, 0.05)
    changed.reload()


@pytest.mark.parametrize("size", [1, 2])
def test_a_segment_of_an_item_or_two_a_window_is_no_surer_than_its_labels(size):
    bench = Bench(window="1d", checks=40, threshold=0.7)
    for day in range(5):
        items = [f"{day}-{n} tiny" for n in range(size)] + [f"{day}-{n} large" for n in range(20)]
        label(bench, items, lambda item: item.split()[1], lambda item: "y" if "tiny" in item else "n")
    part = {part.segment: part for part in trend_of(bench.windows, bench.settings, 0.7).segments}["tiny"]
    assert (part.estimate, part.decision) == (pytest.approx(1), "undecided")
    assert part.low == pytest.approx(0.025 ** (1 / (5 * size)) - 0.1, abs=0.12)
