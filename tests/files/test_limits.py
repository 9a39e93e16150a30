"""Small files that unpack to a great deal."""

import io
import json
import random

import pytest

from benchmarks.oversized import FILES
from streamest.errors import InvalidInput
from streamest.files.readers.vote_file import read_votes
from streamest.files.tables import json_stream
from streamest.files.tables.source import Source


@pytest.mark.parametrize("name", FILES)
def test_each_is_refused_for_its_cause_or_read(tmp_path, name):
    make, refusal = FILES[name]
    (path := tmp_path / name).write_bytes(make())
    if refusal:
        with pytest.raises(InvalidInput, match=refusal):
            read_votes(path)
    else:
        assert read_votes(path).yes.sum() == 1


@pytest.mark.parametrize("seed", range(20))
def test_a_list_that_is_too_large_is_passed_over_whatever_its_texts_hold(monkeypatch, seed):
    for name, value in (("_READ", 1), ("LONGEST_ROW", 32)):
        monkeypatch.setattr(json_stream, name, value)
    draw = random.Random(seed)
    large = [[{"".join(draw.choices('[]{}"\\é\n', k=draw.randrange(6))): [n]}] for n in range(40)]
    text = json.dumps({"large": large, "after": "x"}, ensure_ascii=False)
    stream = json_stream.Stream(Source("it", io.BytesIO(), None), io.StringIO(text))
    assert stream.pruned() == {"large": None, "after": "x"}
