"""What is stored of a judge that workers run: what it is asked, who runs it, and its counts."""

import msgspec

from streamest.store import codec
from streamest.store.studies import StoredStudy
from streamest.study.reporting.status import JudgeStatus
from streamest.study.setup.declaration import Briefing


async def briefing_for(stored: StoredStudy) -> Briefing | None:
    """Returns what the judge is to be asked about the sample under way."""
    text = await stored.server.call("HGET", stored.keys("state"), "judge")
    with codec.reading(stored.name):
        found: Briefing | None = msgspec.json.decode(text or b"null", type=Briefing | None)
    return found


async def hold_the_judge(
    stored: StoredStudy, worker: str, seconds: float, counts: JudgeStatus | None = None
) -> JudgeStatus | None:
    """Takes or renews the right to run it. Returns its counts, or None if the right is another worker's."""
    given = codec.encode(counts) if counts else ""
    text = await stored.server.script("judge", stored.keys.many("state", "lease"), worker, round(1000 * seconds), given)
    with codec.reading(stored.name):
        return msgspec.json.decode(text, type=JudgeStatus) if text else None
