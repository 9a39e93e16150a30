"""The `voters` command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamest.cli.common import EMBEDDED, Json, Where, printable, show
from streamest.cli.display import table
from streamest.cli.estimate import AS_WRITTEN, NO_TRUTH, Reading, Truth, notes_on, read_with_progress
from streamest.errors import InvalidInput
from streamest.inference.roster import Roster, Voter
from streamest.offline.voters import roster_of
from streamest.store.outcomes import voters_of
from streamest.study.setup.parsing import is_name

_SHOWN = 50


def _share(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _row(voter: Voter) -> list[str]:
    checked = ["", "", ""]
    if voter.expert_agreement is not None:
        interval = f"{voter.expert_agreement_low:.1%} to {voter.expert_agreement_high:.1%}"
        checked = [_share(voter.expert_agreement), interval, f"{voter.checked:,}"]
    return [
        voter.voter,
        f"{voter.votes:,}",
        _share(voter.yes_share),
        _share(voter.agreement),
        *checked,
        voter.reason or "",
    ]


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
    found, notes = Roster(), []
    if Path(source).is_file() or not is_name(source):
        recorded = read_with_progress(source, reading, repeat_voters, truth)
        found, doubts = roster_of(recorded)
        notes = notes_on(recorded) + doubts
    elif (reading, truth) != (AS_WRITTEN, NO_TRUTH):
        raise InvalidInput(f"there is no file {source}; check the path, or for a study drop the options for files.")
    else:
        async with place.study(source) as stored:
            found = await voters_of(stored)
    listed = list(found.listed())
    # Suspects first, so that a long list cannot hide them.
    shown = sorted(listed, key=lambda voter: not voter.suspect)[:_SHOWN]
    header = "voter", "votes", "yes", "with the others", "with the expert", "interval", "checked", "suspect"
    listing = table(header, map(_row, shown), sparse=True)
    more = [f"And {len(listed) - len(shown):,} more; --json lists all."] if len(listed) > len(shown) else []
    parts = [listing, *more] if listed else ["No vote names its voter."]
    show(json, {"voters": listed, "notes": notes}, *map(printable, notes), *parts)
