"""True labels that were drawn with unequal chances, such as half among the flagged items."""

from dataclasses import replace

import numpy as np
import pytest

from streamest.files.votes.recorded import Votes
from streamest.inference.roster import Roster
from streamest.offline.asked import Asked
from streamest.offline.estimate import estimate
from streamest.offline.voters import roster_of
from tests.support.memory import allowed_misses, codes
from tests.support.processes import run_json


def file_of(flagged, true, labeled, chances):
    rows = np.arange(len(flagged))
    truth, chances = {str(row): bool(true[row]) for row in labeled}, {str(row): own for row, own in chances.items()}
    return Votes([*map(str, rows)], rows, flagged, ["judge"], np.zeros(len(rows), int), {}, [], truth, chances=chances)


def audit(seed, all_chances):
    """The judge finds 70% of the positives, which are 4% of the source. Fifty of either kind get a label."""
    random = np.random.default_rng(seed)
    true = random.random(3000) < 0.04
    flagged = random.random(3000) < np.where(true, 0.7, 0.01)
    strata = np.flatnonzero(flagged), np.flatnonzero(~flagged)
    drawn = [random.permutation(own)[:50] for own in strata]
    listed = zip(strata, strata if all_chances else drawn, strict=True)
    return file_of(flagged, true, np.concatenate(drawn), {row: 50 / len(own) for own, rows in listed for row in rows})


@pytest.mark.sampled(1)
@pytest.mark.parametrize("all_chances", [True, False])
def test_the_usual_audit_holds_the_share_and_each_rate_of_the_judge(all_chances, sized):
    found = [estimate(audit(seed, all_chances), Asked()) for seed in range(sized(64, 600))]
    truths = {"recall": 0.7, "precision": 0.028 / (0.028 + 0.0096), "accuracy": 1 - 0.012 - 0.0096}
    for name, truth in truths.items():
        rates = [getattr(each.quality, name) for each in found]
        assert sum(not rate.low <= truth <= rate.high for rate in rates) <= allowed_misses(len(found)), name
    assert sum(not each.low <= 0.04 <= each.high for each in found) <= allowed_misses(len(found))


def test_items_with_next_to_no_chance_and_no_label_are_not_taken_to_be_like_the_rest():
    rows = np.arange(5000)
    flagged, true = rows < 350, rows < 200
    found = estimate(file_of(flagged, true, rows[:350:7], dict(enumerate(np.where(flagged, 1 / 7, 1e-9)))), Asked())
    assert (found.estimate, codes(found), found.quality) == (pytest.approx(0.04, abs=0.002), ["assumptions"], None)
    # Nothing is known of the other 93%.
    assert (found.low < 0.04, found.high > 0.93) == (True, True)


def test_a_voters_agreement_weighs_each_check_by_its_chance():
    roster = Roster()
    for right, chance, items in (True, 0.05, 45), (True, 1.0, 20), (False, 1.0, 80):
        for _ in range(items):
            roster.add([("ann", right)], True, chance)
    [ann] = roster.listed()
    assert (ann.checked, ann.expert_agreement) == (145, pytest.approx(0.92))
    # None of the 45 heavy checks was wrong, which leaves up to 8% of their kind that are.
    assert ann.expert_agreement_low == pytest.approx(0.92 - 0.9 * (1 - 0.025 ** (1 / 45)), abs=0.01)


def test_a_voters_interval_holds_where_doubtful_items_are_checked_more(sized):
    random, missed = np.random.default_rng(0), 0
    for _ in range(runs := sized(100, 1000)):
        roster, hard = Roster(), random.random(600) < 0.1
        for right, chance in zip(
            random.random(600) < np.where(hard, 0.65, 0.95), np.where(hard, 0.4, 0.04), strict=True
        ):
            roster.add([("ann", bool(right))], True if random.random() < chance else None, float(chance))
        [ann] = roster.listed()
        missed += not ann.expert_agreement_low <= 0.92 <= ann.expert_agreement_high
    assert missed <= allowed_misses(runs)


def test_the_voters_of_a_file_are_weighed_by_its_chances(tmp_path):
    rows = [("no", "no", 0.1)] * 90 + [("yes", "no", 1)] * 100
    path = tmp_path / "audit.csv"
    path.write_text(
        "item,voter,vote,truth,chance\n" + "".join(f"{n},ann,{v},{t},{c}\n" for n, (v, t, c) in enumerate(rows))
    )
    [ann] = run_json("voters", path, "--truth-column", "truth", "--chance-column", "chance")["voters"]
    assert (ann["checked"], ann["expert_agreement"]) == (190, pytest.approx(0.9))


def test_chosen_labels_rate_no_voter_and_equal_chances_do_not_hide_them():
    drawn = audit(0, False)
    for chances in {}, dict.fromkeys(drawn.chances, 0.5):
        found, (roster, notes) = estimate(own := replace(drawn, chances=chances), Asked()), roster_of(own)
        assert (codes(found), found.quality) == (["assumptions"], None)
        assert ([voter.expert_agreement for voter in roster.listed()], len(notes)) == ([None], 1)


def test_a_finite_file_with_every_label_gets_its_exact_rates():
    rows = np.arange(200)
    quality = estimate(file_of((rows >= 30) & (rows < 80), rows < 60, rows, {}), Asked(finite=True)).quality
    for rate, truth in (quality.accuracy, 0.75), (quality.precision, 0.6), (quality.recall, 0.5):
        assert (rate.estimate, rate.low, rate.high) == pytest.approx((truth,) * 3)
