"""What a log says of its run: its reducers and figures, how it ended, its clusters, and DeepEval's repeats."""

import json
import zipfile

import pytest

import streamest
from streamest.errors import InvalidInput
from streamest.offline.panel import exact_interval
from tests.support.memory import codes
from tests.support.processes import run, run_json

# Ten items each, with 4, 3, 2, 1 and 0 right answers.
GRADES = [grades for grades in ("CCCC", "ICCC", "CIIC", "CIII", "IIII") for _ in range(10)]


def samples_of(grades):
    """A dash is a try that never ran, and E one that ended in an error. The last epoch is written first."""
    return [
        {"id": n, "epoch": epoch, "metadata": {"kind": "ab"[n % 2], "shelf": n % 5}}
        | ({"error": {"message": "x"}} if grade == "E" else {"scores": {"judge": {"value": grade}}})
        for n, own in enumerate(grades)
        for epoch, grade in reversed([*enumerate(own, 1)])
        if grade != "-"
    ]


def score(value, reducer=None, metric="accuracy"):
    metrics = {"stderr": {"name": "stderr", "value": 0.01}, metric: {"name": metric, "value": value, "params": {}}}
    return {"name": "judge", "scorer": "judge", "reducer": reducer, "metrics": metrics}


@pytest.fixture(params=["json", "eval"])
def log(request, tmp_path):
    def written(grades=GRADES, reducers=None, scores=None, status="success", config=None, headline=None, **spec):
        config = {"epochs": len(grades[0]), "epochs_reducer": reducers} | (config or {})
        spec = {
            "task_id": "t",
            "dataset": {"samples": 999, "sample_ids": [*range(len(grades))]},
            "config": config,
        } | spec
        header = {"status": status, "eval": spec, "results": scores and {"scores": scores, "headline": headline}}
        path, samples = tmp_path / f"log.{request.param}", samples_of(grades)
        if request.param == "json":
            path.write_text(json.dumps(header | {"samples": samples}))
            return path
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("_journal/start.json", json.dumps({"eval": spec}))
            for sample in samples:
                archive.writestr(f"samples/{sample['id']}_epoch_{sample['epoch']}.json", json.dumps(sample))
            if status != "started":
                archive.writestr("header.json", json.dumps(header))
        return path

    return written


def said(found):
    return " ".join(notice.message for notice in found.warnings)


@pytest.mark.parametrize(
    ("reducer", "share", "words"),
    [
        ("mean", 0.5, "the mean over"),
        ("median", 0.5, "the median"),
        ("mode", 0.6, "the commonest"),
        ("majority", 0.5, "most of"),
        ("max", 0.8, "any of their"),
        ("min", 0.2, "all of their"),
        ("at_least_3", 0.4, "at least 3"),
        ("pass_at_2", (1 + 1 + 5 / 6 + 1 / 2) / 5, "any of 2"),
        ("pass_k_2", (1 + 1 / 2 + 1 / 6) / 5, "all of 2"),
    ],
)
def test_the_headline_is_that_of_the_reducer_and_says_so(log, reducer, share, words):
    for scores in (None, [score(share, reducer)]):
        found = streamest.estimate(log(reducers=[reducer], scores=scores))
        assert (found.estimate, words in found.about, "reading" in codes(found)) == (pytest.approx(share), True, False)
        assert (found.votes, found.yes_votes, found.items_counted, found.items_unanswered) == (200, 100, 50, 0)


def test_the_interval_is_over_the_items_that_have_a_score(log):
    for reducer, yes, items in (("at_least_4", 10, 50), ("majority", 20, 40)):
        found = streamest.estimate(log(reducers=[reducer]))
        assert (found.low, found.high) == pytest.approx(exact_interval(yes, items, 0.95), abs=0.002)
    assert "10 items make no score" in said(found)


