"""The labelers' side of the streams: claiming requests and writing votes."""

import unicodedata
from collections.abc import Sequence
from secrets import token_hex

import anyio
import msgspec
from msgspec import Struct

from streamest import limits
from streamest.errors import InvalidInput
from streamest.store.keys import EXPERT, LABELERS, VOTERS, Side
from streamest.store.studies import StoredStudy, pairs
from streamest.study.events import Vote
from streamest.study.setup.settings import Settings

# A hold that ends wakes nobody, so a waiting labeler looks again this often.
_LOOK_SECONDS = 0.25


class Request(Struct, frozen=True):
    """A request for one vote on `item`, or at the stage "check" for a verdict. `voted` names who has answered."""

    request: str
    item: str
    stage: str
    payload: str | None = None
    voted: tuple[str, ...] = ()


def parse_request_entry(fields: Sequence[bytes]) -> Request:
    named = {name.decode(): value.decode() for name, value in pairs(fields).items()}
    voted = msgspec.json.decode(named.get("voted", "[]"), type=tuple[str, ...])
    return Request(named["request"], named["item"], named.get("stage", "check"), named.get("payload"), voted)


def side_of(study: str, settings: Settings, expert: bool) -> Side:
    if expert and not settings.checks:
        raise InvalidInput(f"study {study} asks no expert, so it takes no verdicts; create one with --checks N.")
    return EXPERT if expert else VOTERS


class Claims:
    def __init__(self, stored: StoredStudy, repeat_voters: bool, side: Side = VOTERS) -> None:
        self._stored, self._repeat_voters, self._side = stored, repeat_voters, side

    async def claim(self, voter: str, count: int, hold: float, wait: float, *, away: bool = False) -> list[Request]:
        """Claims up to `count` open requests that `voter` may answer, and withholds them for `hold` seconds.

        A holder who is `away` with them, as in a file, is not expected to show life meanwhile.
        """
        stored, side, deadline, offset = self._stored, self._side, anyio.current_time() + wait, 0
        keys = stored.keys.many("state", side.requests, "walks", side.claims, side.holds, "holders", "signs")
        keys += stored.keys.many(side.sent, side.answers)
        routed = "" if self._repeat_voters else voter
        held = round(hold * 1000)
        # Without a name, each claim is a holder of its own.
        holder = f"voter:{voter}" if voter else f"#{token_hex(6)}"
        if away:
            holder = f"file:{token_hex(6)}"
        while True:
            arguments = LABELERS, routed, count, held, offset, holder, held if away else 0, f"cursor:{side.answers}"
            taken, offset, newest = stored.found(await stored.server.script("claim", keys, *arguments))
            if taken:
                return [parse_request_entry(fields) for fields in taken]
            if offset < 0:
                offset, block = 0, round(min(deadline - anyio.current_time(), _LOOK_SECONDS) * 1000)
                if block <= 0:
                    return []
                await stored.server.call("XREAD", "COUNT", 1, "BLOCK", block, "STREAMS", keys[1], newest)

    async def hold(self, requests: Sequence[str], seconds: float) -> None:
        if requests:
            keys = self._stored.keys.many(self._side.holds, "holders", "signs")
            await self._stored.server.script("hold", keys, round(seconds * 1000), *requests)

    async def answer(self, votes: Sequence[Vote], details: Sequence[Sequence[str]] = ()) -> int:
        """Returns how many answer a claim that is still open. `details` has further fields for each vote."""
        side, in_time = self._side, 0
        entries = [(*vote, *more) for vote, more in zip(votes, details, strict=True)] if any(details) else votes
        keys = self._stored.keys.many(
            "state", side.answers, side.requests, side.claims, side.holds, "holders", "signs", side.sent, "walks"
        )
        # A longer script would block the server. What one HTTP call brings is still written at once.
        for first in range(0, len(votes), limits.HTTP_BATCH):
            part = msgspec.msgpack.encode(entries[first : first + limits.HTTP_BATCH])
            in_time += self._stored.found(
                await self._stored.server.script("answer", keys, LABELERS, int(self._repeat_voters), part)
            )
        return in_time


async def usual_name(stored: StoredStudy, typed: str) -> str:
    """Returns the study's usual spelling of a name that a person typed. A program's ids are taken as they are."""
    if not (folded := " ".join(unicodedata.normalize("NFKC", typed).casefold().split())):
        return typed
    return str(
        stored.found(await stored.server.script("name", stored.keys.many("state", "names"), folded, typed)).decode()
    )
