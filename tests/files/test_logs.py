"""The logs of evaluation tools, and the exports of Argilla and Potato, in the shapes that those tools write."""

import json
import sys

import pandas
import pytest

import streamest
from streamest.errors import InvalidInput
from streamest.files.tables import json_stream
from streamest.offline.panel import exact_interval
from tests.support.processes import run, run_json

if sys.version_info >= (3, 14):
    import zipfile
else:
    from backports.zstd import zipfile


def saved(path, document):
    lines = path.suffix == ".jsonl"
    path.write_text("\n".join(map(json.dumps, document)) if lines else json.dumps(document, indent=1))
    return path


def counts(found):
    return found.votes, found.yes_votes, found.items_counted


def tries(grades, **more):
    """Each of 60 items gets these grades, in turn."""
    return [
        {
            "id": n,
            "epoch": epoch,
            "events": [{"score": {"value": "C"}, "text": "x" * 50}] * 20,
            "scores": {"judge": {"value": grade, "answer": "Yes"}} | more,
        }
        for n in range(60)
        for epoch, grade in enumerate(grades[n % len(grades)], 1)
    ]


def inspect_log(path, samples, packing=None):
    if packing is None:
        return saved(path, {"version": 2, "status": "success", "eval": {"task_id": "t"}, "samples": samples})
    with zipfile.ZipFile(path, "w", packing) as archive:
        archive.writestr("header.json", "{}")
        for sample in samples:
            archive.writestr(f"samples/{sample['id']}_epoch_{sample['epoch']}.json", json.dumps(sample))
    return path


@pytest.mark.parametrize("packing", [None, zipfile.ZIP_DEFLATED, zipfile.ZIP_ZSTANDARD])
def test_inspect_gives_the_mean_over_tries_and_its_own_part_credit(tmp_path, packing):
    path = inspect_log(tmp_path / "log", tries(["CCI", "IIP", "C"]), packing)
    found = streamest.estimate(path)
    assert (counts(found), found.tries, found.target) == ((140, 60, 60), True, "panel")
    assert (found.estimate, found.part_credit.estimate) == (pytest.approx(5 / 9), pytest.approx(11 / 18))
    assert "mean over each" in " ".join(run("estimate", path).stdout.split())
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InvalidInput, match=r"mend it|export it again"):
        streamest.estimate(path)


def test_the_interval_is_by_item_so_tries_that_repeat_themselves_buy_nothing(tmp_path):
    found = streamest.estimate(inspect_log(tmp_path / "log", tries(["CCCC", "IIII", "IIII"])))
    assert (found.low, found.high) == pytest.approx(exact_interval(20, 60, 0.95), abs=0.002)


def test_a_log_and_its_samples_may_be_past_the_limit_of_a_record(tmp_path, monkeypatch):
    monkeypatch.setattr(json_stream, "LONGEST_ROW", 1000), monkeypatch.setattr(json_stream, "_READ", 200)
    assert counts(streamest.estimate(inspect_log(tmp_path / "log", tries(["C", "I"])))) == (60, 30, 60)


def test_several_scorers_are_listed_and_a_try_without_a_score_is_missing(tmp_path):
    samples = tries(["C", "I"], other={"value": {"safe": True}})
    samples[0] |= {"scores": {}, "error": {"message": "timeout"}}
    path = inspect_log(tmp_path / "log", samples)
    with pytest.raises(
        InvalidInput, match=r"'scores\.judge\.value' \('I' 30×, 'C' 29×\); 'scores\.other\.value\.safe'"
    ):
        streamest.estimate(path)
    for name in ("judge.value", "samples.scores.judge.value"):
        found = streamest.estimate(path, vote_column=name)
        assert (counts(found), found.items_unanswered) == ((59, 29, 59), 1)
    # What the log's table leaves out can still be named.
    assert (
        streamest.estimate(path, vote_column="events.score.value", item_column="samples.id", positive="C").votes == 1200
    )
    with pytest.raises(InvalidInput, match="without samples"):
        streamest.estimate(inspect_log(path, None))


def promptfoo_results():
    return [
        {
            "id": f"{model}{n}{again}",
            "provider": {"id": "echo", "label": model},
            "prompt": {"raw": f"Say {n}", "label": "Say {{n}}"},
            "promptIdx": column,
            "testIdx": 2 * n + again,
            "vars": {"n": n},
            "success": (success := n % 4 < 1 + 2 * column),
            "failureReason": 0 if success else 2 if n == 3 else 1,
        }
        for column, model in enumerate(["old", "new"])
        for n in range(40)
        for again in range(2)
    ]


