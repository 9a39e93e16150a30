"""How a source's entries read."""

import json

import jmespath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.events import Reason
from streamest.study.options.resolving import settings_of
from streamest.study.sources import mapping
from streamest.study.sources.expressions import expression_of
from streamest.study.sources.given import sources_of
from streamest.study.sources.mapping import Mapper
from streamest.study.sources.preview import preview_of
from tests.support.sources import OBSERVER, SOURCE, vote

LEAVES = st.none() | st.booleans() | st.sampled_from([0, 1, 1.5, "", "x", "ab"])
DOCUMENTS = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab0"), inner), max_leaves=8
)
PLAIN = ["a", "a.b", "a[0]", "a[-1].b", "[1]", 'a."0"', "a == 'x'", "a.b == 'x' && b", "a && b && a[0] == ''"]


def entries_of(*documents):
    texts = (each if isinstance(each, bytes) else json.dumps(each).encode() for each in documents)
    return [(b"%d-0" % place, [b"data", text]) for place, text in enumerate(texts, 1)]


def mapper(options=OBSERVER, **keys):
    settings = settings_of(options)
    [source] = sources_of([{k: v for k, v in (SOURCE | keys).items() if v is not None}], settings, "s")
    return Mapper(source, settings), source, settings


def read(*documents, **keys):
    return mapper(**keys)[0].read(entries_of(*documents))


@given(st.sampled_from(PLAIN), DOCUMENTS)
def test_the_fast_paths_give_what_the_interpreter_gives(text, document):
    assert expression_of(text)(document) == jmespath.search(text, document)


@given(DOCUMENTS, st.sampled_from(["label", "label == 'spam'", "!label", "contains(label, 'spam')", "label > `0`"]))
def test_any_label_is_read_or_refused_and_a_missing_one_is_no_answer(label, expression):
    found = read(vote("i", label), vote=expression, yes=None, no=None)
    [event] = found.events
    assert bool(event.vote) != bool(found.refused)
    assert label is not None or not event.vote


@pytest.mark.parametrize(
    ("expression", "label", "why"),
    [
        ("label == 'spam'", "", "missing or empty"),
        ('label == "spam"', "spam", "single quotes"),
        ("label == true", True, "backticks"),
        ("label == 'true'", True, "true or false with a text"),
        ("label > `0.5`", "0.9", "to_number"),
        ("!label", "false", "list the values"),
    ],
)
def test_a_test_that_could_only_say_no_is_refused_with_its_cure(expression, label, why):
    assert why in read(vote("i", label), vote=expression, yes=None, no=None).refused[0][1].detail


@pytest.mark.parametrize("expression", ["(label || 'none') == 'spam'", "label == null && `false`", "other || `false`"])
def test_a_missing_label_can_be_said_to_mean_no(expression):
    assert [event.vote for event in read(vote("i", None), vote=expression, yes=None, no=None).events] == ["n"]


def test_an_odd_segment_is_cut_and_its_vote_counts():
    [event] = read(vote("i", "spam", lang={"a": "é" * 99}), segment="task.lang").events
    assert (event.vote, event.segment[:7], len(event.segment.encode())) == ("y", '{"a":"é', limits.SEGMENT_BYTES)


