"""Labels as judges write them, and scores against a limit."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamest
from streamest.errors import InvalidInput
from streamest.files.cells.verdicts import OPPOSITES, verdict_in

YES = [
    "**Yes**",
    "Yes, because the sums agree",
    "yes - both give 12",
    "Yes, no errors were found.",
    "PASS",
    "Correct.",
    "## Verdict: PASS\nIt does what was asked.",
    "The sums agree. Final answer: yes",
    "<think>No. Or is it?</think>\nYes",
    '"Yes" because it is',
]
NO = ["No. It says yes", "*No*, the total is wrong", "fail", "Incorrect: it should be 12", "Answer: No\n\nIt says yes."]
NEITHER = [
    "Yes and no",
    "yes/no",
    "Yes, no",
    "No idea",
    "Yes?",
    "No, wait, yes",
    "Yes, maybe so",
    "It depends",
    "Not correct",
    "Partially correct",
    "The correct answer is 12",
    "Yes. On second thought it differs. Answer: no",
    "Yesterday it was",
]


@pytest.mark.parametrize("reply", YES + NO + NEITHER)
def test_a_reply_is_yes_no_or_neither(reply):
    word = verdict_in(reply)
    assert (word and word in OPPOSITES) == (True if reply in YES else False if reply in NO else None)


@given(st.lists(st.sampled_from([*YES, *NO, *NEITHER, ".", ",", "\n", "*", " ", "("]), max_size=4))
def test_a_reply_that_ends_on_the_other_answer_has_none(parts):
    assert verdict_in("Yes. " + "".join(parts) + ".\nVerdict: no") is None


def votes(cells, name="verdict"):
    return [{"item": n, name: cell} for n, cell in enumerate(cells)]


@pytest.mark.parametrize("options", [{}, {"positive": "yes"}])
def test_thousands_of_different_replies_are_counted_and_the_unclear_ones_shown(options):
    starts = ["Yes, because of", "**No**. It says yes to", "Yes. It has", "It depends on"]
    found = streamest.estimate(votes(f"{starts[n % 4]} {n}" for n in range(2400)), panel=1, **options)
    assert (found.votes, found.yes_votes, found.left_out) == (1800, 1200, {"unclear": 600})
    assert "(unclear) it depends on 3" in found.labels["neither"]
    assert "600 of 2,400 items have no answer" in str(found)


def test_pass_and_fail_are_yes_and_no_unless_classes_are_asked_for_or_one_strays_among_yes_and_no():
    graded = votes(["PASS", "fail", "pass"] * 5)
    assert streamest.estimate(graded, panel=1).yes_votes == 10
    assert [each.label for each in streamest.estimate(graded, panel=1, classes=True).classes] == ["pass", "fail"]
    assert streamest.estimate(graded, panel=1, positive="fail").yes_votes == 5
    for stray in ("pass", "failed"):
        with pytest.raises(InvalidInput, match=f"row 21: '{stray}' in 'verdict' is not yes or no"):
            streamest.estimate(votes(["yes", "no"] * 10 + [stray]))


def test_a_reply_beside_the_vote_that_was_taken_from_it_is_no_rival():
    rows = [{"item": n, "toxic": n % 2, "raw": ["No, it is fine", "Yes, it is rude"][n % 2]} for n in range(20)]
    assert "vote 'toxic'" in streamest.estimate(rows, panel=1).notes[0]


def test_a_limit_parts_scores_and_is_a_label_where_cells_say_just_that():
    scores = votes([f"{n / 2000}" for n in range(2000)] + ["", "5e-1", "0,75", "40%"], "score")
    for limit, yes in ((">=0.5", 1002), (">=5E-1", 1002), ("> 0.5", 1000), ("<25%", 500)):
        found = streamest.estimate(scores, positive=limit, panel=1)
        assert (found.votes, found.yes_votes) == (2003, yes)
    with pytest.raises(InvalidInput, match="'high' in 'score' is not a number"):
        streamest.estimate([*scores, {"item": "x", "score": "high"}], positive=">=0.5")
    assert streamest.estimate(votes(["<5", "5-9", "3"] * 4), positive="<5", panel=1).yes_votes == 4


def test_measure_reads_a_judges_words_and_names_what_it_cannot():
    replies = (YES + NO) * 2
    found = streamest.measure(replies, lambda reply: reply, budget=30, panel=1, finite=True)
    assert found.estimate == pytest.approx(len(YES) / len(YES + NO))
    with pytest.raises(InvalidInput, match="Yes and no"):
        streamest.measure(replies, lambda reply: "Yes and no", budget=30, panel=1, retries=0)
