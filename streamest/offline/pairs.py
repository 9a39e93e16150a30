"""Two files of answers to the same items, as pairs, and the figures of B less A, of A and of B."""

from dataclasses import replace
from functools import partial

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.votes.encoded import Codes, renumbered
from streamest.files.votes.groupings import Grouping
from streamest.files.votes.planned import is_made_up, made_up
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.graded import Sign, graded_figures, signs_of
from streamest.offline.plurality import panel_labels
from streamest.offline.ranges import Ranges, plain_figures
from streamest.offline.targets import scores_over_tries
from streamest.offline.unanswered import ENDS, by_labels, filled, settled, voted_as, with_labeled, with_unanswered
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures


def _rows(side: Votes, names: list[str]) -> Codes:
    """Gives each name's place among the side's items and then its unanswered ones, or −1."""
    places = {name: row for row, name in enumerate(side.items + side.unanswered)}
    return np.array([places.get(name, -1) for name in names], np.int32)


def _groupings(sides: tuple[Votes, Votes], names: list[str]) -> list[Grouping]:
    """Takes each column from the first file that has it. An item that this file lacks has a group of its own."""
    found: dict[str, Grouping] = {}
    for side in sides:
        rows = _rows(side, names) if side.groupings else np.empty(0, np.int32)
        for grouping in side.groupings:
            codes = np.where(rows < 0, -1 - np.arange(len(rows)), grouping.codes[rows])
            own = renumbered(codes)
            found.setdefault(grouping.column, grouping._replace(codes=own))
    return [*found.values()]


def _by_cast_votes(side: Votes, asked: Asked) -> Ranges:
    """Without a panel, an item counts as the mean of its votes, or as its log's reducer makes it."""
    if asked.panel:
        return Ranges(*panel_labels(side, asked.panel)[:, 0])
    if side.choices.multiclass:
        return Ranges.known(side.mean_per_item(side.values()))
    return scores_over_tries(side, side.values(), asked.unanswered)


def _by_votes(side: Votes, asked: Asked) -> Ranges:
    found = _by_cast_votes(settled(side, asked.unanswered), asked)
    if asked.unanswered != "widen" or not len(side.lacking):
        return found
    least, most = (_by_cast_votes(voted_as(side, end), asked) for end in ENDS["widen"])
    return Ranges(least.least, found.likely.clip(least.least, most.most), most.most)


def _unanswered(sides: tuple[Votes, Votes], paired: list[str]) -> list[str]:
    """An item that never ran may have no known id. It is then taken for one that only the other side lists."""
    listed = [side.items + side.unanswered for side in sides]
    named = {name for own in listed for name in own if not is_made_up(name)}
    nameless = max(map(len, listed)) - len(named)
    return [*sorted(named - {*paired}), *map(made_up, range(nameless))]


