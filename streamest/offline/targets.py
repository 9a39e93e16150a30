"""The figures of a file, by whose answer counts: the true labels, a panel, or the crowd."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamest.answer.figures import Notice
from streamest.errors import InvalidInput
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.crowd import crowd_figures
from streamest.offline.expert import expert_figures
from streamest.offline.graded import graded_figures, signs_of
from streamest.offline.panel import counted_figures, majorities, panels
from streamest.offline.plurality import panel_labels
from streamest.offline.ranges import Ranges, plain_figures
from streamest.offline.tallied import Tallied
from streamest.offline.unanswered import (
    ENDS,
    Policy,
    by_labels,
    by_votes,
    filled,
    for_question,
    settled,
    skipped_as,
    with_unanswered,
)
from streamest.offline.unanswered_warnings import about_lacking
from streamest.offline.unequal import unequal_figures
from streamest.offline.warnings import about_crowd, about_labels, about_panel, about_undecided, about_unused_reducer
from streamest.offline.weighted import weighted_figures
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import NOTHING, Figures
from streamest.study.options.refusals import NEVER_CERTAIN, NOT_FOR_A_CROWD
from streamest.study.setup.settings import TargetName


class Found(NamedTuple):
    target: TargetName
    figures: Figures
    warnings: list[Notice]
    # Those of the other questions.
    others: Sequence[Figures] = ()


def _by_yes_or_no(recorded: Votes, asked: Asked, labels: Floats) -> Figures:
    if recorded.has_unequal_chances or recorded.cluster is not None:
        return unequal_figures(recorded, labels, asked.confidence, asked.finite)
    if recorded.weights is None:
        return expert_figures(recorded, labels, asked.confidence, asked.finite)
    return weighted_figures(recorded, labels, recorded.weights, asked.confidence)


def _by_truth(recorded: Votes, asked: Asked, question: int) -> Figures:
    own, policy = recorded.as_yes_or_no(question), for_question(asked.unanswered, question)
    figures_of = partial(_by_yes_or_no, own, asked)
    if recorded.choices.questions[question].graded:
        figures_of = partial(graded_figures, own, signs_of(recorded, question), asked.confidence, asked.finite)
    found = by_labels(figures_of, skipped_as(recorded, recorded.true_values(question), policy))
    return with_unanswered(found, recorded, policy, asked.confidence, asked.finite)


def scores_over_tries(recorded: Votes, values: Floats, policy: Policy) -> Ranges:
    """Gives each item's score as its log makes it. Only the policy "ignore" leaves NaN where the tries make none."""
    means, scoring = recorded.mean_per_item(values), recorded.scoring
    if not (scoring and scoring.tries):
        return Ranges.known(means)
    likely = scoring.scores(values)
    if policy == "ignore":
        return Ranges.known(likely)
    least, most = (np.nan_to_num(scoring.scores(values, end), nan=end) for end in ENDS[policy])
    known = ~np.isnan(likely)
    usual = likely[known].mean() if known.any() else means
    return Ranges(least, np.where(known, likely, usual).clip(least, most), most)


def mean_over_tries(recorded: Votes, values: Floats, asked: Asked) -> Figures:
    """Gives the mean of the items' scores. One that has none is left out, unless the missing answers count."""
    scores, cluster = scores_over_tries(recorded, values, asked.unanswered), recorded.cluster
    if not len(scored := np.flatnonzero(~np.isnan(scores.likely)).astype(np.int32)):
        return NOTHING
    if cluster is not None and len(scored) < len(scores.likely):
        cluster = cluster[scored]
    every = filled(scores.at(scored), len(recorded.unanswered), asked.unanswered)
    return plain_figures(every, cluster, asked.confidence, asked.finite)


def about_scoring(recorded: Votes, asked: Asked, found: Figures) -> list[Notice]:
    if not (scoring := recorded.scoring):
        return []
    missing, credited = [], None
    if asked.panel == 1:
        missing = scoring.about_missing(recorded.yes.astype(float), asked.unanswered == "ignore")
        credited = with_part_credit(recorded, asked).estimate
    notices = [Notice("reading", message) for message in scoring.about_figure(found.estimate, credited)]
    return notices + [Notice("unresolved", message) for message in missing]