def test_of_several_reducers_the_headline_counts_and_the_others_are_named(log):
    scores = [score(0.8, "max"), score(0.2, "min")]
    found = streamest.estimate(log(reducers=["max", "min"], scores=scores))
    assert (found.estimate, "not by 'min' (20.00%)" in found.notes[-1]) == (0.8, True)
    headline = {"score": "judge", "reducer": "min", "metric": "accuracy"}
    assert streamest.estimate(log(reducers=["max", "min"], scores=scores, headline=headline)).estimate == 0.2


def test_part_credit_goes_by_the_reducer_too_and_unlike_scores_do_not_vote_together(log):
    found = streamest.estimate(log(["IPI", "CIP"] * 10, ["max"], [score(0.75, "max")]))
    assert (found.estimate, found.part_credit.estimate) == (0.5, 0.75)
    assert "is 75.00%. That gives part credit" in said(found)
    assert streamest.estimate(log(["IPNCC", "IICNN"] * 10, ["mode"])).estimate == 0.5


@pytest.mark.parametrize(
    ("reducer", "stated", "options", "share", "words"),
    [
        (
            "first",
            score(0.6, "first"),
            {},
            0.5,
            "is 60.00%. Here the mean over tries stands in for the reducer 'first'",
        ),
        ("first", None, {}, 0.5, "the reducer 'first'"),
        ("mean", score(0.25, metric="harsh"), {}, 0.5, "its 'harsh' is 25.00%"),
        ("mean", score(7, metric="total"), {}, 0.5, "its 'total' is 7."),
        ("max", score(0.8, "max"), {"where": ["id=0", "id=1", "id=2", "id=49"]}, 0.75, "80.00%. Here --where"),
        ("at_least_4", score(0.2, "at_least_4"), {"where": "epoch=1"}, 0.6, "stands in for the reducer"),
        ("min", None, {"positive": "I"}, 0.2, "--positive"),
        ("max", score(0.8, "max"), {"item_column": ["id", "epoch"]}, 0.5, "is 80.00%"),
        ("max", score(0.8, "max"), {"panel": 3}, 0.5, "is 80.00%"),
    ],
)
def test_another_figure_than_the_tools_says_so(log, reducer, stated, options, share, words):
    found = streamest.estimate(log(reducers=[reducer], scores=stated and [stated]), **options)
    assert found.estimate == pytest.approx(share)
    assert ("not Inspect's own" in said(found), words in said(found)) == (True, True)
    assert "at least" not in found.about


def test_grouped_metrics(log):
    def grouped(values, **params):
        params |= {"metric": {"name": "accuracy"}, "group_key": "kind"}
        metrics = {name: {"name": name, "value": value, "params": params} for name, value in values.items()}
        return log(["C", "I", "C", "I", "C"], scores=[{"name": "judge", "metrics": metrics}])

    each = {"a": 1.0, "b": 0.0}
    assert "Inspect's" not in said(streamest.estimate(grouped(each | {"all": 0.6})))
    assert "groups' figures by 'metadata.kind' is 50.00%" in said(
        streamest.estimate(grouped(each | {"all": 0.5}, all="groups"))
    )
    path = grouped(each, all=False)
    assert "one for each 'metadata.kind'" in said(streamest.estimate(path))
    found = streamest.estimate(path, where="metadata.kind=a")
    assert (found.estimate, "Inspect's" in said(found)) == (1, False)


@pytest.mark.parametrize(
    ("status", "words"),
    [("cancelled", "was cancelled"), ("error", "failed"), ("started", "still going"), ("success", "The log lacks")],
)
def test_a_gate_does_not_pass_on_part_of_a_run(log, status, words):
    gate = "--threshold", 0.7, "--expect", "above"
    assert run("estimate", log(["C"] * 40), *gate).returncode == 0
    path = log(["C"] * 40 + ["-"] * 60, status=status)
    found = streamest.estimate(path, threshold=0.7, finite=True)
    assert (found.items_counted, found.items_unanswered, found.low, found.high) == (40, 60, 0.4, 1)
    assert (words in said(found), "60 of the 100 tries" in said(found)) == (True, True)
    assert run("estimate", path, *gate).returncode != 0


