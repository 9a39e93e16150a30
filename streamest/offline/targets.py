"""The figures of a file, by whose answer counts: the true labels, a panel, or the crowd."""

from collections.abc import Sequence
from typing import NamedTuple

from streamest.answer.figures import Notice
from streamest.errors import InvalidInput
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.crowd import crowd_figures
from streamest.offline.expert import expert_figures
from streamest.offline.graded import graded_figures, per_item, plain_figures, signs_of
from streamest.offline.panel import panel_figures
from streamest.offline.plurality import panel_labels
from streamest.offline.tallied import Tallied
from streamest.offline.unequal import unequal_figures
from streamest.offline.warnings import about_crowd, about_labels, about_panel, about_undecided
from streamest.offline.weighted import weighted_figures
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures
from streamest.study.options.refusals import NEVER_CERTAIN, NOT_FOR_A_CROWD
from streamest.study.setup.settings import TargetName


class Found(NamedTuple):
    target: TargetName
    figures: Figures
    warnings: list[Notice]
    # Those of the other questions.
    others: Sequence[Figures] = ()


def _by_truth(recorded: Votes, asked: Asked) -> Figures:
    if recorded.has_unequal_chances:
        return unequal_figures(recorded, asked.confidence)
    if recorded.weights is None:
        return expert_figures(recorded, asked.confidence, asked.finite)
    return weighted_figures(recorded, recorded.weights, asked.confidence)


def mean_over_tries(recorded: Votes, values: Floats, asked: Asked) -> Figures:
    means = per_item(recorded, values)
    return plain_figures(means, means, means, asked.confidence, asked.finite)


def of_yes_or_no(recorded: Votes, tallied: Tallied, asked: Asked) -> Found:
    (noise, confidence, panel, _, finite, _), weights = asked, recorded.weights
    target: TargetName
    if recorded.truth:
        found = _by_truth(recorded, asked)
        target, warnings = "expert", about_labels(recorded, found)
    elif weights is not None:
        raise InvalidInput(
            "a share of the weight needs true labels here, as the crowd's needs fresh votes on heavy items; "
            "add --truth, or run streamest replay --weighted."
        )
    elif recorded.tries and panel == 1 and tallied.votes.max() > 1:
        # The same mean as a panel of one, whose interval takes no credit for the tries.
        target, found = "panel", mean_over_tries(recorded, recorded.yes.astype(float), asked)
        warnings = about_undecided(recorded, 0, found, 1)
    elif panel:
        target, found = "panel", panel_figures(tallied, panel, confidence, finite)
        warnings = about_panel(recorded, tallied, found, panel)
    elif finite:
        raise InvalidInput(f"{NEVER_CERTAIN}; add --truth FILE or --panel N, or drop --finite.")
    else:
        found = crowd_figures(tallied, noise, confidence)
        target, warnings = "panel" if found.doubt else "crowd", about_crowd(recorded, tallied, found, confidence)
    return Found(target, found, warnings)


def of_multiclass(recorded: Votes, tallied: Tallied, asked: Asked) -> Found:
    headline, confidence, figures = recorded.as_yes_or_no(), asked.confidence, []
    if recorded.truth:
        for number, question in enumerate(recorded.choices.questions):
            if question.graded:
                labels, signs = recorded.true_values(number), signs_of(recorded, number)
                figures.append(graded_figures(recorded.as_yes_or_no(number), labels, signs, confidence, asked.finite))
            else:
                figures.append(_by_truth(recorded.as_yes_or_no(number), asked))
        doubted = next((each for each in figures if each.doubt), figures[0])
        return Found("expert", figures[0], about_labels(headline, doubted), figures[1:])
    if not asked.panel or recorded.weights is not None:
        flag = "--scale" if recorded.choices.scale else "--labels"
        cure = "add --truth FILE for an expert" + (", or --panel N" if recorded.weights is None else "")
        raise InvalidInput(f"{flag} {NOT_FOR_A_CROWD}; {cure}.")
    labels = panel_labels(recorded, asked.panel)
    figures = [
        plain_figures(least, likely, most, confidence, asked.finite) for least, likely, most in labels.swapaxes(0, 1)
    ]
    undecided = int((labels[0] < labels[2]).any(axis=0).sum())
    return Found("panel", figures[0], about_undecided(headline, undecided, figures[0], asked.panel), figures[1:])
