import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.errors import InvalidInput
from streamest.files.readers.item_file import ItemFileOptions, open_items
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.study.options.given import Options


def numbers(folder, cells, delimiter=",", role="score"):
    rows = "".join(f'i{n}{delimiter}"{cell}"\n' for n, cell in enumerate(cells))
    (path := folder / "items.csv").write_text(f"item{delimiter}{role}\n{rows}", encoding="utf-8")
    with open_items(path, ItemFileOptions(), Options(scored=True, weighted=role == "weight")) as items:
        return [float(entry[3]) if entry[2:] else None for entry in items.entries()]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["0,93", "-1,5", "2"], ",", [0.93, -1.5, 2]),
        (["1,234", "0,5"], ",", [1.234, 0.5]),
        (["1,234", "7"], ";", [1.234, 7]),
        (["1,234", "1,088,995"], ",", [1234, 1_088_995]),
        (["1.234", "1.234,5"], ";", [1234, 1234.5]),
        (["1.234", "3"], ";", [1.234, 3]),
        (["1\u202f234,5", "1'000"], ",", [1234.5, 1000]),
        (["93%", "1E-3", " −2 ", "", "NA"], ",", [0.93, 0.001, -2, None, None]),
    ],
)
def test_numbers_are_read_as_they_were_meant(tmp_path, cells, delimiter, expected):
    assert numbers(tmp_path, cells, delimiter) == expected


@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), comma=st.booleans())
def test_any_finite_number_comes_back_with_either_decimal_mark(tmp_path_factory, values, comma):
    cells = [repr(value).replace(".", ",."[not comma]) for value in values]
    assert numbers(tmp_path_factory.getbasetemp(), cells, ",;"[comma]) == values


@pytest.mark.parametrize(
    ("role", "cells", "message"),
    [("score", ["1", bad], "line 3: .* is no finite number") for bad in ("inf", "1e999", "high", "1,2,3", ".", "1_0")]
    + [
        ("score", ["12.5", "13,5"], "line 3: .* other cells have '.'"),
        ("weight", ["12", "1,234"], "line 3: .* decimal comma or a thousands separator"),
        ("weight", ["1", ""], "line 3: the weight in 'weight' is missing"),
        ("weight", ["1", "-3"], "line 3: the weight in 'weight' is -3"),
    ],
)
def test_a_bad_number_names_its_line(tmp_path, role, cells, message):
    with pytest.raises(InvalidInput, match=message):
        numbers(tmp_path, cells, role=role)


def test_a_study_without_the_options_ignores_the_columns_and_a_weighted_one_needs_its_own(tmp_path):
    (path := tmp_path / "items.csv").write_text("item,score,views\na,high,3\n")
    with open_items(path, ItemFileOptions(weight_column="views"), Options()) as items:
        assert list(items.entries()) == [["item", "a"]]
        assert "without --weighted" in items.notes()[1]
    with (
        pytest.raises(InvalidInput, match="--weight-column"),
        open_items(path, ItemFileOptions(), Options(weighted=True)),
    ):
        pass


@pytest.mark.parametrize(
    ("text", "marks", "votes"),
    [
        ("item,p,gold\na,0.9,1\nb,0.1,\n", {}, 0),
        ("item,text,score,gold\na,hi,0.9,1\nb,ho,0.1,\n", {}, 0),
        ("item,vote,p,gold\na,1,0.9,1\na,0,0.9,\nb,0,0.1,\n", {"score_column": "p"}, 3),
    ],
)
def test_scores_stand_beside_votes_or_in_their_place(tmp_path, text, marks, votes):
    (path := tmp_path / "file.csv").write_text(text)
    found = read_votes(path, truth=TruthOptions(truth_column="gold"), marks=MarkOptions(**marks))
    assert (found.items, found.scores.tolist(), len(found.yes), found.truth) == (
        ["a", "b"],
        [0.9, 0.1],
        votes,
        {"a": True},
    )


def test_a_table_of_items_may_lack_scores_but_no_weights(tmp_path):
    (votes := tmp_path / "votes.csv").write_text("item,vote\na,1\nb,0\n")
    (items := tmp_path / "items.csv").write_text("item,score\nb,2\nc,3\n")
    np.testing.assert_equal(read_votes(votes, marks=MarkOptions(items=items)).scores, [np.nan, 2])
    items.write_text("item,weight\nb,2\n")
    with pytest.raises(InvalidInput, match="no row for 1 items, such as 'a'"):
        read_votes(votes, marks=MarkOptions(items=items))
    items.write_text("item,weight\na,1\nb,2\nb,3\n")
    with pytest.raises(InvalidInput, match="line 4: item 'b' had another"):
        read_votes(votes, marks=MarkOptions(items=items))
