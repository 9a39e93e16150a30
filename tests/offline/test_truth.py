from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import hypergeom

from streamest.errors import InvalidInput
from streamest.files.options import VoteFileOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.files.readers.vote_file import read_votes
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.estimate import estimate
from streamest.offline.expert import expert_figures
from streamest.offline.panel import exact_interval, finite_interval
from tests.support.memory import Bench, allowed_misses, codes, noisy, queue


def model_labels(seed, share=0.2, items=1500, checks=150, chosen=None):
    """One model that misses a third of the positives."""
    random = np.random.default_rng(seed)
    truth = random.random(items) < share
    yes = random.random(items) < np.where(truth, 0.67, 0.02)
    checked = random.permutation(items)[:checks] if chosen is None else np.argsort(chosen(yes))[:checks]
    known = {str(item): bool(truth[item]) for item in checked}
    return Votes([*map(str, range(items))], np.arange(items), yes, ["model"], np.zeros(items, int), {}, [], known)


def figures_of(votes):
    return expert_figures(votes, votes.true_values(), 0.95)


def test_a_few_true_labels_correct_a_model_and_its_labels_narrow_their_interval(sized):
    found = [figures_of(model_labels(seed)) for seed in range(sized(100, 400))]
    assert sum(not each.low <= 0.2 <= each.high for each in found) <= allowed_misses(len(found))
    assert not any(each.doubt for each in found)
    assert np.mean([each.half_width for each in found]) < 0.85 * np.diff(exact_interval(30, 150, 0.95))[0] / 2
    assert np.mean([each.estimate for each in found]) == pytest.approx(0.2, abs=4 * 0.025 / len(found) ** 0.5)


def test_checks_that_were_chosen_by_the_votes_are_noticed():
    found = estimate(model_labels(0, chosen=lambda yes: ~yes), Asked())
    assert (found.target, codes(found)) == ("expert", ["assumptions"])
    assert found.low < 0.2 < found.high


def test_the_order_of_the_rows_changes_nothing():
    votes = model_labels(1)
    turned = replace(votes, items=votes.items[::-1], yes=votes.yes[::-1])
    assert figures_of(votes)[:3] == pytest.approx(figures_of(turned)[:3])


@pytest.mark.parametrize("checks", [1, 2, 1499, 1500])
def test_any_number_of_true_labels_gives_figures(checks):
    found = estimate(model_labels(2, checks=checks), Asked())
    assert found.low <= min(0.2, found.estimate) <= max(0.2, found.estimate) <= found.high
    assert codes(found) == ["wide"] * (checks < 3)


@pytest.fixture
def read(tmp_path):
    def reading(votes, truth=None, column=None, **options):
        (tmp_path / "votes.csv").write_text(votes)
        (tmp_path / "truth.csv").write_text(truth or "")
        where = TruthOptions(truth=truth and tmp_path / "truth.csv", truth_column=column)
        return read_votes(tmp_path / "votes.csv", VoteFileOptions(**options), truth=where)

    return reading


def test_true_labels_come_from_a_file_or_a_column(read):
    plain, labeled = "item,vote\na,1\nb,0\nc,0\n", "doc,label\na,spam\nb,ham\nc,ham\n"
    for found in (
        read(plain, "item,truth\na,no\nb,yes\nc,\nz,1\n"),
        read(plain, "id;note;mine\n a ;x;FALSE\nb;y;TRUE\nb;z;1\n", "mine"),
        read("item,model,human\na,1,0\nb,0,1\nc,0,NA\n", column="human"),
        read("item,v1,v2,gold\na,1,,0\nb,0,,1\nc,,0,\n", column="gold", wide=True),
        read(labeled, "doc,gold\na,ham\nb,Spam\n", positive=("spam",)),
        read(labeled, "item,gold\na,0\nb,1\n", positive=("spam",), item_column="doc"),
    ):
        assert (found.truth, found.yes.tolist()) == ({"a": False, "b": True}, [True, False, False])


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ("item,truth\na,1\na,0\n", "line 3.*two different true labels"),
        ("item,truth\na,maybe\n", "line 2.*'maybe'.*--positive"),
        ("item,truth\nx,1\n", "ids such as 'x'.*ids such as 'a'"),
        ("item,truth\na,\n", "no true labels"),
        ("item,truth\n,1\n", "has no item"),
        ("item,one,two\na,1,0\n", "add --truth-column"),
        ("item,gold,truth\na,1,0\n", "add --truth-column"),
    ],
)
def test_bad_true_labels_are_refused_with_the_cause(read, truth, cause):
    with pytest.raises(InvalidInput, match=cause):
        read("item,vote\na,1\n", truth)


def model_scores(seed, chosen=None, items=1500, share=0.2, checks=150):
    random, none = np.random.default_rng(seed), np.empty(0, int)
    truth = random.random(items) < share
    scores = random.normal(3 * truth)
    checked = (random.permutation(items) if chosen is None else np.argsort(chosen(scores)))[:checks]
    known = {str(item): bool(truth[item]) for item in checked}
    return Votes([*map(str, range(items))], none, none > 0, [], none, {}, [], known, scores), truth


