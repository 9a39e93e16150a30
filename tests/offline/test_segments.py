"""A figure for each segment of a file."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import streamest
from streamest import limits
from streamest.errors import InvalidInput
from streamest.offline.asked import Asked
from streamest.offline.estimate import estimate
from tests.offline.test_audits import audit, file_of
from tests.support.memory import allowed_misses
from tests.support.processes import run, run_json, shared

SHARES = {"en": 0.1, "de": 0.2, "tr": 0.7}


def rows_of(seed=0, shares=SHARES, voters=1, gaps=0.0):
    random, rows = np.random.default_rng(seed), []
    for n in range(450):
        lang = [*shares][n % len(shares)]
        true = random.random() < shares[lang]
        item = {"item": f"i{n}", "lang": lang, "chat": f"c{n // 12}"}
        item["gold"] = ("no", "yes")[int(true)] if n % 7 < 3 else ""
        for voter in range(voters):
            vote = "" if random.random() < gaps else ("no", "yes")[int(true != (random.random() < 0.05))]
            rows.append(item | {"voter": f"v{voter}", "vote": vote})
    return rows


def written(path, rows):
    with path.open("w", newline="") as file:
        (writer := csv.DictWriter(file, rows[0])).writeheader()
        writer.writerows(rows)
    return path


@pytest.mark.parametrize(
    ("world", "options"),
    [
        ({}, {"panel": 1, "threshold": 0.4}),
        ({"voters": 3, "gaps": 0.1}, {"panel": 3, "threshold": 0.4}),
        ({"gaps": 0.1}, {"truth_column": "gold", "threshold": 0.4}),
        ({}, {"truth_column": "gold", "finite": True}),
        ({"gaps": 0.1}, {"panel": 1, "cluster_column": "chat", "unanswered": "widen"}),
        ({"voters": 5}, {}),
    ],
)
def test_a_segment_has_the_figure_of_a_file_of_its_own(world, options):
    rows, options = rows_of(**world), {"vote_column": "vote", "cluster_column": "none"} | options
    found = streamest.estimate(rows, segment_column="lang", **options)
    assert found.figure == streamest.estimate(rows, **options).figure
    assert [part.segment for part in found.segments] == ["tr", "de", "en"]
    for part in found.segments:
        alone = streamest.estimate(rows, where=f"lang={part.segment}", **options)
        assert (part.estimate, part.low, part.high) == pytest.approx((alone.estimate, alone.low, alone.high), abs=1e-4)
        assert (part.decision, part.items_counted) == (alone.decision, 150)


def test_the_tries_of_a_log_stay_with_their_items(tmp_path):
    log = json.loads(shared("reports/inspect_clusters.json").read_text())
    for sample in log["samples"]:
        sample["metadata"]["half"] = f"h{sum(str(sample['id']).encode()) % 2}"
    log["samples"] += [own | {"epoch": 2} for own in log["samples"][::3]]
    (path := tmp_path / "log.json").write_text(json.dumps(log))
    for part in streamest.estimate(path, segment_column="metadata.half").segments:
        assert part.estimate == pytest.approx(streamest.estimate(path, where=f"metadata.half={part.segment}").estimate)


def test_a_segment_without_true_labels_has_no_figure_and_the_rest_are_pooled():
    rows = [row | {"lang": f"l{n % 60}" if n else ""} for n, row in enumerate(rows_of())]
    rows = [row | {"gold": ""} if row["lang"] == "l1" else row for row in rows]
    found = streamest.estimate(rows, vote_column="vote", truth_column="gold", segment_column="lang")
    by_name = {part.segment: part for part in found.segments}
    assert (len(by_name), sum(part.items_counted for part in found.segments)) == (limits.SEGMENTS + 2, 450)
    assert (by_name["l1"].estimate, by_name["l1"].low, by_name["l1"].high) == (None, 0, 1)
    assert by_name["(none)"].items_counted == 1


def test_small_segments_of_an_audit_hold_though_they_lack_labels_of_unflagged_items():
    held = []
    for seed in range(4):
        recorded = audit(seed, all_chances=False)
        recorded = replace(recorded, segments={item: f"s{int(item) % 40}" for item in recorded.items})
        held += [part.low <= 0.04 <= part.high for part in estimate(recorded, Asked()).segments]
    assert held.count(False) <= allowed_misses(len(held))


def test_compare_leads_with_the_segment_where_b_is_worst(tmp_path):
    a = written(tmp_path / "a.csv", rows_of(1))
    b = written(tmp_path / "b.csv", rows_of(2, {"en": 0.5, "de": 0.2, "tr": 0.2}))
    flags = "--vote-column", "vote", "--cluster-column", "chat"
    worst, _, best = run_json("compare", a, b, *flags, "--segment-column", "lang")["segments"]
    alone = run_json("compare", a, b, *flags, "--where", "lang=tr")
    assert (worst["segment"], worst["decision"], best["segment"], best["decision"]) == ("tr", "below", "en", "above")
    assert [worst[name] for name in ("estimate", "low", "high")] == pytest.approx(
        [alone[name] for name in ("estimate", "low", "high")]
    )


def test_an_item_in_two_segments_is_refused():
    with pytest.raises(InvalidInput, match="item 'i0' is in two segments of 'voter'"):
        streamest.estimate(rows_of(voters=2), vote_column="vote", panel=1, segment_column="voter")


def test_a_segment_with_too_few_votes_has_no_figure_and_the_others_keep_theirs():
    rows = rows_of(voters=3)
    rows.append(rows[0] | {"item": "lone", "lang": "rare"})
    found = streamest.estimate(rows, vote_column="vote", panel=3, segment_column="lang")
    assert [part.segment for part in found.segments if part.estimate is None] == ["rare"]


def test_a_segment_on_which_b_never_answers_counts_as_the_user_says(tmp_path):
    rows = [row | {"vote": "yes"} for row in rows_of()]
    failed = [row | {"vote": ""} if row["lang"] == "de" else row for row in rows]
    files = written(tmp_path / "a.csv", rows), written(tmp_path / "b.csv", failed)
    flags = "--vote-column", "vote", "--segment-column", "lang", "--unanswered", "no"
    worst = run_json("compare", *files, *flags)["segments"][0]
    assert (worst["segment"], worst["estimate"], worst["decision"]) == ("de", -1, "below")
    found = streamest.estimate(failed, vote_column="vote", panel=1, segment_column="lang", unanswered="no")
    assert (found.segments[-1].segment, found.segments[-1].estimate) == ("de", 0)


def test_files_that_put_an_item_in_different_segments_are_refused(tmp_path):
    files = written(tmp_path / "a.csv", rows_of()), written(tmp_path / "b.csv", rows_of(shares={"de": 0.1}))
    said = run("compare", *files, "--vote-column", "vote", "--segment-column", "lang").stderr
    assert "'i0' is in the segment 'en' in A, and in 'de' in B" in " ".join(said.split())


def test_labels_that_favour_a_small_segment_are_weighed_by_the_segments_sizes():
    def held(seed):
        random = np.random.default_rng(seed)
        small = random.random(1000) < 0.1
        true, labeled = (random.random(1000) < np.where(small, *chances) for chances in ((0.5, 0.05), (0.9, 0.05)))
        recorded = file_of(random.random(1000) < 0.3, true, np.flatnonzero(labeled), {})
        segments = {str(n): "de" if own else "en" for n, own in enumerate(small)}
        found = estimate(replace(recorded, segments=segments), Asked())
        assert "weighed by its size" in found.warnings[-1].message
        return found.low <= 0.095 <= found.high

    assert [*map(held, range(64))].count(False) <= allowed_misses(64)
