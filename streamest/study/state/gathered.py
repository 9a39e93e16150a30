"""What an observer with windows keeps of the votes that come by, until their window is counted."""

from dataclasses import dataclass, field

from msgspec import Struct

from streamest.study.events import Item


class Cast(Struct, array_like=True, omit_defaults=True, gc=False):
    """The votes on one kept item: a letter for each, and who gave it. An unnamed voter is ""."""

    answers: str = ""
    voters: tuple[str, ...] = ()
    scores: tuple[float, ...] = ()


class Memory(Struct):
    """What is known of the ids that came before. The ids themselves are in the store."""

    # A window's ids are all remembered below its reach. These are the reaches that can yet be the lowest, by window.
    reaches: dict[int, float] = {}
    # These are the longest times after the end of an item's window, in seconds, of a vote that was needed and of any
    # event. They go by the window in which that came.
    needed: dict[int, float] = {}
    latest: dict[int, float] = {}
    # The last window in which a later event gave an item a far higher weight.
    reweighed: int | None = None


@dataclass
class PoolChanges:
    keys: dict[str, float] = field(default_factory=dict)
    items: dict[str, Item] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)
    cast: dict[str, Cast] = field(default_factory=dict)


@dataclass
class GatheredChanges:
    pools: dict[int, PoolChanges] = field(default_factory=dict)
    # Ids to remember, each with a mark whose whole part is its window.
    seen: dict[str, float] = field(default_factory=dict)
    # Ids to watch for late events, each with its window, and a half more if it lacked votes when that settled.
    watched: dict[str, float] = field(default_factory=dict)
    # Ids whose marks lie between two of these are forgotten, and so are all before a window.
    out_of_reach: list[tuple[float, float]] = field(default_factory=list)
    forget_before: float | None = None
    unwatch_before: float | None = None
