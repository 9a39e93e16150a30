"""Puts arriving items into their pools."""

from collections.abc import Iterator, Sequence

from streamest.store.commit import Commit
from streamest.store.inbox import Entry, Inbox
from streamest.study.events import Item, Refusal, parse_item
from streamest.study.machine import ENROLLED, POOL_CLOSED, Machine
from streamest.study.state.pool import Pool

Refused = list[tuple[Entry, Refusal]]


def _sort(
    study: Machine, entries: Sequence[Entry], refused: Refused
) -> Iterator[tuple[Pool, list[tuple[Entry, Item]]]]:
    """Gives the runs of entries that belong to one pool, and adds the other entries to `refused`."""
    current: Pool | None = None
    run: list[tuple[Entry, Item]] = []
    for entry in entries:
        item = parse_item(entry[1], study.settings)
        if isinstance(item, Refusal):
            refused.append((entry, item))
        elif (pool := study.pool_for(entry[0].decode())) is None:
            refused.append((entry, POOL_CLOSED))
        else:
            if current is not None and pool is not current:
                yield current, run
                run = []
            current = pool
            run.append((entry, item))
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


async def take_in(study: Machine, entries: Sequence[Entry], inbox: Inbox, commit: Commit) -> Refused:
    refused: Refused = []
    for pool, run in _sort(study, entries, refused):
        repeated = await add_items(study, pool, [item for _, item in run], inbox, commit)
        refused += [(run[place][0], ENROLLED) for place in repeated]
    return refused
