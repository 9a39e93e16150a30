"""Joins true labels to the votes on their items."""

from dataclasses import replace

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.readers.true_labels import Truth
from streamest.files.votes.recorded import Votes

# A table of true labels lists all items if it has this share of them.
_NEARLY_ALL = 0.9
# Two sets of labels differ if chance would part them so far this rarely.
_BY_CHANCE = 0.001


def _about_spare(recorded: Votes, kept: dict[str, int], spare: dict[str, int | None]) -> list[str]:
    """A judge that fails may write no row at all, and the true labels can show that."""
    if not spare:
        return []
    from scipy.stats import fisher_exact

    yes = np.array(recorded.choices.questions[0].values) > 0.5
    parts = [yes[[int(label) for label in own.values() if label is not None]] for own in (spare, kept)]
    if not len(parts[0]) or fisher_exact([[own.sum(), (~own).sum()] for own in parts]).pvalue > _BY_CHANCE:
        return []
    return [
        f"The true labels of items that are not in the file are {parts[0].mean():.0%} yes, and the others "
        f"{parts[1].mean():.0%}. If those items belong in the figure, give each a row with an empty vote."
    ]


def with_truth(recorded: Votes, truth: Truth) -> Votes:
    labels, chances, notes, stopped, blank, warnings = truth
    # A table of only some items lists those that were drawn, so a row without a label is a skip.
    every = {*recorded.items, *recorded.unanswered}
    if len(every & {*labels, *blank}) < _NEARLY_ALL * len(every) and not chances.keys() - {*labels, *blank}:
        labels = {name: None for name in blank if name in every} | labels
    kept = {name: label for name in recorded.items if (label := labels.get(name)) is not None}
    skipped = [name for name in recorded.items if name in labels and name not in kept]
    if not kept:
        raise InvalidInput(
            f"no item with a true label has votes: the labels are for ids such as {next(iter(labels))[:40]!r}, and "
            f"the votes for ids such as {recorded.items[0][:40]!r}; check --item-column."
        )
    unanswered = {name: labels[name] for name in recorded.unanswered if name in labels}
    spare = {name: label for name, label in labels.items() if name not in every}
    more = [f"Left out the true labels of {len(spare):,} items that are not in the file."] if spare else []
    notes = recorded.notes + notes + more
    warnings = [*warnings, *_about_spare(recorded, kept, spare)]
    return replace(
        recorded,
        truth=kept,
        chances=chances,
        skipped=skipped,
        unanswered_truth=unanswered,
        labels_stopped=stopped,
        warnings=recorded.warnings + warnings,
        notes=notes,
    )
