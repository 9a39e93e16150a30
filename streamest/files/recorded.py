"""Joins what is recorded of items: their votes, true labels, scores and weights, from one file or several."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.labels import Labels
from streamest.files.layouts import VoteFileOptions, choose, find_item, no_column, open_table, vote_layout
from streamest.files.marks import MarkOptions, Marks, read_marks
from streamest.files.numbers import Numbers
from streamest.files.table import Table
from streamest.files.truth import TruthOptions, labels_in, read_truth
from streamest.files.votes import Votes, encoding_notes, votes_in


def _holds_scores(table: Table, place: int) -> bool:
    values = table.values(place)
    try:
        numbers = set(map(Numbers(values, table.decimal_mark).read, values))
    except ValueError:
        return False
    return bool(numbers - {None}) and not Labels().look_like_votes(values)


def _has_votes(table: Table, options: VoteFileOptions, taken: set[int | None]) -> bool:
    if options.vote_column or options.wide:
        return True
    try:
        layout = vote_layout(table, options, taken)
    except InvalidInput:
        others = set(range(len(table.header))) - taken
        return any(Labels(options.positive).look_like_votes(table.values(place)) for place in others)
    return all(layout.labels.look_like_votes(table.values(place)) for place in layout.votes)


def _lone_score(table: Table, options: VoteFileOptions, taken: set[int | None]) -> int | None:
    """The column that holds a model's scores in place of votes."""
    others = [place for place, name in enumerate(table.header) if name and place not in taken]
    place = others[0] if len(others) == 1 and not options.positive else choose(table, "score", None, "score")
    lone = place is not None and _holds_scores(table, place) and not _has_votes(table, options, taken | {place})
    return place if lone else None


def _with_truth(recorded: Votes, labels: dict[str, bool], note: str) -> Votes:
    kept = {name: labels[name] for name in recorded.items if name in labels}
    if not kept:
        raise InvalidInput(
            f"no item with a true label has votes: the labels are for ids such as {next(iter(labels))[:40]!r}, and "
            f"the votes for ids such as {recorded.items[0][:40]!r}; check --item-column."
        )
    spare = len(labels) - len(kept)
    more = [f"Left out the true labels of {spare:,} items that have no votes."] if spare else []
    return replace(recorded, truth=kept, notes=[*recorded.notes, note, *more])


def _with_marks(recorded: Votes, marks: Marks) -> Votes:
    scores, weights = marks.of(recorded.items)
    scores = recorded.scores if scores is None else scores
    return replace(recorded, scores=scores, weights=weights, notes=[*recorded.notes, marks.note])


def read_votes(
    path: str | Path,
    options: VoteFileOptions | None = None,
    *,
    repeat_voters: bool = False,
    progress: Callable[[float], None] = lambda share: None,
    truth: TruthOptions | None = None,
    marks: MarkOptions | None = None,
) -> Votes:
    """With true labels, the file may have scores or weights and no votes."""
    options, truth, marks = options or VoteFileOptions(), truth or TruthOptions(), marks or MarkOptions()
    labels, note = read_truth(truth.truth, truth.truth_column, options) if truth.truth else ({}, "")
    own_truth, own = None if truth.truth else truth.truth_column, MarkOptions() if marks.items else marks
    named = options.vote_column, options.voter_column, own_truth, own.score_column, own.weight_column
    with open_table(path, options, named) as table:
        if not table.sample:
            raise InvalidInput(f"{table.source.name} has no rows below its header; give a file with votes.")
        if (item := find_item(table, options)) is None:
            raise no_column(table, "item")
        truth_at, weight = choose(table, "truth", own_truth), choose(table, "weight", own.weight_column)
        score = choose(table, "score", own.score_column)
        if truth_at is not None:
            labels = labels_in(table, item, truth_at, options.positive)
            note = f"The true labels are in {table.header[truth_at]!r}."
        if labels and score is None:
            score = _lone_score(table, options, {item, truth_at, weight})
        found = None if score is None and weight is None else Marks(table, item, score, weight)
        if labels and found and not _has_votes(table, options, {item, truth_at, score, weight}):
            notes = [f"Read as a table without votes: item {table.header[item]!r}.", *encoding_notes(table)]
            none = np.empty(0, np.int32)
            recorded = Votes([*found.by_item], none, none > 0, [], none, {}, notes)
        else:
            recorded = votes_in(table, vote_layout(table, options, {truth_at, score, weight}), repeat_voters, progress)
    if found:
        recorded = _with_marks(recorded, found)
    if marks.items:
        recorded = _with_marks(recorded, read_marks(marks.items, marks, options))
    return _with_truth(recorded, labels, note) if labels else recorded
