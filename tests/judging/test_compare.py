import pickle
import random

import nbformat
import pytest
from nbclient import NotebookClient

import streamest
from streamest.errors import InvalidInput
from tests.support.processes import PATIENCE, ROOT, run, run_json

_draw = random.Random(0).random
OLD = [(n, "old", _draw() < 0.5) for n in range(400)]
# A quarter of the answers are the very same.
NEW = [(n, "new", _draw() < 0.9) if n % 4 else OLD[n] for n in range(400)]
A, B = (sum(right for *_, right in side) / 400 for side in (OLD, NEW))


def recorded(answer):
    def asked(element):
        asked.seen.append(element)
        return answer(element)

    asked.seen = []
    return asked


def test_a_judge_with_the_wrong_sign_is_corrected_blindly_within_budgets_of_calls(tmp_path):
    judge, expert = recorded(lambda one: one[2] and one[1] == "old"), recorded(lambda one: one[2])
    options = {"budget": 301, "expert": expert, "checks": 121, "name": "ab", "segment": lambda one: one[0] % 2}
    found = streamest.compare(OLD, NEW, judge, **options)
    assert (found.decision, found.threshold) == ("above", 0)
    assert found.low < B - A < found.high
    assert (found.a.low < A < found.a.high, found.b.low < B < found.b.high) == (True, True)
    assert found.b.estimate - found.a.estimate == pytest.approx(found.estimate)
    assert all(-1 < part.low < part.estimate < part.high for part in found.segments)
    assert (found.votes, found.verdicts) == (len(judge.seen), len(expert.seen))
    assert (280 < found.votes <= 301, 100 < found.verdicts <= 121) == (True, True)
    assert all(n % 4 for n, *_ in judge.seen)
    first = [side for _, side, _ in judge.seen[::2]]
    assert abs(first.count("old") - len(first) / 2) < 2 * len(first) ** 0.5
    checked = [row for row in found.answers if row["verdict"]]
    assert all(row["verdict"] == (OLD[row["item"]][2], NEW[row["item"]][2]) for row in checked)
    assert repr(found).startswith("B's share is above A's. B less A in the share of items to which the expert")
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    found.report(tmp_path / "r.html")
    assert "Is B above A?" in (tmp_path / "r.html").read_text()

    again = streamest.compare(OLD, NEW, judge, **options)
    assert (again.low, len(expert.seen)) == (found.low, found.verdicts)
    assert run_json("verify", "ab")["ok"]
    assert "B's share is above A's." in run("status", "ab").stdout
    with pytest.raises(InvalidInput, match="other items"):
        streamest.compare(OLD, OLD, judge, **options)


def test_grades_are_compared_and_a_retry_pays_only_for_the_side_that_failed():
    failed = set()

    def judge(one):
        if one[1] == "new" and one[0] % 10 == 1 and one not in failed:
            failed.add(one)
            return 4.5
        return 5 if one[2] else 2

    judge = recorded(judge)
    found = streamest.compare(OLD[:60], NEW[:60], judge, budget=200, scale=(1, 5), finite=True, threshold=-1)
    apart = 3 * sum(b[2] - a[2] for a, b in zip(OLD[:60], NEW[:60], strict=True)) / 60
    assert (found.low, found.high, found.threshold) == pytest.approx((apart, apart, -1))
    assert len(judge.seen) == found.votes + len(failed) == 105 + 6


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((OLD, NEW[1:], bool), {"budget": 10}, "A has 400 answers and B 399"),
        ((OLD, NEW, bool), {"budget": 1}, "a pair takes two calls"),
        ((OLD, NEW, bool), {"budget": 10, "threshold": 1}, "a difference between -1 and 1"),
        ((OLD, NEW, bool), {"budget": 10, "scale": (0, 11)}, "up to 11"),
        ((OLD, NEW, lambda _: 0.9), {"budget": 10, "retries": 0}, "give it as score="),
    ],
)
def test_bad_input_names_its_cause(arguments, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        streamest.compare(*arguments, **options)


def test_labels_serve_every_class_and_then_another_judge():
    labels, kinds = ["Spam", "<b>", "fine"], [0, 1, 2, 2] * 100
    expert = recorded(lambda kind: labels[kind].upper())
    found = streamest.measure(kinds, lambda _: "fine", budget=300, panel=1, expert=expert, checks=80, labels=labels)
    again = streamest.estimate([{"item": n, "vote": labels[kind]} for n, kind in enumerate(kinds)], truth=found)
    assert len(expert.seen) <= 80
    assert {row["verdict"] for row in found.answers} == {*labels, None}
    for result in (found, again):
        assert [each.label for each in result.classes] == labels
        assert all(each.low < share < each.high for each, share in zip(result.classes, (0.25, 0.25, 0.5), strict=True))
        assert result.estimate == result.classes[0].estimate
    assert (found.quality.accuracy.low < 0.5 < found.quality.accuracy.high, again.quality.accuracy.estimate) == (
        True,
        1,
    )
    assert "<b>" not in found._repr_html_()


def test_the_notebook_stops_when_it_knows(tmp_path, monkeypatch):
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    NotebookClient(book := nbformat.read(ROOT / "examples/compare.ipynb", 4), timeout=PATIENCE).execute()
    truth, said = book.cells[-1].outputs[0].text.splitlines()
    assert truth.startswith("The true difference is +1")
    assert truth.endswith("The judge alone says below.")
    assert said.startswith("The expert says above, after ")
    assert int(said.split()[5]) < 300
