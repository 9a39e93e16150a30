"""The same votes in many shapes: read right, or refused without a command that reads them wrong."""

import csv
import gzip
import io
import json
import os
import pty
import random
import shlex
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamest
from streamest.cli.app import build
from streamest.cli.refusals import refusal
from streamest.errors import InvalidInput
from streamest.files.columns.doubts import Unclear
from streamest.files.options import VoteFileOptions
from streamest.files.readers.vote_file import read_votes
from streamest.files.votes.from_counts import Steered
from tests.support.processes import PATIENCE, STREAMEST, run, run_json, shared

SPELLINGS = [("no", "yes"), ("0", "1"), ("FALSE", "TRUE"), ("No.", "Yes!"), ("0.0", "1.0"), ("ham", "spam")]


def table(header, rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([*[header.split(",")] * bool(header), *rows])
    return text.getvalue()


def lines(records):
    return "\n".join(map(json.dumps, records))


def shapes(votes, no, yes):
    """For a list of three votes per item: each shape's text, and the options that it needs."""
    word, names = [no, yes], ["ann", "bob", "cy"]
    said = [[word[vote] for vote in row] for row in votes]
    long = [(f"d{i:02}", names[k], label) for i, row in enumerate(said) for k, label in enumerate(row)]
    items, counts = [f"d{i:02}" for i in range(len(votes))], {"yes_column": "bad", "positive": ()}
    each = list(zip(items, said, strict=True))
    objects = [[{"worker_id": name, "label": label} for name, label in zip(names, row, strict=True)] for row in said]
    return {
        "long": (table("task,performer,answer", long, ";"), {}),
        "pandas index": (table(",doc,coder,label", [(n, *row) for n, row in enumerate(long)]), {}),
        "gaps": (table("item,judge,vote", [*long, *(("d00", gap, gap) for gap in ("None", "null", "NaN"))]), {}),
        "abstentions": (table("item,rater,vote", [*long, ("d00", "di", "Not sure")]), {"skip": "not sure"}),
        "total": (table("item,voter,vote", [*long, ("Total", "", "17")]), {}),
        "Markdown": (
            "```\n|item|voter|vote|\n|--|---|---|\n" + "".join(f"|{'|'.join(row)}|\n" for row in long) + "```",
            {},
        ),
        "no header": (table("", long, " "), {"item_column": 1, "voter_column": 2, "vote_column": 3}),
        "split id": (
            table("a,b,voter,vote", [(i[:2], i[2:], *rest) for i, *rest in long]),
            {"item_column": ["a", "b"]},
        ),
        "two questions": (
            table(
                "item,voter,what,vote",
                [(i, k, q, v if q == "spam" else no) for q in ("spam", "rude") for i, k, v in long],
            ),
            {"where": "what=spam"},
        ),
        "matrix": (table("", said), {"wide": True}),
        "frame": (table(",0,1,2", [(n, *row) for n, row in enumerate(said)]), {"wide": True}),
        "wide with text": (
            table("id,ann,bob,cy,text", [(i, *row, f"so {i} it is") for i, row in each]),
            {"wide": True},
        ),
        "voter and question": (
            table("id,r1_spam,r2_spam,r3_spam,r1_rude,r2_rude,r3_rude", [(i, *row, no, yes, no) for i, row in each]),
            {"vote_column": "r*_spam"},
        ),
        "voters as rows": (
            table(",".join(["coder", *items]), zip(names, *said, strict=True)),
            {"wide": True, "voter_column": "coder"},
        ),
        "counts": (
            table("id,bad,n_votes", [(i, sum(row), 3) for i, row in zip(items, votes, strict=True)]),
            counts | {"total_column": "n_votes"},
        ),
        "list in a cell": (table("id,labels", [(i, repr(row)) for i, row in each]), {}),
        "JSON in a cell": (table("id,annotations", zip(items, map(json.dumps, objects), strict=True)), {}),
        "lists side by side": (lines({"id": i, "raters": "A,B,C", "votes": ",".join(row)} for i, row in each), {}),
        "pairs": (
            lines({"id": i, "votes": list(zip(names, row, strict=True))} for i, row in each),
            {"vote_column": "votes.vote"},
        ),
        "many voters": (
            lines({"id": i, "votes": {i + k: v for k, v in zip(names, row, strict=True)}} for i, row in each),
            {},
        ),
        "two lists deep": (
            json.dumps(
                {
                    "version": 2,
                    "pages": [{"claims": [{"id": i, "responses": row}]} for i, row in zip(items, objects, strict=True)],
                }
            ),
            {},
        ),
        "keyed by item": (json.dumps(dict(zip(items, objects, strict=True))), {}),
        "keyed by voter": (
            json.dumps({f"judge-{k}": {i: row[k] for i, row in each} for k in range(3)}),
            {"wide": True, "voter_column": "key"},
        ),
        "by column": (json.dumps(dict(zip(["item", "voter", "vote"], zip(*long, strict=True), strict=True))), {}),
        "list of lists": (json.dumps([["item", "voter", "vote"], *long]), {}),
    }


def some_votes(seed, items=24):
    draw = random.Random(seed).random
    return [[1, 1, 0], [0, 1, 0], *([int((n % 4 == 0) != (draw() < 0.2)) for _ in range(3)] for n in range(items - 2))]


def totals(found):
    return len(found.yes), int(found.yes.sum()), len(found.items)


def read_by_command(arguments):
    """Runs any whole command that a refusal offers. None if there is none."""
    for _ in range(2):
        _, bound, _ = build().parse_args(arguments)
        try:
            return totals(read_votes(*bound.args, bound.kwargs.get("reading")))
        except Unclear as error:
            message = refusal(error, arguments)
        assert "\n" not in message
        if not (arguments := shlex.split(message.partition("try: streamest ")[2])):
            return None
    raise AssertionError(f"the command does not work: {message}")


NAMES = [*shapes(some_votes(0), "no", "yes")]


@given(
    st.integers(0, 10**6),
    st.integers(8, 40),
    st.sampled_from(NAMES),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
@settings(max_examples=400)
def test_the_same_votes_come_back_from_any_shape_and_spelling(
    tmp_path_factory, seed, items, name, words, encoding, packed
):
    votes, path = some_votes(seed, items), tmp_path_factory.getbasetemp() / "shape"
    text, options = shapes(votes, *words)[name]
    path.write_bytes(gzip.compress(text.encode(encoding)) if packed else text.encode(encoding))
    found = read_votes(path, VoteFileOptions(**{"positive": ["spam"] * ("spam" in words)} | options))
    assert sorted(zip(*found.per_item(), strict=True)) == sorted((3, sum(row)) for row in votes)


@pytest.mark.parametrize("words", [SPELLINGS[1], SPELLINGS[-1]], ids="/".join)
@pytest.mark.parametrize("name", NAMES)
def test_without_options_a_shape_is_read_right_and_if_it_needs_some_never_wrong(tmp_path, name, words):
    votes = some_votes(1)
    text, options = shapes(votes, *words)[name]
    (path := tmp_path / "shape").write_text(text)
    refused = [None] * bool(options or "spam" in words)
    assert read_by_command(["estimate", str(path)]) in [(72, sum(map(sum, votes)), 24), *refused]


@given(
    st.sampled_from(NAMES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.text('[]{}",:\n\t*.-01ay ', max_size=4)), max_size=3),
    st.booleans(),
)
@settings(max_examples=500)
def test_a_damaged_shape_gives_votes_or_a_clear_refusal(tmp_path_factory, name, changes, with_options):
    (text, options), path = shapes(some_votes(0, 6), "no", "yes")[name], tmp_path_factory.getbasetemp() / "damaged"
    for share, length, junk in changes:
        text = text[: int(share * len(text))] + junk + text[int(share * len(text)) + length :]
    path.write_text(text)
    try:
        outcome = read_votes(path, VoteFileOptions(**options if with_options else {}), classes=True).items
    except InvalidInput as error:
        outcome = str(path) in str(error)
    assert outcome


def test_columns_that_may_be_voters_or_questions_are_not_pooled_and_the_unread_ones_are_named(tmp_path):
    (path := tmp_path / "shape").write_text(shapes(some_votes(1), "no", "yes")["wide with text"][0])
    with pytest.raises(Unclear, match="or --wide if each column is a voter") as refused:
        read_votes(path)
    assert (refused.value.cure, [*refused.value.blanks[0].choices]) == ({}, ["ann", "bob", "cy"])
    assert "'bob', 'cy'" in read_votes(path, VoteFileOptions(vote_column="ann")).notes[2]


@pytest.mark.parametrize("folder", ["cases", "more_cases"])
def test_every_case_gives_its_counts_with_its_flags_and_never_others(folder):
    for name, case in json.loads((shared(folder) / "expected.json").read_text()).items():
        command = ["estimate", str(shared(folder) / name)]
        if case.get("refuse"):
            with pytest.raises(Unclear) as refused:
                read_votes(command[1], classes=True)
            assert "streamest estimate" not in refusal(refused.value, command), name
        elif "votes" in case and name != "own_export.csv":
            expected = case["votes"], case["yes_votes"], case["items"]
            assert case.get("flags_only") or read_by_command(command) in (expected, None), name
            assert case["flags"] is None or read_by_command(command + case["flags"]) == expected, name
    with pytest.raises(Steered, match="status"):
        read_votes(shared("cases") / "own_export.csv")


ROWS = [(f"d{n // 3}", f"w{n % 3}", n % 7 < 3) for n in range(900)]
UNSAFE = {
    "task data": ("item,worker,label,is_spam", [(i, w, i < "d3", v) for i, w, v in ROWS], "is_spam"),
    "nearly empty": ("item,worker,unclear,kind", [(i, w, "yes" * (i == "d5"), "ab"[v]) for i, w, v in ROWS], "kind"),
    "bookkeeping": ("item,worker,approved,kind", [(i, w, i[-1] != w[-1], "ab"[v]) for i, w, v in ROWS], "kind"),
    "a count": ("item,toxic,total", [(n, n % 2, 5) for n in range(30)], "toxic"),
    "a row's id": ("id,text_id,coder,vote", [(n, *row) for n, row in enumerate(ROWS)], "text_id"),
    "a category": ("task,page,vote", [("ab"[i < "d2"], i, v) for i, _, v in ROWS], "page"),
    "a late workflow": (
        "item,workflow_id,vote",
        [(f"{w}{i}", w, v) for w in "1112" for i, _, v in ROWS],
        "workflow_id=1",
    ),
    "free text": ("item,note,kind", [(i, f"spam or not {i}{w}", "ab"[v]) for i, w, v in ROWS], "kind"),
}


@pytest.mark.parametrize("name", UNSAFE)
def test_an_unsafe_guess_is_not_made_and_the_likeliest_choice_comes_first(tmp_path, name):
    header, rows, likeliest = UNSAFE[name]
    (path := tmp_path / "votes.csv").write_text(table(header, rows))
    with pytest.raises(Unclear) as refused:
        read_votes(path)
    assert (next(iter(refused.value.blanks[0].choices)), refused.value.rows[0]) == (likeliest, header.split(","))
    arguments = shlex.split(refusal(refused.value, ["estimate", str(path)]).partition("capitals: streamest ")[2])
    assert (arguments[0], run(*arguments).returncode) == ("estimate", 2)


IMPLAUSIBLE = {
    "only 1 item": ("title,id,label", [(n, 7, n % 2) for n in range(9)], {"item_column": "id"}),
    "fixes their share": (
        "id,v1,v2,v3",
        [(n, *(int(n % 3 == k) for k in range(3))) for n in range(20)],
        {"wide": True},
    ),
    "only ticks and blanks": ("item,voter,spam", [(i, w, "true" * v) for i, w, v in ROWS], {"vote_column": "spam"}),
    "one row for each value": (
        "id,way,right",
        [(n, way, int(n % 3 == 0)) for way in ("strict", "loose") for n in range(1200)],
        {"vote_column": "right"},
    ),
    "a voter's repeats": ("doc,voter,vote", [(n // 9, "ann", n % 2) for n in range(90)], {"item_column": "doc"}),
    "is empty in": (
        "item,voter,note,spam",
        [(i, w, f"{i}{w}", v if i < "d2" else "") for i, w, v in ROWS],
        {"vote_column": "spam"},
    ),
}


@pytest.mark.parametrize("doubt", IMPLAUSIBLE)
def test_an_implausible_result_is_refused_and_with_flags_warned_of(tmp_path, doubt):
    header, rows, flags = IMPLAUSIBLE[doubt]
    (path := tmp_path / "votes.csv").write_text(table(header, rows))
    with pytest.raises(Unclear, match=doubt) as refused:
        read_votes(path)
    assert not refused.value.cure
    assert [doubt in w.message for w in streamest.estimate(path, panel=1, **flags).warnings if w.code == "reading"] == [
        True
    ]


def test_on_a_terminal_it_asks_and_shows_the_command(tmp_path):
    rows = [(n, "ham" if n % 4 else "spam", "ab"[n % 2]) for n in range(40)]
    (path := tmp_path / "votes.csv").write_text(table("item,kind,shelf", rows))
    ours, theirs = pty.openpty()
    os.write(ours, b"kind\n2\n")
    command = [*STREAMEST, "estimate", path, "--panel", "1", "--json"]
    done = subprocess.run(command, stdin=theirs, stderr=theirs, stdout=subprocess.PIPE, timeout=PATIENCE)
    os.close(theirs)
    shown = os.read(ours, 2**16).decode()
    os.close(ours)
    assert json.loads(done.stdout)["estimate"] == 0.25
    assert ("'ham' 30×, 'spam' 10×" in shown, "--vote-column kind --positive spam" in shown) == (True, True)


def test_a_named_column_may_hold_an_object_or_a_list_by_voter():
    by_voter = [{"id": n, "said": {"a": 1, "b": n % 2, "c": 0}} for n in range(10)]
    listed = [row | {"said": [{"rater": k, "label": v} for k, v in row["said"].items()]} for row in by_voter]
    for rows in (by_voter, listed):
        found = read_votes(rows, VoteFileOptions(vote_column="said"))
        assert (totals(found), found.voters) == ((30, 15, 10), [*"abc"])


@pytest.mark.parametrize(
    ("times", "yes"),
    [
        (["2024-01-02 09:00", "2024-01-01T23:00:00Z"], 5),
        (["Fri Apr 30 09:12:07 PDT 2021", "Sat May 01 09:12:07 PDT 2021"], 0),
        (["1700000100", "1700000000"], 5),
        (["2/1/24", "1/2/24"], 0),
    ],
)
def test_latest_counts_the_last_answer_by_its_time_or_else_by_its_place(times, yes):
    rows = [{"item": n, "voter": "ann", "vote": 1 - k, "submitted_at": times[k]} for k in (0, 1) for n in range(5)]
    assert totals(read_votes(rows, VoteFileOptions(latest=True))) == (5, yes, 5)
    assert totals(read_votes(rows)) == (5, 5, 5)


def test_positive_counts_choices_of_several_labels_and_of_none(tmp_path):
    cells = ["spam", "rude|spam", '["spam", "ad"]', "rude, ad", "[]", "", "None", "not spam", "Unsure", "unsure;skip"]
    (path := tmp_path / "votes.csv").write_text(table("item,voter,label", [(n, "ann", c) for n, c in enumerate(cells)]))
    found = read_votes(path, VoteFileOptions(positive="Spam", skip="unsure"))
    assert (found.items, found.yes.tolist()) == ([*"0123457"], [True] * 3 + [False] * 4)
    assert found.labels["neither"] == {"none": 1, "unsure": 1, "unsure;skip": 1}
    assert "left out as missing: 'none' 1×" in found.label_warnings[0]
    assert "6" in read_votes(path, VoteFileOptions(positive="spam", negative="none")).items
    path.write_text(table("item,label", [(0, "spam"), *((n, f"I doubt number {n}") for n in range(1, 9))]))
    with pytest.raises(InvalidInput, match="free text"):
        read_votes(path, VoteFileOptions(positive="spam", vote_column="label"))


def test_long_labels_stay_apart_in_a_refusal(tmp_path):
    labels = [f"This post is against the rules of the site, {end}" for end in ("clearly", "or nearly")]
    (path := tmp_path / "votes.csv").write_text(table("item,label", [(n, labels[n % 2]) for n in range(20)]))
    with pytest.raises(Unclear, match=r"holds '.*clearly', '.*nearly'"):
        read_votes(path)


def test_several_classes_give_a_table_and_json_only_when_asked(tmp_path):
    rows = [(n, voter, ["cat", "cat", "dog", "=bird"][n % 4]) for n in range(200) for voter in range(5)]
    (path := tmp_path / "my votes.csv").write_text(table("item,voter,label", rows))
    found = run_json("estimate", path, "--classes", "--noise", 0.05)
    assert [(each["label"], each["estimate"]) for each in found["classes"]] == [
        ("cat", 0.5),
        ("dog", 0.25),
        ("=bird", 0.25),
    ]
    assert all(each["low"] < each["estimate"] < each["high"] for each in found["classes"])
    assert "=bird" in run("estimate", path).stdout
    refused = run("estimate", path, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    followed = run(*shlex.split(refused.stderr.partition("capitals: streamest ")[2].replace("LABEL", "dog")))
    assert json.loads(followed.stdout)["yes_votes"] == 250
