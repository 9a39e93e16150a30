"""The `voters` command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamest.cli.common import EMBEDDED, Json, Where, printable, show
from streamest.cli.display import table
from streamest.cli.estimate import AS_WRITTEN, NO_TRUTH, Reading, Truth, notes_on, read_with_progress
from streamest.errors import InvalidInput
from streamest.inference.voters import Voters
from streamest.store.outcomes import voters_of
from streamest.study.setup.parsing import is_name

_SHOWN = 50


def _share(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


async def voters(
    source: Annotated[str, Parameter(allow_leading_hyphen=True, help="A study's name, or a file of votes.")],
    /,
    *,
    repeat_voters: Annotated[bool, Parameter(help="Count a voter's repeated votes on an item in a file.")] = False,
    reading: Reading = AS_WRITTEN,
    truth: Truth = NO_TRUTH,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Show each voter's votes and agreement, and who always gives one answer or guesses."""
    found, notes = Voters(), []
    if Path(source).is_file() or not is_name(source):
        recorded = read_with_progress(source, reading, repeat_voters, truth).as_yes_or_no()
        ballot, notes = recorded.ballots(), notes_on(recorded)
        for number, item in enumerate(recorded.items):
            label = recorded.truth.get(item)
            found.add([(name, bool(yes)) for name, yes in ballot(number)], None if label is None else bool(label))
    elif (reading, truth) != (AS_WRITTEN, NO_TRUTH):
        raise InvalidInput(f"there is no file {source}; check the path, or for a study drop the options for files.")
    else:
        async with place.study(source) as stored:
            found = await voters_of(stored)
    listed = list(found.listed())
    # Suspects first, so that a long list cannot hide them.
    shown = sorted(listed, key=lambda voter: not voter.suspect)[:_SHOWN]
    rows = [
        (v.voter, f"{v.votes:,}", *map(_share, (v.yes_share, v.agreement, v.expert_agreement)), v.reason or "")
        for v in shown
    ]
    listing = table(("voter", "votes", "yes", "with the others", "with the expert", "suspect"), rows)
    more = [f"And {len(listed) - len(shown):,} more; --json lists all."] if len(listed) > len(shown) else []
    parts = [listing, *more] if listed else ["No vote names its voter."]
    show(json, {"voters": listed, "notes": notes}, *map(printable, notes), *parts)
