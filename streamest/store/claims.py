"""The labelers' side of the streams: claiming requests and writing votes."""

from collections.abc import Sequence

import anyio
import msgspec
from msgspec import Struct

from streamest.store.keys import LABELERS
from streamest.store.studies import StoredStudy, pairs
from streamest.study.events import Vote

# A hold that ends wakes nobody, so a waiting labeler looks again this often.
_LOOK_SECONDS = 0.25


class Request(Struct, frozen=True):
    """A request for one vote on `item`. `voted` names those who have answered for it."""

    request: str
    item: str
    stage: str
    payload: str | None = None
    voted: tuple[str, ...] = ()


def parse_request_entry(fields: Sequence[bytes]) -> Request:
    named = {name.decode(): value.decode() for name, value in pairs(fields).items()}
    voted = msgspec.json.decode(named.get("voted", "[]"), type=tuple[str, ...])
    return Request(named["request"], named["item"], named["stage"], named.get("payload"), voted)


class Claims:
    def __init__(self, stored: StoredStudy, repeat_voters: bool) -> None:
        self._stored, self._repeat_voters = stored, repeat_voters

    async def claim(self, voter: str, count: int, hold: float, wait: float) -> list[Request]:
        """Up to `count` open requests that `voter` may answer, withheld from others for `hold` seconds."""
        stored, deadline, offset = self._stored, anyio.current_time() + wait, 0
        keys = stored.keys.many("state", "requests", "walks", "claims", "holds")
        routed = "" if self._repeat_voters else voter
        while True:
            reply = await stored.server.script("claim", keys, LABELERS, routed, count, round(hold * 1000), offset)
            taken, offset, newest = stored.found(reply)
            if taken:
                return [parse_request_entry(fields) for fields in taken]
            if offset < 0:
                offset, block = 0, round(min(deadline - anyio.current_time(), _LOOK_SECONDS) * 1000)
                if block <= 0:
                    return []
                await stored.server.call("XREAD", "COUNT", 1, "BLOCK", block, "STREAMS", keys[1], newest)

    async def hold(self, requests: Sequence[str], seconds: float) -> None:
        if requests:
            await self._stored.server.script("hold", [self._stored.keys("holds")], round(seconds * 1000), *requests)

    async def answer(self, votes: Sequence[Vote]) -> None:
        keys = self._stored.keys.many("state", "votes", "requests", "claims", "holds")
        arguments = (LABELERS, int(self._repeat_voters), msgspec.msgpack.encode(votes))
        self._stored.found(await self._stored.server.script("answer", keys, *arguments))
