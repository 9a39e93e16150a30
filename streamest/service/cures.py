"""The cures for a starved study, for the command, the client and HTTP alike."""

from streamest.service.owner import catch_up
from streamest.store.claims import Claims
from streamest.store.keys import EXPERT, VOTERS
from streamest.store.studies import StoredStudy
from streamest.study.events import EXPIRED, WORDS
from streamest.study.status import Status
from streamest.study.walks import Step

_BATCH = 1000


async def give_up(stored: StoredStudy, older_than: float | None = None) -> int:
    """On the starved requests, or on all requests and checks that have been open for so many seconds.

    Each is answered with `give-up` in its stream, so a vote that got there first still counts.
    """
    await catch_up(stored)
    sample, (now, _) = (await stored.load()).study.sample, await stored.server.call("TIME")
    if sample is None:
        return 0
    due, walks = int(now) + 1 - (older_than or 0), [walk for walk in sample.line.walks if walk.step is Step.OPEN]
    if older_than is None:
        starved = {each.request for each in sample.starving() if each.at <= due}
        chosen = {VOTERS: [(walk.item, walk.request) for walk in walks if walk.request in starved]}
    else:
        checked = [walk for walk in sample.desk.open.values() if walk.check and walk.check.asked_at <= due]
        chosen = {
            VOTERS: [(walk.item, walk.request) for walk in walks if walk.asked_at <= due],
            EXPERT: [(walk.item, walk.check_request) for walk in checked],
        }
    for side, requests in chosen.items():
        for first in range(0, len(requests), _BATCH):
            answers = [(item, WORDS[EXPIRED], request, "") for item, request in requests[first : first + _BATCH]]
            await Claims(stored, True, side).answer(answers)
    await catch_up(stored)
    return sum(map(len, chosen.values()))


async def set_cap(stored: StoredStudy, cap: int) -> Status:
    # Votes that wait in their stream come first, as they may finish their items.
    await catch_up(stored)
    await stored.set_cap(cap)
    await catch_up(stored)
    return await stored.status()