@pytest.mark.parametrize(
    ("reducer", "share", "low", "high"),
    [("mean", 0.75, 0.375, 0.875), ("max", 1, 1, 1), ("min", 0.5, 0, 0.5), ("at_least_3", 0, 0, 1)],
)
def test_missing_epochs_count_against_both_ends_of_a_decision(log, reducer, share, low, high):
    path = log(["CC--", "CIE-"] * 10, [reducer], status="cancelled")
    found = streamest.estimate(path, threshold=0.6, finite=True)
    assert (found.estimate, found.low, found.high) == pytest.approx((share, low, high))
    assert streamest.estimate(path).estimate == share
    assert streamest.estimate(path, unanswered="no").estimate == low
    assert "Some tries are missing for 20 items" in said(found)


def test_a_run_that_ended_after_one_epoch_has_no_figure_for_two_tries(log):
    path = log(["C-"] * 20, ["pass_k_2"], status="error")
    assert run_json("estimate", path)["estimate"] is None
    assert "There is no estimate" in run("estimate", path).stdout
    found = streamest.estimate(path, threshold=0.5)
    assert (found.low, found.high, found.decision) == (0, 1, "undecided")


@pytest.mark.parametrize(
    ("config", "unanswered"),
    [({}, 90), ({"limit": 25}, 15), ({"limit": 500}, 90), ({"limit": [80, 120]}, 10), ({"sample_id": [*range(12)]}, 2)],
)
def test_a_log_that_lists_no_ids_goes_by_its_limit(log, config, unanswered):
    path = log(["CI"] * 10, status="cancelled", config=config, dataset={"samples": 100})
    assert streamest.estimate(path).items_unanswered == unanswered


@pytest.mark.parametrize(
    ("options", "counted", "unanswered"),
    [
        ({"where": "metadata.kind=a"}, 10, 5),
        ({"where": ["id=0", "id=1", "id=2", "id=24"]}, 3, 1),
        ({"where": "epoch=1"}, 20, 5),
        ({"where": "epoch=2"}, 10, 15),
        ({"where": ["epoch=2", "metadata.kind=a"]}, 5, 15),
        ({"item_column": ["id", "epoch"]}, 30, 20),
    ],
)
def test_only_what_might_have_been_chosen_is_unanswered(log, options, counted, unanswered):
    found = streamest.estimate(log(["CI"] * 10 + ["C-"] * 10 + ["--"] * 5, status="cancelled"), **options)
    assert (found.items_counted, found.items_unanswered) == (counted, unanswered)


CLUSTERED = {"name": "inspect_ai/stderr", "options": {"cluster": "shelf"}}
NESTED = {"name": "grouped", "options": {"metric": {"name": "stderr", "params": {"cluster": "shelf"}}}}


@pytest.mark.parametrize(
    "declared",
    [
        {"scorers": [{"name": "judge", "metrics": [CLUSTERED]}]},
        {"scorers": [{"name": "judge", "metrics": {"part": [NESTED]}}]},
        {"metrics": [CLUSTERED]},
        {"scores": [{"name": "judge", "metrics": {"stderr": {"value": 0.2, "params": {"cluster": "shelf"}}}}]},
    ],
)
def test_a_declared_cluster_is_used_though_nothing_else_shows_it(log, declared):
    grades = [*"CCIII"] * 20
    plain = streamest.estimate(log(grades))
    assert (plain.cluster_column, "clusters" in codes(plain)) == (None, False)
    found = streamest.estimate(path := log(grades, **declared))
    assert (found.cluster_column, found.clusters, "log declares" in " ".join(found.notes)) == (
        "metadata.shelf",
        5,
        True,
    )
    assert (found.low, found.high) == pytest.approx(exact_interval(2, 5, 0.95), abs=0.01)
    assert streamest.estimate(path, cluster_column="none") == plain


