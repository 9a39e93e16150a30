"""The checks of a study that stopped once decided, as true labels."""

import csv

import pytest

import streamest
from tests.support.memory import codes
from tests.support.processes import run, run_json

VOTES = [{"item": n, "vote": n % 10 == 0} for n in range(300)]


def rows_in(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [*csv.DictReader(file)]


def save(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader(), writer.writerows(rows)
    return path


@pytest.mark.parametrize("deciding", [True, False])
def test_an_export_tells_of_a_decision_that_withdrew_nothing(redis, tmp_path, monkeypatch, deciding):
    monkeypatch.setenv("STREAMEST_REDIS", redis.url)
    run_json("create", "s", "--checks", 30, "--threshold", 0.7, *(["--until-decided"] if deciding else []))
    run_json("enroll", "s", save(tmp_path / "items.csv", [{"item": n} for n in range(300)])), run_json("start", "s")
    run("hand-out", "s", sheet := tmp_path / "sheet.csv", "--expert")
    answered = [row | {next(iter(row)): "no" if int(row["item"]) % 10 else "yes"} for row in rows_in(sheet)]
    status = run_json("hand-in", "s", save(sheet, answered))["status"]
    assert (status["stop_reason"] == "decided", status["items_withdrawn"]) == (deciding, 0)
    for kind in ("csv", "jsonl", "xlsx"):
        run_json("export", "s", export := tmp_path / f"s.{kind}")
        assert ("stopped" in codes(streamest.estimate(VOTES, truth=export))) == deciding


def test_withdrawn_checks_widen_nothing_in_a_result_its_answers_or_an_export_of_any_release(redis, tmp_path):
    options = {"checks": 100, "threshold": 0.6, "until_decided": True, "name": "s", "redis": redis.url}
    first = streamest.measure(range(300), expert=lambda n: n % 10 == 0, **options)
    run_json("export", "s", export := tmp_path / "s.csv", "--redis", redis.url)
    assert any((row["state"], row["verdict"]) == ("withdrawn", "x") for row in rows_in(export))
    earlier = [{name: cell for name, cell in row.items() if name != "stop_reason"} for row in rows_in(export)]
    narrow = streamest.estimate(VOTES, truth=first, unanswered="ignore")
    for truth in (first, first.answers, export, save(tmp_path / "earlier.csv", earlier)):
        found = streamest.estimate(VOTES, truth=truth, threshold=0.6)
        assert (found.low, found.high) == pytest.approx((narrow.low, narrow.high))
        assert {"stopped", "unanswered"} & {*codes(found)} == {"stopped"}