class FilePairs:
    def __init__(self, a: Votes, b: Votes, asked: Asked) -> None:
        self._asked, self._sides = asked, (with_labeled(a), with_labeled(b))
        a, b = self._sides
        items = sorted({*a.items} & {*b.items})
        if not items:
            raise InvalidInput(
                f"the files share no item: A has ids such as {a.items[0][:40]!r}, and B such as {b.items[0][:40]!r}; "
                "check --item-column."
            )
        if any(b.chances.get(item, chance) != chance for item, chance in a.chances.items()):
            raise InvalidInput("an item has another chance in A than in B; give the chance that its pair was labeled.")
        truth = dict.fromkeys((name for name in items if name in a.truth and name in b.truth), 0)
        if (a.truth or b.truth) and not truth:
            raise InvalidInput("no item has a true label on both sides; label both answers to a random few inputs.")
        # A label on one side shows that the pair was drawn, so the other side's is missing.
        drawn = {*a.truth, *a.skipped, *b.truth, *b.skipped}
        unanswered = _unanswered(self._sides, items)
        self._rows = [_rows(side, items) for side in self._sides]
        yes = [
            side.mean_per_item(side.yes.astype(float))[own] > 0.5
            for side, own in zip(self._sides, self._rows, strict=True)
        ]
        item, voter = (codes.ravel().astype(np.int32) for codes in np.indices((2, len(items)))[::-1])
        # The pairs are items with two votes, which tell how the labels were drawn.
        self.both = replace(
            Votes(items, item, np.concatenate(yes), ["A", "B"], voter, {}, [], truth),
            weights=None if a.weights is None else a.weights[self._rows[0]],
            chances=b.chances | a.chances,
            labels_stopped=a.labels_stopped or b.labels_stopped,
            unanswered=unanswered,
            skipped=[name for name in items if name in drawn and name not in truth],
            groupings=_groupings(self._sides, items + unanswered),
        )

    def answers(self) -> list[Floats]:
        """Gives what is known of each pair's difference and of each side, by the votes and by the true labels."""
        if not self.both.groupings:
            return []
        sides = list(zip(self._sides, self._rows, strict=True))
        known = [[side.mean_per_item(side.values())[rows] for side, rows in sides]]
        known += [[side.true_values()[rows] for side, rows in sides]] if self.both.truth else []
        return [values for a, b in known for values in (b - a, a, b)]

    def _voted(self, side: Votes) -> Ranges:
        """Gives a side's labels for the pairs, and then for the items that lack an answer on either side."""
        policy, both = self._asked.unanswered, self.both
        rows = _rows(side, both.items if policy == "ignore" else both.items + both.unanswered)
        # Every item without an answer takes the one that is added last.
        return filled(_by_votes(side, self._asked), 1, policy).at(np.where(rows < len(side.items), rows, -1))

    def _labeled(self, side: Votes, rows: Codes) -> Ranges:
        """Gives a side's true labels, which are NaN for the pairs that do not count."""
        policy, labels = self._asked.unanswered, side.true_values()[rows]
        whole = np.array([name in self.both.truth for name in self.both.items])
        if policy == "ignore":
            return Ranges.known(np.where(whole, labels, np.nan))
        missing = self.both.is_skipped & np.isnan(labels)
        least, most = (np.where(missing, end, labels) for end in ENDS[policy])
        return Ranges(least, np.where(whole, labels, np.nan) if policy == "widen" else least, most)

    def _by_truth(self, both: Votes) -> list[Figures]:
        asked, sides = self._asked, list(zip(self._sides, self._rows, strict=True))
        a, b = (self._labeled(side, rows) for side, rows in sides)
        signs = [[sign._replace(values=sign.values[rows]) for sign in signs_of(side)] for side, rows in sides]
        # One weight serves both sides, but for a little.
        firsts = zip(signs[0][:1], signs[1][:1], strict=False)
        apart = [Sign((y.values - x.values) / 2, x.mean, x.variance) for x, y in firsts]
        apart += (Sign(sign.values, 0.0, sign.variance / 60) for own in signs for sign in own)
        # The one side that an unanswered pair may have is no true label, so nothing is known of it.
        policy = asked.unanswered if asked.unanswered == "ignore" else "widen"
        figures = []
        for labels, own in ((b.less(a), apart), (a, signs[0]), (b, signs[1])):
            found = by_labels(partial(graded_figures, both, own, asked.confidence, asked.finite), labels)
            figures.append(with_unanswered(found, both, policy, asked.confidence, asked.finite))
        return figures

    def figures(self, cluster: Codes | None, among: set[str] | None = None) -> list[Figures]:
        """Without true labels, it can take only the pairs `among` these."""
        if self.both.truth:
            return self._by_truth(replace(self.both, cluster=cluster))
        a, b = map(self._voted, self._sides)
        scored = np.flatnonzero(~np.isnan(a.likely + b.likely)).astype(np.int32)
        if among is not None:
            names = self.both.items + self.both.unanswered
            scored = scored[[names[at] in among or is_made_up(names[at]) for at in scored]]
        if not len(scored):
            raise InvalidInput(
                "no item's tries make a score on both sides; drop --unanswered ignore, or add --panel 1."
            )
        a, b, cluster = a.at(scored), b.at(scored), None if cluster is None else cluster[scored]
        return [plain_figures(own, cluster, self._asked.confidence, self._asked.finite) for own in (b.less(a), a, b)]