@pytest.mark.parametrize(
    ("document", "why"),
    [
        (vote("i", "maybe"), "in neither"),
        (vote("i", "no"), "in neither"),
        (vote("i", ["ham"]), r"add [0]"),
        (vote("i", None), "'vote' is missing"),
        (vote(None, "ham"), "'item' is missing"),
        (vote({"n": 1}, "ham"), "a text or a number"),
        (vote("i" * 999, "ham"), "longer than"),
        (vote("\ud800", "ham"), "UTF-8"),
        (b'{"type": "vote"', "not JSON"),
        (b"[" * 20_000, "nested too deeply"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_entry_that_cannot_be_read_says_why_and_is_never_a_no(document, why):
    found = read(document)
    assert why in found.refused[0][1].detail
    assert [event.vote for event in found.events] in ([], [""])


def test_an_unreadable_vote_still_brings_its_item_to_an_observer_alone():
    assert [(e.item, e.vote) for e in read(vote(7, "maybe")).events] == [("7", "")]
    assert read(vote(7, "maybe"), options={"budget": 100}).events == []


def test_an_oversized_entry_is_not_parsed(monkeypatch):
    monkeypatch.setattr(mapping, "_json_in", None)
    [(_, refusal)] = read(vote("i", "ham", text="x" * limits.ENTRY_BYTES)).refused
    assert refusal.reason is Reason.OVERSIZED


def test_plain_fields_labels_and_ids_of_several_parts():
    graded = OBSERVER | {"scale": "1:5"}
    own = mapper(graded, body=None, where=None, item="[day, id]", vote="stars", yes=None, no=None)[0]
    [event] = own.read([(b"1-0", [b"day", b"mon", b"id", b"4", b"stars", b"5"])]).events
    assert (event.item, settings_of(graded).choices.words.words[event.vote]) == ("mon/4", "5")
    assert [e.vote for e in read(vote(1.0, " Spam"), vote(1, "HAM"), vote(1, "skip"), vote(1, True)).events] == [
        *"ynsy"
    ]
    assert [e.vote for e in read(vote(1, True), vote(1, "False"), yes=[False], no=[True]).events] == [*"ny"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"item": "task."}, "source 1: item is 'task.', and it is no JMESPath expression at its end"),
        ({"where": "type = 'vote'"}, "at character 6"),
        ({"vote": "lower(label)"}, "no function lower"),
        ({"vote": "!" * 999 + "a"}, "nested too deeply"),
        ({"vote": "a." * 600 + "a"}, "longer than"),
        ({"voters": "by"}, "did you mean voter"),
        ({"item": None}, "item is missing"),
        ({"since": "last week"}, "give a duration"),
        ({"redis_env": "redis://:secret@host"}, "name of the environment variable"),
        ({"no": ["Spam"]}, "in both"),
        ({"verdict": "label"}, "has none"),
        ({"weight": "views"}, "would not be used"),
        ({"stream": "streamest:{s}:votes"}, "the study's own"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_source_is_refused_with_its_place(keys, cause):
    with pytest.raises(InvalidInput) as error:
        mapper(**keys)
    assert cause in str(error.value)
    assert "secret" not in str(error.value)


def preview(documents, **keys):
    _, source, settings = mapper(**keys)
    return preview_of(source, settings, entries_of(*documents), 0)


def test_a_preview_counts_what_it_shows():
    labels = ["ham"] * 6 + ["spam"] * 3 + ["?"]
    found = preview([*(vote(n // 2, label, "ab"[n % 2]) for n, label in enumerate(labels)), {"type": "login"}])
    assert (found.entries, found.readable, found.ignored, found.unreadable, found.items) == (11, 9, 1, 1, 5)
    assert [(v.value, v.entries, v.reads_as) for v in found.values] == [
        ('"ham"', 6, "no"),
        ('"spam"', 3, "yes"),
        ('"?"', 1, "no answer"),
    ]
    assert found.examples[-1] == {"item": "4", "voter": "a", "vote": "yes"}
    assert [(why.entries, why.example_id) for why in found.reasons] == [(1, "10-0")]
    assert {each.path for each in found.paths} == {"type", "task.id", "by", "label"}


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({}, None),
        ({"body": None}, 'set: body = "data"'),
        ({"where": 'type == "vote"'}, "single quotes"),
        ({"item": "task.event"}, "most items have 1 vote"),
        ({"item": "type"}, "on only 1 item"),
        ({"voter": "user"}, "`voter` finds nothing"),
        ({"segment": "lang"}, "`segment` finds nothing"),
        ({"vote": "label == 'Spam'", "yes": None, "no": None}, "Every vote reads as no"),
    ],
    ids=str,
)
def test_a_preview_names_the_usual_mistakes(keys, hint):
    votes = [vote(n // 3, "ham" if n % 30 else "spam", "abc"[n % 3], event=n) for n in range(90)]
    hints = " ".join(preview(votes, **keys).hints)
    assert hint in hints if hint else not hints