def majority_of(recorded: Votes, asked: Asked) -> Figures:
    """Gives the share of the items whose votes are mostly yes."""
    votes, yes = recorded.per_item()
    # Items without votes come last, and are among the items only where they have true labels.
    voted = votes > 0
    labels = filled(
        majorities(votes[voted], yes[voted]), len(recorded.unanswered) + int(np.sum(~voted)), asked.unanswered
    )
    return counted_figures(labels, recorded.cluster, asked.confidence, asked.finite)


def _of_yes_or_no(recorded: Votes, asked: Asked) -> Found:
    panel, confidence = asked.panel, asked.confidence
    if recorded.weights is not None:
        raise InvalidInput(
            "a share of the weight needs true labels here, as the crowd's needs fresh votes on heavy items; "
            "add --truth, or run streamest replay --weighted."
        )
    votes, yes = recorded.per_item()
    if recorded.tries and panel == 1 and (votes.max() > 1 or (recorded.scoring and recorded.scoring.tries)):
        # This is the mean of a panel of one, whose interval takes no credit for the tries.
        found = mean_over_tries(recorded, recorded.yes.astype(float), asked)
        return Found("panel", found, about_undecided(recorded, 0, found, 1) + about_scoring(recorded, asked, found))
    if panel:
        labels = filled(panels(votes, yes, panel), len(recorded.unanswered), asked.unanswered)
        found = counted_figures(labels, recorded.cluster, confidence, asked.finite)
        warnings = about_panel(recorded, Tallied.of(votes, yes), found, panel)
        return Found("panel", found, warnings + about_scoring(recorded, asked, found))
    if asked.finite:
        raise InvalidInput(f"{NEVER_CERTAIN}; add --truth FILE or --panel N, or drop --finite.")
    found = crowd_figures(votes, yes, recorded.cluster, asked.noise, confidence)
    warnings = about_crowd(recorded, Tallied.of(votes, yes), found, confidence)
    found = with_unanswered(found, recorded, asked.unanswered, confidence, False)
    return Found("panel" if found.doubt else "crowd", found, warnings)


def _of_a_multiclass_panel(recorded: Votes, asked: Asked) -> Found:
    if not asked.panel or recorded.weights is not None:
        flag = "--scale" if recorded.choices.scale else "--labels"
        cure = "add --truth FILE for an expert" + (", or --panel N" if recorded.weights is None else "")
        raise InvalidInput(f"{flag} {NOT_FOR_A_CROWD}; {cure}.")
    labels, figures = panel_labels(recorded, asked.panel), []
    for number, own in enumerate(labels.swapaxes(0, 1)):
        every = filled(Ranges(*own), len(recorded.unanswered), for_question(asked.unanswered, number))
        figures.append(plain_figures(every, recorded.cluster, asked.confidence, asked.finite))
    undecided = int((labels[0] < labels[2]).any(axis=0).sum())
    warnings = about_undecided(recorded.as_yes_or_no(), undecided, figures[0], asked.panel)
    return Found("panel", figures[0], warnings + about_unused_reducer(recorded), figures[1:])


def _of_the_votes(recorded: Votes, asked: Asked) -> Found:
    of_cast_votes = _of_a_multiclass_panel if recorded.choices.multiclass else _of_yes_or_no

    def answer(question: int, votes: Votes) -> Figures:
        own = of_cast_votes(votes, asked)
        return (own.figures, *own.others)[question]

    found = of_cast_votes(settled(recorded, asked.unanswered), asked)
    figures = [
        by_votes(partial(answer, question), likely, recorded, asked.unanswered, question)
        for question, likely in enumerate((found.figures, *found.others))
    ]
    return Found(found.target, figures[0], found.warnings + about_lacking(recorded, asked.unanswered), figures[1:])


def beside_the_headline(figures_of: Callable[[Votes, Asked], Figures], recorded: Votes, asked: Asked) -> Figures:
    """Gives another figure of the votes, in which the missing ones count as they do in the headline."""
    likely = figures_of(settled(recorded, asked.unanswered), asked)
    return by_votes(lambda votes: figures_of(votes, asked), likely, recorded, asked.unanswered)


def with_part_credit(recorded: Votes, asked: Asked) -> Figures:
    return NOTHING if recorded.credit is None else mean_over_tries(recorded, recorded.credit, asked)


def figures_of(recorded: Votes, asked: Asked) -> Found:
    if not recorded.truth:
        return _of_the_votes(recorded, asked)
    figures = [_by_truth(recorded, asked, number) for number in range(len(recorded.choices.questions))]
    doubted = next((each for each in figures if each.doubt), figures[0])
    return Found("expert", figures[0], about_labels(recorded, doubted), figures[1:])
