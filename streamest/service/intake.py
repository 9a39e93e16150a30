"""Puts arriving items into their pools."""

from collections.abc import Iterator, Sequence

from streamest.store.commit import Commit
from streamest.store.inbox import Inbox
from streamest.study.events import Event, Item, Refusal
from streamest.study.gathering.gatherer import Gatherer
from streamest.study.machine import ENROLLED, POOL_CLOSED, Machine
from streamest.study.state.pool import Pool

Refused = list[tuple[Event, Refusal]]


def _sort(study: Machine, events: Sequence[Event], refused: Refused) -> Iterator[tuple[Pool, list[Event]]]:
    """Gives the runs of events that belong to one pool, and adds the other events to `refused`."""
    current: Pool | None = None
    run: list[Event] = []
    for event in events:
        if (pool := study.pools.pool_for(event.entry[0].decode())) is None:
            refused.append((event, POOL_CLOSED))
            continue
        if current is not None and pool is not current:
            yield current, run
            run = []
        current = pool
        run.append(event)
    if current is not None:
        yield current, run


async def add_items(study: Machine, pool: Pool, items: Sequence[Item], inbox: Inbox, commit: Commit) -> list[int]:
    """Returns the places of those that the pool has already. Call at most once per pool and commit."""
    keys = study.order.keys(pool, items)
    # Once the pool is full, most items fall above its cutoff and need no look-up.
    hopeful = [place for place, key in enumerate(keys) if pool.could_keep(key)]
    stored = await inbox.keys_of(pool.number, [items[place].item for place in hopeful])
    new: dict[str, float] = {}
    details: dict[str, Item] = {}
    repeated = []
    for place, known in zip(hopeful, stored, strict=True):
        item = items[place]
        if known is not None or item.item in new:
            repeated.append(place)
        else:
            new[item.item], details[item.item] = keys[place], item
    again = set(repeated)
    pool.note(len(items), [item for place, item in enumerate(items) if place not in again] if again else items)
    if new:
        excess = pool.excess(len(new))
        add, remove = pool.merge(new, await inbox.ranked(pool.number, -excess, -1) if excess else {})
        commit.change_pool(pool.number, add, details, remove)
    return repeated


async def _gather(gatherer: Gatherer, pool: Pool, events: Sequence[Event], inbox: Inbox) -> Refused:
    sighted = gatherer.sighted(pool, events)
    return gatherer.take(pool, sighted, await inbox.marks_of(gatherer.strangers(sighted)))


async def take_in(study: Machine, events: Sequence[Event], inbox: Inbox, commit: Commit) -> Refused:
    """For an observer with windows, all earlier changes must be stored, and no window may end among these events."""
    if events and (gatherer := study.pools.gatherer):
        return await _gather(gatherer, study.pools.pool_at(events[0].time), events, inbox)
    refused: Refused = []
    for pool, run in _sort(study, events, refused):
        repeated = await add_items(study, pool, [event.as_item() for event in run], inbox, commit)
        refused += [(run[place], ENROLLED) for place in repeated]
    return refused
