"""From a delivered file to a decision and a report."""

import csv
import json
import re
import shlex

import pytest

import streamest
from streamest.offline.panel import finite_interval
from tests.support.processes import example

PAGE = "docs/decisions.md"


def run_lines(cli, script):
    return [cli(*shlex.split(line)[1:]) for line in script.splitlines()]


def test_the_manuals_example(cli, redis, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STREAMEST_REDIS", redis.url)
    rows = (f"d{n},{'<script>wrong</script>' if n % 50 == 7 else 'fine'} {n}\n" for n in range(2, 801))
    (tmp_path / "delivery.csv").write_text(example(PAGE, "csv") + "".join(rows))
    assert [code for code, _, _ in run_lines(cli, example(PAGE, "sh"))] == [0, 0, 0]
    assert [cli("status", "delivery", "--expect", side)[0] for side in ("below", "above")] == [3, 3]
    sizes, wrong, said = [], 0, ""
    while "Below the threshold of 5%" not in said:
        run_lines(cli, example(PAGE, "sh", 1))
        with open("round.csv", encoding="utf-8-sig", newline="") as file:
            rows = [row | {"vote": "yes" if "wrong" in row["payload"] else "no"} for row in csv.DictReader(file)]
        with open("round.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        [(_, said, _)] = run_lines(cli, example(PAGE, "sh", 2))
        assert f"Took {len(rows)} answers.\n" in said
        sizes, wrong = [*sizes, len(rows)], wrong + sum(row["vote"] == "yes" for row in rows)
        assert len(sizes) < 9
    assert [code for code, _, _ in run_lines(cli, example(PAGE, "sh", 3))] == [0, 0]
    code, printed, _ = cli("status", "delivery", "--expect", "above", "--json")
    status = json.loads(printed)
    assert (code, status["stop_reason"], status["checks"], status["items_labeled"]) == (1, "decided", *[sum(sizes)] * 2)
    assert status["low"] <= 16 / 800 <= status["high"] <= 0.05
    assert cli("verify", "delivery")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert [text in page for text in ("Is this label wrong?", status["decision_text"], "<script")] == [
        True,
        True,
        False,
    ]
    assert page.count("&lt;script&gt;wrong") == wrong > 0
    simulation = example("docs/planning.md", "sh", 4)
    assert "--finite" in simulation
    assert run_lines(cli, simulation.replace("--runs 5", "--runs 1"))[0][0] == 0


def test_the_manuals_call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example(PAGE, "python"), names := {})
    assert capsys.readouterr().out == "below\n"
    found = names["found"]
    assert str(found).startswith("Below the threshold of 5%. It took")
    assert found.checks - found.verdicts <= 3
    listed = re.findall(r"id: (\d+)\nwrong: True", (tmp_path / "report.html").read_text())
    assert {int(number) % 50 for number in listed} == {0}
    with pytest.raises(streamest.errors.InvalidInput, match=r"does not end in \.html"):
        found.report("delivery.csv")


@pytest.mark.parametrize("options", ["--budget 3000 --max-votes 5", "--budget 900 --panel 3 --finite"])
def test_a_replay_stops_once_decided_and_can_be_verified_exported_and_reported(cli, as_json, redis, tmp_path, options):
    votes = "".join(f"{n},{voter},{int(n % 3 == 0)}\n" for n in range(600) for voter in "abcde")
    (tmp_path / "votes.csv").write_text("item,voter,vote\n" + votes)
    place = "--redis", redis.url
    asked = *options.split(), "--threshold", "10%", "--until-decided", "--study", "s"
    status = as_json("replay", tmp_path / "votes.csv", *asked, *place)
    assert (status["decision"], status["stop_reason"]) == ("above", "decided")
    assert as_json("verify", "s", *place)["differences"] == []
    rows = as_json("export", "s", *place)["items"]
    assert sum(row["state"] == "withdrawn" and not row["counted"] for row in rows) == status["items_withdrawn"] > 0
    assert 0 < as_json("report", "s", tmp_path / "s.html", *place)["positives"] < status["items_counted"]


@pytest.fixture
def labeled(tmp_path):
    """A file of 800 items, of which so many have a true label, one in fifty of those a yes."""

    def written(labels):
        rows = (f"{n},0,{int(n % 50 == 0) if n < labels else ''}\n" for n in range(800))
        (path := tmp_path / "batch.csv").write_text("item,vote,truth\n" + "".join(rows))
        return "estimate", path, "--truth-column", "truth"

    return written


def test_estimate_gates_on_its_decision(cli, as_json, labeled):
    for labels, codes in ((50, [3, 3]), (400, [0, 1])):
        assert [cli(*labeled(labels), "--threshold", "5%", "--expect", side)[0] for side in ("below", "above")] == codes
    assert cli(*labeled(50), "--expect", "below")[0] == 2
    more = as_json(*labeled(100), "--threshold", "0.05")["labels_to_decide"]
    assert [as_json(*labeled(100 + n), "--threshold", "0.05")["decision"] for n in (more // 3, 2 * more)] == [
        "undecided",
        "below",
    ]


def test_estimate_measures_the_files_own_items(cli, as_json, labeled):
    found, whole = (as_json(*labeled(labels), "--finite") for labels in (400, 800))
    assert (found["low"], found["high"], found["hints"]) == (*finite_interval(8, 400, 800, 0.95), [])
    assert (whole["low"], whole["estimate"], whole["high"]) == (0.02, 0.02, 0.02)
    assert "--finite" in as_json(*labeled(400))["hints"][0]
    assert "labels that are certain" in cli(*labeled(400)[:2], "--finite")[2]


def test_plan_and_simulate_say_how_likely_a_decision_is(as_json):
    asked = "--threshold", "5%", "--until-decided", "--checks", 300
    by_share = {row["share"]: row for row in as_json("plan", *asked)["prospects"]}
    assert by_share[0]["checks"] < by_share[0.01]["checks"] < by_share[0.036]["checks"] < 300
    assert by_share[0]["decisions"]["below"] > 0.99 > 0.5 > by_share[0.036]["decisions"]["below"]
    decisions = as_json("simulate", *asked, "--prevalence", 0.3, "--runs", 4)["decisions"]
    assert decisions == {"below": 0, "above": 1, "undecided": 0}


def test_a_plan_spends_no_more_checks_than_its_width_needs(as_json):
    found = as_json("plan", "--prevalence", 0.1, "--checks", 800, "--half-width", 0.03)
    assert 400 < found["checks"] < 550
    assert 0.029 < found["half_width"] <= 0.03
