"""The members of an enum as answers, as cells and as options. The name comes first."""

from enum import Enum, IntEnum, StrEnum

import pandas
import pytest

import streamest

Answer = IntEnum("Answer", {"YES": 0, "NO": 1})
Kind = IntEnum("Kind", {"HAM": 1, "SPAM": 0})
Grade = IntEnum("Grade", "ONE TWO THREE")
Word = StrEnum("Word", {"SPAM": "spam", "FINE": "ham"})
Crossed = Enum("Crossed", {"A": "b", "B": "a"})
ROWS = range(50)
YES_AND_NO = [
    Answer,
    IntEnum("Exit", {"PASS": 0, "FAIL": 1}),
    Enum("Counted", "TRUE FALSE"),
    Enum("Plain", {"GOOD": True, "BAD": False}),
    Enum("Worded", {"GOOD": "yes", "BAD": "no"}, type=str),
]
LABELED = [
    (Answer.YES, Answer.NO, {"labels": Answer}),
    (Answer.YES, Answer.NO, {"labels": ["no", "yes"], "positive": Answer.YES}),
    ("yes", "no", {"labels": Answer, "positive": Answer.YES}),
    (Kind.SPAM, Kind.HAM, {"labels": "spam,ham"}),
    (Kind.SPAM, Kind.HAM, {"labels": "ham,spam", "positive": Kind.SPAM}),
    (Kind.SPAM, 1, {"labels": Kind, "positive": Kind.SPAM}),
    (Word.SPAM, Word.FINE, {"labels": Word}),
    (Word.FINE, "spam", {"labels": "spam,ham", "positive": Word.FINE}),
    (Crossed.A, Crossed.B, {"labels": Crossed}),
    (Grade.THREE, Grade.ONE, {"scale": (Grade.ONE, Grade.THREE), "positive": Grade.THREE}),
]


def one_in_ten(rare, common):
    return lambda n: common if n % 10 else rare


def rows_of(rare, common):
    return [{"item": n, "vote": one_in_ten(rare, common)(n)} for n in ROWS]


@pytest.mark.parametrize(("rare", "common", "options"), [(*kind, {}) for kind in YES_AND_NO] + LABELED)
def test_a_judge_and_rows_give_the_true_share(redis, rare, common, options):
    options = options | {"panel": 1, "finite": True}
    judged = streamest.measure(ROWS, one_in_ten(rare, common), budget=500, redis=redis.url, **options)
    assert judged.estimate == pytest.approx(0.1)
    rows = rows_of(rare, common)
    for data in (rows, pandas.DataFrame(rows, dtype=object)):
        assert streamest.estimate(data, **options).estimate == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("rare", "common", "positive"),
    [
        (Answer.YES, Answer.NO, Answer.YES),
        (Answer.YES, Answer.NO, "yes"),
        (Answer.NO, Answer.YES, 1),
        ("yes", "no", Answer.YES),
        (0, 1, Answer.YES),
        (Kind.SPAM, Kind.HAM, "spam"),
        ("spam", "ham", Kind.SPAM),
        ("ham", "spam", Word.FINE),
        (Grade.THREE, Grade.ONE, ">=2"),
    ],
)
def test_positive_finds_a_member_by_its_name_or_its_value(rare, common, positive):
    assert streamest.estimate(rows_of(rare, common), positive=positive, panel=1).estimate == pytest.approx(0.1)


def test_an_expert_true_labels_and_a_comparison_go_by_the_name(redis):
    answer, options = one_in_ten(*Answer), {"finite": True, "redis": redis.url}
    assert streamest.measure(ROWS, expert=answer, checks=50, **options).estimate == pytest.approx(0.1)
    truth = [{"item": n, "truth": answer(n)} for n in ROWS]
    assert streamest.estimate(rows_of(True, True), truth=truth, finite=True).estimate == pytest.approx(0.1)
    assert streamest.compare([1] * 50, ROWS, answer, budget=500, **options).estimate == pytest.approx(0.1)


@pytest.mark.anyio
async def test_a_vote_and_a_new_study_of_the_client_go_by_the_name(redis, server):
    async with streamest.connect(redis.url) as client:
        plain = await client.create("plain", budget=100)
        for member in (*Answer, *YES_AND_NO[1], IntEnum("Third", {"SKIP": 1}).SKIP):
            await plain.vote("a", member)
        labeled = await client.create("labeled", budget=10, panel=1, labels="ham,spam", positive=Kind.SPAM)
        assert [*(await labeled.status()).positive] == ["spam"]
    sent = await server.call("XRANGE", "streamest:{plain}:votes", "-", "+")
    assert [fields[fields.index(b"vote") + 1] for _, fields in sent] == [b"yes", b"no", b"yes", b"no", b"skip"]