@pytest.mark.parametrize("name", ["results.json", "results.jsonl"])
def test_promptfoos_providers_are_not_pooled_and_its_repeats_are_tries(tmp_path, name):
    results = promptfoo_results()
    path = saved(tmp_path / name, results if "jsonl" in name else {"evalId": "e", "results": {"results": results}})
    with pytest.raises(InvalidInput, match=r"'provider' holds 'old', 'new'.* streamest compare"):
        streamest.estimate(path)
    found = streamest.estimate(path, where="provider=old")
    assert (counts(found), "include 2 errors" in str(found)) == ((80, 20, 40), True)
    assert counts(streamest.estimate(path, where=["provider=old", "errored=false"])) == (78, 20, 39)
    compared = run_json("compare", path, path, "--where-a", "provider=old", "--where-b", "provider=new")
    assert (compared["estimate"], compared["decision"], compared["items_counted"]) == (0.5, "above", 40)


def test_deepeval_gives_its_passes_and_names_its_metrics(tmp_path):
    def case(n):
        metrics = [{"name": "Recall", "success": n % 2 == 0, "score": n / 20}, {"name": "Tone", "success": n % 3 == 0}]
        return {"name": "test_it", "input": f"q{n}", "success": n % 6 == 0, "metricsData": metrics}

    path = saved(tmp_path / "run.json", {"testRunData": {"testCases": [*map(case, range(18))], "testPassed": 3}})
    found = streamest.estimate(path)
    assert (counts(found), "'metrics.Tone.success'" in " ".join(found.notes)) == ((18, 3, 18), True)
    assert counts(streamest.estimate(path, vote_column="Tone.success")) == (18, 6, 18)
    assert counts(streamest.estimate(path, vote_column="Recall.score", positive=">=0.5")) == (18, 8, 18)


def test_lm_eval_asks_for_the_metric_and_the_filter(tmp_path):
    rows = [
        {"doc_id": n, "doc": {"label": 1}, "target": 1, "filtered_resps": [["-1", "True"]], "filter": way}
        | {"metrics": ["acc", "acc_norm"], "acc": float(n < 5), "acc_norm": float(n < 10)}
        for way in ("strict", "loose")
        for n in range(20)
    ]
    path = saved(tmp_path / "samples.jsonl", rows)
    with pytest.raises(InvalidInput, match="any of 'acc', 'acc_norm' could"):
        streamest.estimate(path)
    with pytest.raises(InvalidInput, match="'filter' holds"):
        streamest.estimate(path, vote_column="acc")
    assert counts(streamest.estimate(path, vote_column="acc", where="filter=strict")) == (20, 5, 20)


def test_alpaca_evals_win_rate_gives_ties_and_weights_their_part():
    pair = {"output_1": "a", "output_2": "b", "generator_2": "new", "annotator": "judge"}
    rows = [
        pair | {"instruction": n, "preference": p} for n, p in enumerate([2.0, 1.0, 1.5, 0.0, 1.75, 1.25, 1.0, None])
    ]
    found = streamest.estimate(rows)
    assert (counts(found), found.part_credit.estimate) == ((7, 2, 7), pytest.approx(3 / 7))


def test_argilla_counts_what_was_submitted_in_either_form(tmp_path):
    said = [[("u1", "yes"), ("u2", "yes" if n % 2 else "no")][: n % 3] for n in range(12)]
    nested = [
        {"id": n, "fields": {"text": "x"}, "suggestions": {"spam": {"value": "yes"}}, "status": "pending"}
        | {"responses": {"spam": [{"value": value, "user_id": user} for user, value in own]} if own else {}}
        for n, own in enumerate(said)
    ]
    flat = [
        {"id": n, "spam.suggestion": "yes", "spam.responses": [value for _, value in own] + ["yes"]}
        | {"spam.responses.users": [user for user, _ in own] + ["u3"]}
        | {"spam.responses.status": ["submitted"] * len(own) + ["draft"]}
        for n, own in enumerate(said)
    ]
    pandas.DataFrame(flat).to_parquet(tmp_path / "flat")
    for data in (saved(tmp_path / "records.json", nested), tmp_path / "flat"):
        found = streamest.estimate(data, panel=1)
        assert (counts(found), "Argilla" in found.notes[0]) == ((12, 10, 8), True)
    assert found.left_out == {"draft": 12}


def test_potatos_unticked_option_is_a_no_only_where_the_question_was_answered():
    moods = ["glad", "flat", "flat", None] * 5
    base = [{"user": "ann", "instance_id": n, "displayed_text": "x"} for n in range(20)]
    wide = [row | ({f"mood:::{mood}": "true"} if mood else {}) for row, mood in zip(base, moods, strict=True)]
    nested = [
        row | {"label_annotations": {"mood": {mood: "true"}} if mood else {}}
        for row, mood in zip(base, moods, strict=True)
    ]
    for rows, options in (
        (wide, {"vote_column": "mood:::glad"}),
        (wide, {"positive": "glad"}),
        (nested, {"positive": "glad"}),
    ):
        assert counts(streamest.estimate(rows, panel=1, **options)) == (15, 5, 15)
