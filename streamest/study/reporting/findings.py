"""What a report says of a study beyond its status: how the sample was drawn, and which items were positive."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from streamest.answer.view import Table, View
from streamest.answer.words import moment, plural
from streamest.study.reporting.status import Status, Window
from streamest.study.reporting.view import Trace, Wording
from streamest.study.setup.settings import Settings
from streamest.study.state.walks import Step, Walk

_LONGEST_TEXT = 2000
# These are about running a study, and not about its figures.
_FOR_OPERATORS = ("no_owner", "stuck")


class Positive(NamedTuple):
    item: str
    # The answers that make it one, in words.
    answers: str
    text: str = ""


def why_positive(walk: Walk, settings: Settings) -> str | None:
    """Words the answers that make an item positive, if they do."""
    ballot, verdict = walk.as_yes_or_no(settings.choices)
    if settings.checks:
        if not (verdict and walk.check):
            return None
        label = settings.choices.words.words[walk.judged]
        return f"{label}, by {walk.check.voter}" if walk.check.voter else label
    # One vote of a crowd is too often wrong to accuse an item.
    size, least = (settings.max_votes, 1) if settings.panel else (walk.votes, min(2, settings.max_votes))
    yes = sum(is_yes for _, is_yes in ballot)
    return (
        f"{yes} of {plural(walk.votes, 'vote')}"
        if walk.step is Step.FINISHED and 2 * yes > size and yes >= least
        else None
    )


def _how_drawn(found: Status | Window, settings: Settings) -> str:
    items = f"the {plural(found.items_enrolled, 'pair' if settings.paired else 'item')}"
    start = found.start if isinstance(found, Window) else found.window_start
    if start is not None:
        items += f" of the window of {moment(start, settings.window or 1)} UTC"
    if not settings.in_random_order:
        return f"Of {items}, the sample took those that came first. That is fair only if their order says nothing."
    drawn = f"The sample was drawn at random from {items}, with the seed {settings.seed}"
    drawn += ", each in proportion to its weight." if settings.weighted else "."
    if settings.scored or (settings.checks and settings.budget):
        drawn += " Items in doubt were likelier to be asked about, with known chances that the figures allow for."
    if settings.spread:
        drawn += " Items of small segments were likelier to be drawn, and count for so much less in the whole."
    return drawn


class Findings(NamedTuple):
    """The items are those of the headline: in a standing study, of its last finished window."""

    status: Status
    settings: Settings
    trace: Trace
    windows: list[Window]
    # The first of the items that were found positive, and their number.
    listed: list[Positive]
    positives: int

    def with_texts(self, text_of: Callable[[str], str]) -> "Findings":
        """Gives each item this text in the place of its payload."""
        return self._replace(listed=[each._replace(text=text_of(each.item)) for each in self.listed])

    def _positives(self) -> Table:
        note = "These are the sampled items that got a yes, and not all positive items."
        if self.settings.target == "crowd":
            note = (
                "Most of these items' votes were yes. The study does not aim to label single items, so some are wrong."
            )
        if len(self.listed) < self.positives:
            note += f" The first {len(self.listed):,} are listed."
        if self.status.last_window:
            note += " A finished window keeps no payloads."
        rows = (
            (item, answers, text[:_LONGEST_TEXT] + "…" if len(text) > _LONGEST_TEXT else text)
            for item, answers, text in self.listed
        )
        table = Table.of(f"Items found positive ({self.positives:,})", ("item", "answer", "text"), rows, detail=True)
        return replace(table, note=note)

    def view(self, wording: Wording | None = None) -> View:
        wording = wording or Wording(self.status)
        view, found = wording.view(self.windows, self.trace), self.status.headline
        view.warnings = [notice for notice in view.warnings if notice.code not in _FOR_OPERATORS]
        view.method.insert(0, _how_drawn(found, self.settings))
        if self.settings.target == "crowd":
            view.method.append(f"That limit on wrong votes is {self.settings.noise:.0%}.")
        if self.status.units.noun == "share":
            if self.listed:
                view.tables.append(self._positives())
            else:
                view.method.append("No sampled item was found positive.")
        return view
