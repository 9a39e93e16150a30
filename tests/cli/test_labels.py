"""Classes, grades and comparisons through the commands."""

import csv
import json

import numpy as np
import pytest

import streamest
from streamest.errors import InvalidInput
from streamest.offline.panel import exact_interval
from tests.support.memory import allowed_misses, codes

LABELS = ["=cmd", "N/A", "Größe"]


def write(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def fill(path, answer):
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    write(path, header, [[answer(int(row[header.index("item")])), *row[1:]] for row in rows])


def test_labels_stay_text_from_a_sheet_to_the_export_the_report_and_another_estimate(cli, as_json, tmp_path):
    sheet, items = tmp_path / "sheet.csv", write(tmp_path / "items.csv", ["item"], [[n] for n in range(90)])
    as_json("create", "s", "--checks", 60, "--labels", ",".join(LABELS), "--question", "Which <kind>?")
    as_json("enroll", "s", items), as_json("start", "s")
    assert "Write '=cmd', 'N/A', 'Größe' or skip" in cli("hand-out", "s", sheet, "--expert")[1]
    fill(sheet, lambda _: "yes")
    assert "'yes' is not one of '=cmd'" in cli("hand-in", "s", sheet)[2]
    fill(sheet, lambda n: ["'=CMD", "n/a", "GRÖSSE"][n % 3])
    status = as_json("hand-in", "s", sheet)["status"]
    assert [each["label"] for each in status["classes"]] == LABELS
    assert all(each["low"] < 1 / 3 < each["high"] for each in status["classes"])
    assert "class N/A" in cli("status", "s")[1]
    assert as_json("verify", "s")["ok"]
    as_json("report", "s", page := tmp_path / "r.html"), as_json("export", "s", export := tmp_path / "export.csv")
    assert ("Which &lt;kind&gt;?" in page.read_text(), "class Größe" in page.read_text()) == (True, True)
    assert '"\'=cmd"' in export.read_text(encoding="utf-8")
    votes = write(tmp_path / "votes.csv", ["item", "vote"], [[n, LABELS[n % 3]] for n in range(90)])
    again = as_json("estimate", votes, "--truth", export, "--labels", ",".join(LABELS))
    assert (again["checks"], again["quality"]["accuracy"]["estimate"]) == (60, 1)
    assert "give the --labels" in cli("estimate", votes, "--truth", export, "--positive", "=cmd")[2]


def graded(seed, size=600, known=100):
    random = np.random.default_rng(seed)
    truth = random.choice(5, size, p=[0.1, 0.1, 0.2, 0.3, 0.3]) + 1
    votes = (truth - random.choice([0, 0, 1], size)).clip(1, 5).tolist()
    return [{"item": n, "vote": votes[n], "truth": int(truth[n]) if n < known else None} for n in range(size)]


def mean_grades(runs):
    return [streamest.estimate(graded(seed), scale=(1, 5), truth_column="truth") for seed in range(runs)]


@pytest.mark.long
@pytest.mark.longest
def test_a_mean_grade_from_a_file_holds(sized):
    found = mean_grades(sized(200, 400))
    assert sum(not each.mean.low <= 3.6 <= each.mean.high for each in found) <= allowed_misses(len(found))


def test_a_mean_grade_from_a_file_gains_from_a_harsh_judge(sized):
    found = mean_grades(sized(12, 400))
    # The normal interval of the 100 true labels alone, which is narrower than any exact one.
    assert np.mean([each.mean.high - each.mean.low for each in found]) < 0.8 * 2 * 1.96 * (1.64 / 100) ** 0.5
    assert np.mean([each.mean.estimate for each in found]) == pytest.approx(3.6, abs=4 * 0.07 / len(found) ** 0.5)
    assert found[0].estimate == pytest.approx((found[0].mean.estimate - 1) / 4)


def test_labels_that_were_chosen_by_their_grade_are_found_out():
    rows = [row | {"truth": row["truth"] if row["vote"] < 3 else None} for row in graded(0, known=600)]
    found = streamest.estimate(rows, scale=(1, 5), truth_column="truth")
    assert (codes(found), found.mean.low < 3.6 < found.mean.high) == (["assumptions"], True)


def test_a_files_panel_takes_the_mean_over_all_panels_and_bounds_what_is_undecided():
    def shares(*ballots, **options):
        rows = [{"item": n, "vote": vote} for n, ballot in enumerate(ballots) for vote in ballot]
        found = streamest.estimate(rows, labels="a,b,c", panel=3, finite=True, **options)
        return [(each.low, each.high) for each in found.classes]

    assert shares("aabc") == [pytest.approx((share, share)) for share in (2 / 3, 1 / 6, 1 / 6)]
    assert shares("aa", "ab") == [(0.5, 1), (0, 0.5), (0, 0.5)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scale": (1, 5)}, "not for the crowd.*truth=.*panel="), ({"scale": (2, 5), "panel": 1}, "row .*from 2 to 5")],
)
def test_a_file_is_refused_with_the_cause(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        streamest.estimate(graded(0), vote_column="vote", **options)


def test_a_replay_with_a_scale(as_json, tmp_path):
    file = write(tmp_path / "g.csv", ["item", "vote", "truth"], [row.values() for row in graded(0, 300, 300)])
    found = as_json("replay", file, "--truth-column", "truth", "--scale", "1:5", "--budget", 200, "--checks", 50)
    assert found["mean"]["low"] < 1 + 4 * found["truth"] < found["mean"]["high"]
    assert (len(found["classes"]), found["consensus"]) == (5, None)


@pytest.fixture
def sides(tmp_path):
    """B mends 60 of A's 300 failures and breaks none. The judge fails 90 of B's good answers. B's rows are reversed."""
    a = [[n, int(n % 10 > 2), int(n % 10 > 2) if n < 400 else ""] for n in range(1000)]
    good = [n % 10 > 2 or n % 50 in (0, 1, 2) for n in range(1000)]
    b = [[n, int(good[n] and n % 11 != 5), int(good[n]) if n < 400 else ""] for n in reversed(range(1000))]
    return [write(tmp_path / f"{name}.csv", ["item", "vote", "truth"], rows) for name, rows in (("a", a), ("b", b))]


def test_two_files_are_paired_by_item_with_or_without_true_labels(cli, as_json, sides):
    judged, true = as_json("compare", *sides), as_json("compare", *sides, "--truth-column", "truth")
    assert (judged["estimate"] < 0, judged["target"], judged["paired"]) == (True, "panel", True)
    assert (judged["a"]["low"], judged["a"]["high"]) == pytest.approx(exact_interval(700, 1000, 0.95), abs=1e-4)
    assert 0 < true["low"] < 0.06 < true["high"]
    # The two intervals apart would say less of the difference.
    assert true["low"] > true["b"]["low"] - true["a"]["high"] + 0.005
    assert true["b"]["estimate"] - true["a"]["estimate"] == pytest.approx(true["estimate"])
    gates = ("--expect", "above"), ("--expect", "below"), ("--expect", "above", "--threshold", "6%")
    assert [cli("compare", *sides, "--truth-column", "truth", *gate)[0] for gate in gates] == [0, 1, 3]
    same = as_json("compare", sides[0], sides[0], "--finite")
    assert (same["low"], same["high"], same["decision"]) == (0, 0, "undecided")


def test_two_finished_studies_are_said_to_be_unpaired(cli, as_json):
    for name, share in (("a", 2), ("b", 6)):
        streamest.measure([n % 10 < share for n in range(300)], expert=bool, checks=60, name=name)
    found = as_json("compare", "a", "b")
    assert (found["paired"], found["decision"], found["warnings"][0]["code"]) == (False, "above", "unpaired")
    assert found["low"] < 0.4 < found["high"]
    assert found["b"] == {name: json.loads(cli("status", "b", "--json")[1])[name] for name in found["b"]}
    as_json("create", "c", "--checks", 9)
    assert "has not finished" in cli("compare", "a", "c")[2]
