"""The voters of a file."""

from dataclasses import replace

from streamest.files.votes.recorded import Votes
from streamest.inference.roster import Roster
from streamest.offline.forecasts import Signs
from streamest.offline.selection import seems_chosen

_CHOSEN = (
    "The labeled items are no random sample, so no voter is rated against them. Give only labels that were drawn at "
    "random, or their chances with --chance-column."
)


def roster_of(recorded: Votes) -> tuple[Roster, list[str]]:
    """Gives the voters, and notes on them."""
    recorded, roster, notes = recorded.as_yes_or_no(), Roster(), []
    labeled = recorded.true_places >= 0
    plain_sample = labeled.any() and not labeled.all() and not recorded.has_unequal_chances
    if plain_sample and seems_chosen(recorded, labeled, Signs(recorded)):
        recorded, notes = replace(recorded, truth={}), [_CHOSEN]
    ballot, skipped = recorded.ballots(), set(recorded.skipped)
    for place, item in enumerate(recorded.items):
        votes, label = [(name, bool(yes)) for name, yes in ballot(place)], recorded.truth.get(item)
        chance = recorded.chances.get(item) if recorded.chances else 1.0
        roster.add(votes, None if label is None else bool(label), chance, item in skipped)
    return roster, notes
