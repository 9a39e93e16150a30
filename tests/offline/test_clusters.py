"""Rows that come in clusters."""

import numpy as np
import pytest

import streamest
from benchmarks.clusters import answers, setting, winners
from streamest.errors import InvalidInput
from streamest.offline.clusters import agreement
from streamest.offline.panel import exact_interval
from tests.support.memory import allowed_misses, codes
from tests.support.processes import run_json, shared

BY_CHAT = pytest.approx(exact_interval(12, 30, 0.95), abs=0.003)
BY_ROW = pytest.approx(exact_interval(96, 240, 0.95), abs=0.003)


def chats(column, together=True):
    """There are thirty of eight turns, and two in five of the turns are positive."""
    return [
        {"item": f"turn {n}", column: f"c{n // 8}", "vote": "yes" if (n // 8 if together else n) % 5 < 2 else "no"}
        for n in range(240)
    ]


def test_clusters_that_agree_wholly_count_as_one_item_each():
    found = streamest.estimate(chats("shelf"), panel=1, cluster_column="shelf")
    assert (found.low, found.high) == BY_CHAT
    assert (found.estimate, found.clusters, found.warnings) == (pytest.approx(0.4), 30, [])


def test_a_column_that_is_named_like_a_cluster_is_used_if_its_rows_agree():
    found = streamest.estimate(chats("conversation_id"), panel=1)
    assert (found.low, found.high) == BY_CHAT
    assert "30 clusters of 'conversation_id'" in found.notes[-1]
    for rows, given in (chats("conversation_id", False), None), (chats("conversation_id"), "none"):
        plain = streamest.estimate(rows, panel=1, cluster_column=given)
        assert (plain.low, plain.high) == BY_ROW
        assert (plain.cluster_column, plain.warnings) == (None, [])


def test_any_other_column_whose_rows_agree_draws_a_warning_with_the_wider_interval():
    found, wider = (streamest.estimate(chats("shelf"), panel=1, cluster_column=own) for own in (None, "shelf"))
    assert (found.low, found.high) == BY_ROW
    assert codes(found) == ["clusters"]
    assert f"{wider.low:.2%} to {wider.high:.2%}" in found.warnings[0].message


def test_a_finite_batch_has_no_error_from_its_clusters_in_any_figure():
    found = streamest.estimate(chats("conversation_id"), panel=1, finite=True)
    assert (found.low, found.high, found.majority_low, found.majority_high) == pytest.approx((0.4,) * 4)


def test_rows_need_no_id_of_their_own(tmp_path):
    path = tmp_path / "turns.csv"
    path.write_text("chat_id,passed\n" + "".join(f"{row['chat']},{row['vote']}\n" for row in chats("chat")))
    found = run_json("estimate", path, "--panel", "1", "--cluster-column", "chat_id")
    assert (found["items_counted"], found["clusters"]) == (240, 30)
    assert (found["low"], found["high"]) == BY_CHAT


def test_rows_without_ids_are_not_paired_in_a_cluster_that_lacks_one(tmp_path):
    lines = ["chat_id,passed", *(f"{row['chat']},{row['vote']}" for row in chats("chat", False))]
    (a := tmp_path / "a.csv").write_text("\n".join(lines))
    (b := tmp_path / "b.csv").write_text("\n".join(lines[:1] + lines[2:]))
    found = run_json("compare", a, b, "--cluster-column", "chat_id", "--unanswered", "ignore")
    assert (found["items_counted"], found["estimate"]) == (232, 0)


def test_a_few_clusters_and_cells_without_one_draw_a_warning():
    rows = chats("conversation_id")
    few = streamest.estimate([row | {"conversation_id": row["vote"] * 2} for row in rows], panel=1, vote_column="vote")
    loose = [row | {"conversation_id": "NA"} for row in rows[:16]] + rows[16:]
    found = streamest.estimate(loose, panel=1)
    assert (codes(few), codes(found), found.clusters) == (["clusters"], ["clusters"], 28 + 16)


def test_an_item_in_two_clusters_is_refused():
    rows = [{"item": n % 8, "shelf": n // 8, "voter": f"v{n}", "vote": "yes"} for n in range(80)]
    with pytest.raises(InvalidInput, match="is in two clusters of 'shelf'"):
        streamest.estimate(rows, panel=1, cluster_column="shelf")


def test_a_logs_declared_cluster_is_used():
    found = run_json("estimate", shared("reports/inspect_clusters.json"))
    assert (found["estimate"], found["low"], found["high"]) == pytest.approx((0.6, 0.262, 0.878), abs=0.001)


@pytest.mark.sampled(1)
@pytest.mark.parametrize("sizes", ["8 rows", "1 to 20 rows"])
@pytest.mark.parametrize("kind", ["compare", "estimate, a quarter with true labels", "estimate"])
def test_the_interval_holds_and_is_little_wider_than_the_cluster_robust_one(kind, sizes, sized):
    held, width, _ = setting(kind, sizes, 0.2, 0.3, runs := sized(100, 1000))
    assert round((1 - held) * runs) <= allowed_misses(runs)
    assert width <= 1.3


@pytest.mark.long
def test_of_two_equal_models_on_the_same_conversations_none_wins(sized):
    runs = sized(100, 1000)
    assert round(winners("named", runs)[0] * runs) <= allowed_misses(runs)
    assert round(winners("other", runs)[1] * runs) <= allowed_misses(runs)
    assert round(winners(None, runs)[0] * runs) > allowed_misses(runs)


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_independent_rows_seem_to_agree_no_more_often_than_the_level_says(share):
    random, cluster = np.random.default_rng(0), np.repeat(np.arange(100), 8)
    alarms = sum(agreement(1.0 * (random.random(800) < share), cluster).by_chance < 0.05 for _ in range(1000))
    assert alarms <= allowed_misses(1000, catches=0.1)
    assert agreement(1.0 * answers(random, cluster, 0.5, 0.3), cluster).effect == pytest.approx(1 + 7 * 0.3, rel=0.3)
