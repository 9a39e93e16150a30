import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.errors import InvalidInput
from streamest.study.events import Command, Item, Reason, Refusal, parse_command, parse_item, parse_vote
from streamest.study.options.resolving import settings_of
from streamest.study.setup.parsing import check_name
from streamest.study.setup.vocabulary import NO, SKIP, YES


@pytest.mark.parametrize(("words", "answer"), [("yes Y TRUE 1", YES), ("No n false 0", NO), ("skip SKIP", SKIP)])
def test_votes_are_read_in_any_letter_case(words, answer):
    for word in words.encode().split():
        assert parse_vote([b"item", b"007", b"vote", word]) == ("007", answer, "", "")


@pytest.mark.parametrize("word", [b"0.9", b"1.0", b"", b"maybe", b"2", b"\xff"])
def test_anything_else_is_refused_and_never_rounded(word):
    assert parse_vote([b"item", b"a", b"vote", word]).reason is Reason.MALFORMED


@given(
    st.lists(
        st.tuples(st.sampled_from(b"item vote request voter payload action argument x".split()), st.binary(max_size=4))
    )
)
def test_no_entry_can_make_a_parser_raise(pairs):
    fields = [part for pair in pairs for part in pair]
    assert isinstance(parse_item(fields), Item | Refusal)
    assert isinstance(parse_command(fields), Command | Refusal)
    assert isinstance(vote := parse_vote(fields), Refusal) or vote[1] in (YES, NO, SKIP)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"budget": None}, "add --budget"),
        ({"budget": "many"}, "wrong type"),
        ({"noise": 0.5}, "--noise is 0.5"),
        ({"noise": float("nan")}, "--noise is nan"),
        ({"confidence": 95}, "--confidence is 95"),
        ({"max_votes": 0}, "--max-votes is 0"),
        ({"overlap": 3}, "add --method majority"),
        ({"method": "walk", "depth": 30, "max_votes": 20}, "raise --max-votes"),
        ({"method": "walk", "depth": 9, "coefficients": "published"}, "depth 15"),
        ({"method": "known", "no_rates": "0.1:x"}, "rates with weights"),
        ({"method": "known", "no_rates": "0.9"}, "more yes votes"),
        ({"window": "soon"}, "such as 30s"),
        ({"observe": True}, "add --overlap"),
        ({"checks": 0}, "--checks is 0"),
        ({"checks": 9, "method": "walk"}, "drop --method"),
        ({"panel": 3, "groups": 3}, "and --groups"),
        ({"panel": 3, "max_votes": 5}, "drop --max-votes"),
        ({"panel": 3, "observe": True, "overlap": 5}, "drop --overlap"),
        ({"panel": 5, "budget": 4}, "at least 5"),
        ({"colour": "red"}, "'colour' is no option"),
    ],
)
def test_a_bad_option_is_refused_with_its_cure(options, cure):
    with pytest.raises(InvalidInput, match=cure):
        settings_of({"budget": 1000} | options)


def test_a_window_takes_any_duration():
    assert [settings_of({"budget": 99, "window": w}).window for w in ("45", "1h30m", "1.5D")] == [45, 5400, 129_600]


@pytest.mark.parametrize("name", ["", "a}b", "a b", "_", "a\n", "x" * 65, "a*"])
def test_names_that_could_break_a_key_are_refused(name):
    with pytest.raises(InvalidInput, match="no study name"):
        check_name(name)
