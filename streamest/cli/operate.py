"""Commands that change a study."""

from collections.abc import Awaitable, Callable
from contextlib import closing
from typing import Annotated

from cyclopts import Parameter

from streamest.answer.words import plural
from streamest.cli.common import EMBEDDED, FLAT, File, Json, Name, Place, Where, note, progress_bar, show
from streamest.cli.display import laid_out
from streamest.cli.options import OF_THE_STUDY, USUAL_METHOD, Method
from streamest.errors import InvalidInput
from streamest.files.readers.item_file import ItemFileOptions, open_items
from streamest.service import cures, enrolling
from streamest.service.owner import settle
from streamest.store.studies import StoredStudy
from streamest.study.methods import longest_walk
from streamest.study.options.given import StudyOptions
from streamest.study.options.resolving import settings_from
from streamest.study.setup.parsing import duration

_DEFAULTS = StudyOptions()
_ITEM_DEFAULTS = ItemFileOptions()
# The share of the time that the first pass takes.
_CHECKING = 0.2
_QUEUED = "The worker that holds the study has not applied this yet. It is queued."


async def create(
    study: Name,
    /,
    *,
    options: Annotated[StudyOptions, OF_THE_STUDY] = _DEFAULTS,
    method: Method = USUAL_METHOD,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Create a study with a budget of votes, of checks by an expert, or both."""
    settings = settings_from(method.beside(options))
    if settings.observe:
        step = "A worker now reads its votes stream."
    elif settings.window or settings.order == "arrival":
        step = "It takes items as they come and needs no start."
    else:
        step = f"Next: streamest enroll {study} FILE, then streamest start {study}"
    if not (settings.checks or settings.observe or settings.repeat_voters or settings.panel):
        step = (
            f"With named voters it needs {longest_walk(settings)} of them; for fewer, see --panel and --checks.\n{step}"
        )
    async with place.study(study) as stored:
        new = await stored.create(settings)
        show(json, await stored.status(), f"Created {study}. {step}" if new else f"{study} exists with these settings.")


async def enroll(
    study: Name,
    file: File,
    /,
    *,
    reading: Annotated[ItemFileOptions, FLAT] = _ITEM_DEFAULTS,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Add the items of a file: a list of ids, or a table with an item column."""
    async with place.study(study) as stored:
        await settle(stored, "control", await stored.last_id("control") or "0-0")
        before = await stored.status()
        if before.pool_closed and not before.window_seconds:
            raise InvalidInput(f"study {study} has started, so its pool is closed; create another for these items.")
        with open_items(file, reading, before) as items, progress_bar("Enrolling") as progress:
            # A first pass, so that a bad line enrolls nothing.
            total = 0
            for total, _ in enumerate(items.entries(), 1):
                if not total % 10_000:
                    progress(_CHECKING * items.share_read)
            if not total:
                raise InvalidInput(f"{file} holds no items; give a file with one id per line.")

            async def sent(count: int) -> None:
                progress(_CHECKING + (1 - _CHECKING) * count / total)

            with closing(items.entries()) as entries:
                last = await enrolling.enroll(stored, entries, sent)
            notes = items.notes()
        if not (await settle(stored, "items", last) and await settle(stored, "control", await stored.ask_for_report())):
            notes.append(_QUEUED)
        refused = (await stored.status()).rejected - before.rejected
    if refused:
        notes.append(f"{refused:,} entries were rejected, such as repeated ids; see: streamest status {study}")
    show(
        json,
        {"study": study, "items": total, "rejected": refused, "notes": notes},
        *notes,
        f"Sent {total:,} items to {study}.",
    )


async def _command(place: Place, study: str, json: bool, send: Callable[[StoredStudy], Awaitable[str]]) -> None:
    async with place.study(study) as stored:
        if not await settle(stored, "control", await send(stored)):
            note(_QUEUED)
        status = await stored.status()
    show(json, status, *laid_out(status.view()))


async def start(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> None:
    """Close the pool, with every item written so far, and begin."""
    await _command(place, study, json, StoredStudy.start)


async def pause(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> None:
    """Make no more requests for now. Open ones can still be answered."""
    await _command(place, study, json, StoredStudy.pause)


async def resume(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> None:
    """Make requests again."""
    await _command(place, study, json, StoredStudy.resume)


async def budget(
    study: Name,
    votes: Annotated[int | None, Parameter(help="The new budget of votes.")] = None,
    /,
    *,
    checks: Annotated[int | None, Parameter(help="The new budget of checks.")] = None,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Change either budget. A study that had spent it goes on."""

    async def send(stored: StoredStudy) -> str:
        command_id = await stored.set_budget(votes, checks)
        await settle(stored, "control", command_id)
        status = await stored.status()
        for most, spent, what in ((votes, status.requests, "votes"), (checks, status.checks, "checks")):
            if most is not None and spent > most and not status.window_seconds:
                raise InvalidInput(f"{spent:,} {what} were requested meanwhile; pause the study first.")
        return command_id

    await _command(place, study, json, send)


async def threshold(
    study: Name,
    share: Annotated[str, Parameter(help="The new limit, such as 0.05 or 5%, or none.", allow_leading_hyphen=True)],
    /,
    *,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Set, change or remove the threshold. Decisions hold as before, also those on finished windows."""
    await _command(place, study, json, lambda stored: stored.set_threshold(None if share.lower() == "none" else share))


async def cap(
    study: Name,
    votes: Annotated[int, Parameter(help="The most votes for one item.")],
    /,
    *,
    json: Json = False,
    place: Where = EMBEDDED,
) -> None:
    """Lower the vote cap. New items get a rule that fits it; those under way that need more end unresolved."""
    async with place.study(study) as stored:
        status = await cures.set_cap(stored, votes)
    show(json, status, *laid_out(status.view()))


async def give_up(
    study: Name, /, *, older_than: str | None = None, json: Json = False, place: Where = EMBEDDED
) -> None:
    """Give up on the requests that no voter is left for. Their items end unresolved, and widen the interval.

    Parameters
    ----------
    older_than
        Give up instead on all requests and checks that have been open for this long, such as 1h.
    """
    seconds = None if older_than is None else duration("older_than", older_than, 0)
    async with place.study(study) as stored:
        count, status = await cures.give_up(stored, seconds), await stored.status()
    said = f"Gave up on {plural(count, 'request')}." + (" See --older-than." if not count and seconds is None else "")
    show(json, {"study": study, "requests": count}, said, *laid_out(status.view()))


async def release(study: Name, /, *, all: bool = False, json: Json = False, place: Where = EMBEDDED) -> None:
    """Let others have the requests and checks that are held by somebody who has gone silent.

    Parameters
    ----------
    all
        Also those of labelers at work, and of files that were handed out.
    """
    async with place.study(study) as stored:
        count = await stored.release(everything=all)
    show(json, {"study": study, "requests": count}, f"Released {plural(count, 'request')}.")


async def delete(study: Name, /, *, json: Json = False, place: Where = EMBEDDED) -> None:
    """Delete a study with all its votes. This cannot be undone; export first."""
    async with place.study(study) as stored:
        await stored.delete()
    show(json, {"study": study, "deleted": True}, f"Deleted {study}.")
