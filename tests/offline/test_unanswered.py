"""No gate passes on answers that are missing."""

import pytest

import streamest
from streamest.offline.panel import exact_interval
from tests.support.memory import codes
from tests.support.processes import run, run_json, shared

GATE = "--panel", "1", "--threshold", "0.9", "--expect", "above"


def written(path, **columns):
    rows = zip(range(10**6), *columns.values(), strict=False)
    path.write_text("\n".join(",".join(map(str, row)) for row in [("item", *columns), *rows]))
    return path


@pytest.fixture
def gated(tmp_path):
    return written(tmp_path / "gate.csv", vote=["yes"] * 59 + ["no"] + [""] * 40)


def test_unanswered_items_count_against_both_ends_of_a_decision(gated):
    found = streamest.estimate(gated, panel=1, threshold=0.9)
    assert (found.low, found.high) == pytest.approx(
        (exact_interval(59, 100, 0.95)[0], exact_interval(99, 100, 0.95)[1]), abs=1e-3
    )
    assert (found.estimate, found.decision, found.labels_to_decide) == (pytest.approx(59 / 60), "undecided", None)
    assert codes(found) == ["unanswered"]


@pytest.mark.parametrize(
    ("policy", "yeses", "items", "status"), [("ignore", 59, 60, 0), ("no", 59, 100, 1), ("yes", 99, 100, 0)]
)
def test_the_user_may_say_what_a_missing_answer_is(gated, policy, yeses, items, status):
    found = streamest.estimate(gated, panel=1, threshold=0.9, unanswered=policy)
    expected = yeses / items, *exact_interval(yeses, items, 0.95)
    assert (found.estimate, found.low, found.high) == pytest.approx(expected, abs=1e-3)
    assert run("estimate", gated, *GATE, "--unanswered", policy, check=False).returncode == status


def test_without_a_decision_they_are_left_out_with_a_warning(gated):
    found = streamest.estimate(gated, panel=1)
    assert (found.low, found.high) == pytest.approx(exact_interval(59, 60, 0.95), abs=1e-3)
    assert "59.00% to 99.00%" in found.warnings[0].message


def test_the_reported_gates_do_not_pass():
    a, b = shared("reports/dropped_a.csv"), shared("reports/dropped_b.csv")
    assert run("estimate", shared("reports/gate_missing.csv"), *GATE, check=False).returncode == 3
    assert run("compare", a, b, "--expect", "above", check=False).returncode == 3


def test_b_is_not_better_for_having_no_answer_where_it_fails(tmp_path):
    a = written(tmp_path / "a.csv", vote=["no"] * 60 + ["yes"] * 240)
    b = written(tmp_path / "b.csv", vote=["no"] * 3 + ["yes"] * 207 + [""] * 90)
    found = run_json("compare", a, b, "--finite")
    assert (found["low"], found["high"], found["decision"]) == (pytest.approx(-0.11), pytest.approx(0.19), "undecided")
    assert run_json("compare", a, b, "--unanswered", "ignore")["decision"] == "above"
    assert run_json("compare", a, b, "--unanswered", "no")["estimate"] == pytest.approx(-0.11)


def test_b_is_not_better_because_the_expert_skips_its_failures(tmp_path):
    true_a = ["no" if n % 10 < 3 else "yes" for n in range(1000)]
    true_b = ["no" if n % 10 > 6 else "yes" for n in range(1000)]
    skipping = ["" if label == "no" and n % 50 < 20 else label for n, label in enumerate(true_b)]
    a, b = (
        written(tmp_path / "a.csv", vote=true_a, truth=true_a),
        written(tmp_path / "b.csv", vote=true_b, truth=skipping),
    )
    found = run_json("compare", a, b, "--truth-column", "truth")
    assert found["low"] < 0 < found["high"]
    assert found["b"]["low"] < 0.7 < found["b"]["high"]
    assert "120 of 1,000 true labels were skipped" in found["warnings"][0]["message"]