def test_a_column_of_scores_narrows_the_interval_as_votes_do(sized):
    found = [estimate(model_scores(seed)[0], Asked()) for seed in range(sized(100, 400))]
    assert sum(not each.low <= 0.2 <= each.high for each in found) <= allowed_misses(len(found))
    assert np.mean([each.high - each.low for each in found]) < 0.75 * np.diff(exact_interval(30, 150, 0.95))[0]
    assert {(each.majority, each.votes, len(each.warnings)) for each in found} == {(None, 0, 0)}


@pytest.mark.parametrize("chosen", [np.negative, lambda scores: abs(scores - np.median(scores))], ids=["top", "middle"])
def test_checks_that_were_chosen_by_the_score_are_noticed(chosen):
    assert codes(estimate(model_scores(0, chosen)[0], Asked())) == ["assumptions"]


@pytest.mark.parametrize("top", [0, 5, 10, 50])
@pytest.mark.long
def test_a_few_labels_on_the_highest_scores_are_noticed_among_many_random_ones(top, sized):
    found = []
    for seed in range(sized(200, 400)):
        recorded, truth = model_scores(seed, items=5000, share=0.01, checks=200)
        recorded.truth.update({str(item): bool(truth[item]) for item in np.argsort(-recorded.scores)[:top]})
        found.append(estimate(recorded, Asked()))
    wrong = sum(("assumptions" in codes(each)) != bool(top) for each in found)
    assert wrong <= allowed_misses(len(found), 0.005, catches=0.04)
    assert sum(not each.low <= 0.01 <= each.high for each in found) <= allowed_misses(len(found))


@pytest.mark.parametrize("seed", range(3))
def test_the_labels_of_a_study_are_noticed_as_it_favours_doubtful_items(seed):
    bench = Bench(budget=3000, checks=300, panel=1, seed=seed).enroll(queue(4000, 0.0975)).start()
    bench.finish(noisy(0.03, seed))
    walks = [walk for walk in bench.counted if walk.votes]
    known = {walk.item: walk.verdict for walk in walks if walk.verdict is not None}
    items, yes = [walk.item for walk in walks], np.array([walk.yes > 0 for walk in walks])
    found = estimate(Votes(items, np.arange(len(yes)), yes, [""], np.zeros(len(yes), int), {}, [], known), Asked())
    assert codes(found) == ["assumptions"]
    assert found.low < 0.0975 < found.high
    assert found.estimate == pytest.approx(0.0975, abs=0.04)


def test_bounds_for_chosen_labels_claim_no_confidence_and_hold_those_of_all_labels():
    some, every = (estimate(model_scores(0, np.negative, 1000, checks=checks)[0], Asked()) for checks in (970, 1000))
    assert (codes(some), codes(every)) == (["assumptions"], [])
    assert some.low <= every.low < every.high < some.high
    assert "confidence" not in str(some)
    assert "at worst, whatever the items without a label are" in str(some)


@pytest.mark.parametrize("seed", range(10))
def test_names_change_nothing_and_one_vote_on_an_unlabeled_item_hardly_anything(seed):
    votes = model_labels(seed, share=0.3, items=120, checks=40)
    found, names = figures_of(votes), {name: name[::-1] + "x" for name in votes.items}
    renamed = replace(votes, items=[*names.values()], truth={names[name]: y for name, y in votes.truth.items()})
    assert figures_of(renamed) == found
    flipped = votes.yes ^ (np.arange(120) == next(n for n in range(120) if str(n) not in votes.truth))
    assert figures_of(replace(votes, yes=flipped))[:3] == pytest.approx(found[:3], abs=1.5 / 120)


def test_true_labels_that_were_skipped_draw_a_warning(read):
    found = estimate(read("item,vote\na,1\nb,0\nc,0\nd,0\n", "item,truth\na,1\nb,0\nc,skip\n"), Asked())
    assert "1 of 3 true labels were skipped" in found.warnings[-1].message


def test_a_share_of_the_weight_allows_for_a_heavy_item_without_a_label():
    missed, widths = 0, []
    for seed in range(100):
        recorded, truth = model_scores(seed)
        weights = np.random.default_rng([seed, 1]).lognormal(0.5 * truth, 0.5)
        weights[truth.argmax()] = weights.sum() / 9
        found = estimate(replace(recorded, weights=weights), Asked())
        missed += not found.low <= np.average(truth, weights=weights) <= found.high
        widths.append(found.high - found.low)
    assert missed <= allowed_misses(len(widths))
    assert 0.1 < np.median(widths) < 0.35
    everything = dict(zip(recorded.items, truth.tolist(), strict=True))
    whole = estimate(replace(recorded, weights=weights, truth=everything), Asked())
    assert (whole.low, whole.high) == pytest.approx([np.average(truth, weights=weights)] * 2)
    with pytest.raises(InvalidInput, match="needs true labels"):
        estimate(replace(model_labels(0), weights=weights, truth={}), Asked())


@pytest.mark.parametrize(("items", "labeled"), [(1, 1), (12, 5), (40, 39), (60, 20)])
def test_the_interval_of_a_finite_pool_is_exact(items, labeled):
    low, high = np.array([finite_interval(yes, labeled, items, 0.9) for yes in range(labeled + 1)]).T
    for positive in range(items + 1):
        chances, share = hypergeom.pmf(np.arange(labeled + 1), items, positive, labeled), positive / items
        assert max(chances[share < low].sum(), chances[share > high].sum()) <= 0.05 + 1e-12
    for yes in np.flatnonzero(low):
        assert hypergeom.sf(yes - 1, items, round(low[yes] * items) - 1, labeled) <= 0.05
