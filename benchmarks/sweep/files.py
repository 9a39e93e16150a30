"""Runs one case through `estimate`, or as two files through `compare`."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from msgspec import structs

from benchmarks.sweep.baseline import baseline
from benchmarks.sweep.running import Result, stuck_on_a_bound
from benchmarks.sweep.truths import Truths, judged, judged_voters, wrong_decision
from benchmarks.sweep.world import World, majority_chance
from streamest.answer.figures import Figure
from streamest.files.votes.groupings import Grouping
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.comparison import of_files
from streamest.offline.estimate import estimate
from streamest.offline.voters import roster_of
from streamest.study.setup.choices import choices_of


def _votes(world):
    """Gives each vote's item, voter and answer."""
    case, random = world.case, world.random
    if world.panel and "finite" in case.options:
        # It is about the very votes that were cast.
        return *np.indices(world.cast.shape).reshape(2, -1), world.cast.ravel()
    item = np.repeat(np.arange(case.items), random.choice(case.overlaps or [0], case.items))
    voter = np.arange(len(item)) - item.searchsorted(item)
    return item, voter, np.where(voter == 0, world.first[item], random.random(len(item)) < world.rates[item])


def _drawn(world):
    """Gives the items that the expert is asked about, and the chances that a file states."""
    case, random = world.case, world.random
    if case.labeling == "whole clusters" and case.clusters:
        order = np.argsort(random.permutation(world.cluster.max() + 1)[world.cluster], kind="stable")
        return np.flatnonzero(np.isin(world.cluster, world.cluster[order[: case.true_labels]])), {}
    if not case.labeling or not case.labeling.startswith("audit") or not case.overlaps:
        return random.permutation(case.items)[: case.true_labels], {}
    strata = [own for flagged in (True, False) if len(own := np.flatnonzero(world.first == flagged))]
    drawn = [random.permutation(own)[: case.true_labels // 2] for own in strata]
    listed = strata if case.labeling == "audit with all chances" else drawn
    chances = {
        world.names[n]: len(some) / len(own)
        for own, some, rows in zip(strata, drawn, listed, strict=True)
        for n in rows
    }
    return np.concatenate(drawn), chances


def _file(world, votes, labels, drawn, chances, choices, missing):
    """`labels` are the items' true ones. Those that are `missing` have no vote, or with an expert no label."""
    case, (item, voter, given), names = world.case, votes, np.array(world.names)
    unanswered = missing & (case.target != "expert" or case.missing_votes) & bool(len(item))
    skipped, order = missing & ~unanswered, np.argsort(unanswered, kind="stable")
    kept, answered = ~unanswered[item], order[: np.sum(~unanswered)]
    truth = {world.names[n]: None if skipped[n] else int(labels[n]) for n in drawn}
    scores, weights = (None if own is None else own[answered] for own in (world.scores, world.weights))
    left = names[unanswered].tolist()
    made = Votes(
        names[answered].tolist(),
        np.argsort(order)[item[kept]],
        given[kept] > 0,
        [*map(str, range(9))],
        voter[kept],
        {},
        [],
    )
    if choices.multiclass:
        made = replace(made, yes=given[kept] > 1, chosen=given[kept])
    marks = [np.full(case.items, None) if own is None else own for own in (world.scores, world.weights)]
    return replace(
        made,
        truth={name: truth[name] for name in made.items if truth.get(name) is not None},
        skipped=[name for name in made.items if name in truth and truth[name] is None],
        scores=scores,
        weights=weights,
        chances=chances,
        choices=choices,
        unanswered=left,
        unanswered_truth={name: truth[name] for name in left if name in truth},
        unanswered_marks={world.names[n]: (marks[0][n], marks[1][n]) for n in np.flatnonzero(unanswered)},
        segments=dict(zip(world.names, map(str, world.segments), strict=True)) if case.segment_count else {},
        groupings=[Grouping("chat", case.cluster_kind, world.cluster[order].astype(np.int32))] if case.clusters else [],
    )


def _asked(case):
    """A file whose missing answers are not like the rest is read as a gate reads it."""
    options = {name: own for name, own in case.options.items() if name in Asked._fields}
    return Asked(**options, unanswered="widen" if case.skips else "ignore")


def _voters(world, recorded):
    right, own = defaultdict(list), recorded.as_yes_or_no()
    true = world.positive[[*map(world.number, own.items)]][own.item]
    for voter, agrees in zip(own.voter.tolist(), (own.yes == true).tolist(), strict=True):
        right[own.voters[voter]].append(agrees)
    return judged_voters(roster_of(recorded)[0], right)


def _one_file(world, truths):
    case, everything = world.case, np.arange(world.case.items)
    item, voter, yes = _votes(world)
    labels = world.label(world.positive, everything)
    recorded = _file(world, (item, voter, world.label(yes, item)), labels, *_drawn(world), world.choices, world.skipped)
    found = estimate(recorded, _asked(case))
    # With votes missing, the quality is that of the votes which were cast.
    figures = truths.beside(structs.replace(found, quality=None) if case.missing_votes and case.skips else found)
    of_the_queue = world.weights is not None or found.finite
    for part in found.segments:
        figures += judged("segment", part, world.truth(of_the_queue, int(part.segment)))
    if recorded.truth and len(item) and not case.clusters:
        figures += _voters(world, recorded)
    # The majority of a finite batch is a plain count.
    if found.majority is not None and len(case.overlaps) == 1 and not found.finite:
        source = world.source()
        majority = Figure(found.majority, found.majority_low, found.majority_high)
        figures += judged("majority", majority, source.mass @ majority_chance(source.rate, case.overlaps[0]))
    return recorded, found, Figure(found.estimate, found.low, found.high), found.threshold, figures


def _two_files(world, truths):
    """A's answers are the shades, which every voter sees, and only B's go missing."""
    everything, (item, voter, yes), drawn = np.arange(world.case.items), _votes(world), _drawn(world)
    given, labels = world.label(yes, item), world.label(world.positive, everything)
    sides = (given // 2, labels // 2, world.skipped & False), (given % 2, labels % 2, world.skipped)
    a, b = (_file(world, (item, voter, own), true, *drawn, choices_of(), missing) for own, true, missing in sides)
    found = of_files(a, b, 0, _asked(world.case)._replace(unanswered="widen", threshold=None))
    placed = Figure(*((1 + end) / 2 for end in (found.estimate, found.low, found.high)))
    return b, found, placed, 0.5, truths.sides(found)


def run_file(case):
    world = World(case)
    truths = Truths(world, world.weights is not None or "finite" in case.options)
    recorded, found, headline, threshold, figures = (_one_file if case.equal is None else _two_files)(world, truths)
    truth, known = truths.mean(0), len(recorded.truth)
    if world.weights is not None:
        # Labels that were not drawn by weight are worth only this many (Kish).
        known *= world.weights.mean() ** 2 / (world.weights**2).mean()
    votes = len(recorded.yes) if case.target == "crowd" else case.items * (world.panel or 0)
    figures += wrong_decision("decision", found.decision, threshold, truth)
    labels = [*recorded.as_yes_or_no().truth.values()] or world.labels
    return Result(
        case.tags,
        truth,
        headline.estimate,
        headline.low,
        headline.high,
        missed=any(each.missed for each in judged("headline", headline, truth)),
        baseline=baseline(world, truth, votes, known, found.confidence),
        stuck=stuck_on_a_bound(headline, labels),
        warnings=[notice.code for notice in found.warnings],
        comparable=not (case.clusters or case.skips or case.labeling),
        figures=figures,
    )