def test_a_comparison_goes_by_each_logs_reducer(log):
    first = log(reducers=["at_least_4"])
    first, second = first.rename(first.with_stem("first")), log(reducers=["max"])
    found = run_json("compare", first, second)
    assert (found["a"]["estimate"], found["b"]["estimate"], found["estimate"]) == pytest.approx((0.2, 0.8, 0.6))
    assert [notice["code"] for notice in found["warnings"]] == ["targets"]
    assert "not by Inspect's reducer" in run_json("compare", first, second, "--panel", "3")["warnings"][-1]["message"]


def test_a_comparison_is_not_won_on_the_tries_that_a_run_never_made(log):
    first = log(["CCII"] * 60)
    first, second = first.rename(first.with_stem("first")), log(["CC--"] * 60, status="cancelled")
    found = run_json("compare", first, second)
    assert (found["decision"], found["b"]["low"] < 0.5) == ("undecided", True)
    assert "B: The run was cancelled" in " ".join(notice["message"] for notice in found["warnings"])
    assert run_json("compare", first, second, "--unanswered", "ignore")["decision"] == "above"


def test_a_comparison_says_that_it_gives_no_part_credit(log):
    path = log(["P", "I"] * 10, scores=[score(0.25)])
    assert "A: This figure is not Inspect's own" in run_json("compare", path, path)["warnings"][0]["message"]


def test_samples_that_never_ran_and_have_no_id_count_once_in_a_comparison(log):
    first = log(["C", "I"] * 20, dataset={"samples": 40})
    first, second = (
        first.rename(first.with_stem("first")),
        log(["C", "I"] * 5, dataset={"samples": 40}, status="cancelled"),
    )
    assert "30 of 40 items have no answer" in run_json("compare", first, second)["warnings"][0]["message"]


def test_whole_numbers_may_have_a_point(log):
    found = streamest.estimate(log(reducers=["max"], config={"epochs": 4.0}))
    assert (found.estimate, found.warnings) == (0.8, [])


def test_a_bad_header_and_a_log_without_samples_are_named(log):
    for config, cause in (({"epochs": "many"}, "header is not as Inspect"), ({"epochs": 10**9}, "plans over")):
        with pytest.raises(InvalidInput, match=cause):
            streamest.estimate(log(config=config))
    with pytest.raises(InvalidInput, match="without samples"):
        streamest.estimate(log(["-"], status="cancelled"))


def deepeval(tmp_path, cases):
    rows = [{"name": name, "input": text, "success": success, "metricsData": []} for name, text, success in cases]
    passed = sum(row["success"] for row in rows)
    totals = {"testPassed": passed, "testFailed": len(rows) - passed}
    (path := tmp_path / "run.json").write_text(json.dumps({"testRunData": {"testCases": rows} | totals}))
    return streamest.estimate(path)


def test_deepevals_repeats_are_tries_of_one_item(tmp_path):
    names = ["test_alone[", *(f"test_it[case{n}-" for n in range(19))]
    cases = [(f"{name}{step}-3]", "same", n < 5) for n, name in enumerate(names) for step in (1, 2, 3)]
    found = deepeval(tmp_path, cases)
    assert (found.votes, found.items_counted, found.estimate, found.warnings) == (60, 20, 0.25, [])
    assert (found.low, found.high) == pytest.approx(exact_interval(5, 20, 0.95), abs=0.002)
    cut = deepeval(tmp_path, cases[:-2])
    assert (cut.items_counted, cut.estimate, "its pass rate is 25.86%" in said(cut)) == (20, 0.25, True)


def test_parameters_that_look_like_repeats_stay_items(tmp_path):
    cases = [(f"test_range[{low}-9]", "same", low < 3) for low in range(1, 7)]
    cases += [(f"test_sum[{step}-2]", f"{step} + 2", False) for step in (1, 2)]
    found = deepeval(tmp_path, cases)
    assert (found.items_counted, found.estimate) == (8, 0.25)
