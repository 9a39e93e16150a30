"""The cures for a starved study, for the command, the client and HTTP alike."""

from streamest.service.owner import catch_up
from streamest.store.claims import Claims
from streamest.store.keys import EXPERT, VOTERS
from streamest.store.studies import StoredStudy
from streamest.study.reporting.status import Status
from streamest.study.setup.vocabulary import EXPIRED, WORDS


async def give_up(stored: StoredStudy, older_than: float | None = None) -> int:
    """Gives up on the starved requests, or on all requests and checks that have been open for so many seconds.

    Each is answered with `give-up` in its stream, so a vote that got there first still counts.
    """
    await catch_up(stored)
    sample = (await stored.load()).study.sample
    now, _ = await stored.server.call("TIME")
    if sample is None:
        return 0
    due = int(now) + 1 - (older_than or 0)
    chosen = sample.asked(due)
    if older_than is None:
        starved = {each.request for each in sample.starving() if each.at <= due}
        chosen = [(request, item) for request, item in chosen if request in starved]
    for side in (VOTERS, EXPERT):
        answers = [(item, WORDS[EXPIRED], request, "") for request, item in chosen if request[0] == side.letter]
        await Claims(stored, True, side).answer(answers)
    await catch_up(stored)
    return len(chosen)


async def set_cap(stored: StoredStudy, cap: int) -> Status:
    # Votes that wait in their stream come first, as they may finish their items.
    await catch_up(stored)
    await stored.set_cap(cap)
    await catch_up(stored)
    return await stored.status()
