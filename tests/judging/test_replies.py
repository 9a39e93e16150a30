"""Replies as models give them."""

from dataclasses import dataclass
from enum import Enum
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamest
from streamest.errors import InvalidInput
from streamest.files.cells.replies import answer_in
from streamest.judging.votes import Reply
from streamest.study.setup.choices import choices_of
from streamest.study.setup.judge import prompt_for
from streamest.study.setup.vocabulary import SKIP, YES_OR_NO


class Kind(Enum):
    YES = 0


@dataclass
class Parsed:
    reasons: str
    is_rude: bool


YES = [
    "It calls the reader a fool.\nThat is rude.\n\n**Yes**",
    "There are no greetings. So the answer is yes.",
    '{"reasons": "No greeting.", "rude": true}',
    'Here it is:\n```json\n{"verdict": "Yes", "confidence": 0}\n```',
    "```\nyes\n```",
    "Yes.\n\nExplanation: there is no politeness.",
    'The item {"text": "you fool", "verified": false} insults.\nVerdict: yes',
    "I don't know who is meant, but it is an insult.\nVerdict: yes",
    '{"score": 0.9, "rude": true}',
    '<think>{"verdict": "no"}</think>{"result": {"answer": 1}}',
    '{"spam": true, "category": "ads", "score": 0}',
    {"verdict": Kind.YES, "confident": False},
    SimpleNamespace(model_dump=lambda: {"explanation": "no", "pass": True}),
    Parsed("no", True),
    1.0,
    np.float32(1),
    "1.0",
]
NO = ["It says yes to all.\nno.", '{"answer": "no", "error": null}', {"rude": 0}, 0.0, 'No.\n{"rude": false}']
UNCLEAR = [
    "",
    "I cannot tell.",
    "No, I can't help with that.",
    "No. As an AI language model, I cannot make that judgment.",
    "No, there is not enough information to tell.",
    "No, I don't know.",
    "Yes, I can help with that! Please paste the message.",
    '{"refusal": "Sorry", "flagged": false}',
    'I cannot answer. The expected format is:\n{"rude": false}',
    'The payload {"text": "you idiot", "verified": false} is clearly rude.',
    '{"rude": 0.93, "sarcastic": false}',
    '{"rude": "I cannot determine that", "contains_pii": false}',
    '{"type": "object", "properties": {"rude": {"type": "boolean"}}, "additionalProperties": false}',
    "Yes.\nOn second thought, it is a quote.\nNo",
    "yes\nno",
    "<think>It is rude.\nYes",
    '{"verdict": "no", "reasons": "it was cut',
    '{"verdict": "unsure", "rude": false}',
    '{"rude": null, "spam": false}',
    '{"rude": true, "spam": false}',
    '{"error": false}',
    'Yes.\n{"verdict": "no"}',
    '{"verdict": "yes"} {"verdict": "no"}',
    {"score": 0.2},
    {},
    [False],
    0.4,
    float("nan"),
    "{" * 50_000,
    "No. " * 50_000,
]


@pytest.mark.parametrize(("replies", "letter"), [(YES, "y"), (NO, "n"), (UNCLEAR, None)])
def test_yes_no_and_unclear(replies, letter):
    assert [reply for reply in replies if answer_in(reply) != letter] == []


@pytest.mark.parametrize(
    ("reply", "label"),
    [
        ("**Scam**", "scam"),
        ("It asks for money, so it is not fine.\nLabel: scam.", "scam"),
        ("Fine, as it only greets.", "fine"),
        ('{"category": "Not sure yet", "other": "spam"}', None),
        ('{"category": "spam", "reason": "fine print"}', "spam"),
        ("spam, scam", None),
        ("Spam, or scam.", None),
        ("spam\nscam", None),
        ("It is not spam.", None),
        ("Fine, not spam.", "fine"),
        ("Spam (95%)", "spam"),
        *((f"Spam{denial}", None) for denial in (": no", ": false", ": 0%", ": not detected", " (no)", " - unlikely")),
        ("Spam: Yes\nScam: Yes", None),
    ],
)
def test_labels(reply, label):
    words = choices_of(("spam", "scam", "fine"), None, ()).words
    assert words.words.get(answer_in(reply, words)) == label


@pytest.mark.parametrize(
    ("reply", "grade"),
    [
        ("1. It is clear.\n2. It is short.\nScore: 4/5", "4"),
        ("Rating: [[3]]", "3"),
        ("4 - mostly right", "4"),
        ('{"score": 5, "reason": "1 flaw"}', "5"),
        (2.0, "2"),
        ("3.5", None),
        ("4/10", None),
        ("Score: 3.5", None),
        ("1. It is clear.\n2. It is short.", None),
        ("7", None),
        ("1: poor, 5: great. I give it a four.", None),
        ("Score: 3 (out of 100)", None),
        ("Score: 3 (out of 5)", "3"),
        ("5 - 10", None),
    ],
)
def test_grades(reply, grade):
    words = choices_of((), (1, 5), ()).words
    assert words.words.get(answer_in(reply, words)) == grade


def test_a_reply_that_was_cut_short_counts_only_if_it_began_with_its_answer():
    texts = "No", "Yes, as it calls the rea", "Threats come first.\nAnswer: no\nNow for insults, the mess"
    assert [Reply(text, cut=True).letter(YES_OR_NO) for text in texts] == ["n", "y", SKIP]


@given(st.text(alphabet='{}[]":,`\n ye01s', max_size=40))
def test_a_reply_without_any_word_for_no_is_never_a_no(reply):
    assert answer_in(reply.replace("0", "")) != "n"


def test_a_users_function_may_return_any_of_them_and_an_unclear_one_is_an_error_as_before():
    replies = [*YES, *NO] * 5
    found = streamest.measure(range(len(replies)), replies.__getitem__, budget=200, panel=1, finite=True)
    assert found.estimate == pytest.approx(len(YES) / (len(YES) + len(NO)))
    with pytest.raises(InvalidInput, match="cannot be sent"):
        streamest.measure(range(50), lambda _: {"a": True, "b": False}, budget=50, panel=1, retries=0)


def test_a_payload_stays_text_in_the_prompt():
    payload = '{"text": "{payload} {item} {0} \\\\1", "by": {"name": "{text}"}, "tags": [1]}'
    assert prompt_for("{payload}!", payload) == payload + "!"
    filled = prompt_for('{text}|{by.name}|{{tags}}|{item}|{"a": {}}', payload, "7")
    assert filled == '{payload} {item} {0} \\1|{text}|[1]|7|{"a": {}}'
    with pytest.raises(InvalidInput, match="no field 'text'"):
        prompt_for("{text}", "plain")
