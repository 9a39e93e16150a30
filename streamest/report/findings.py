"""What a report needs of a stored study."""

import time
from collections.abc import Callable
from typing import NamedTuple

from streamest.answer.words import readable
from streamest.store.studies import Point, StoredStudy
from streamest.study.reporting.status import Status, Window
from streamest.study.setup.settings import Settings
from streamest.study.state.walks import Step, Walk

_MOST_LISTED = 1000


class Positive(NamedTuple):
    item: str
    # The answers that make it one, in words.
    answers: str
    text: str = ""


class Findings(NamedTuple):
    status: Status
    settings: Settings
    trace: list[Point]
    windows: list[Window]
    # The first of the items that were found positive, and their number.
    listed: list[Positive]
    positives: int
    made_at: float

    def with_texts(self, text_of: Callable[[str], str]) -> "Findings":
        """In place of the payloads."""
        return self._replace(listed=[each._replace(text=text_of(each.item)) for each in self.listed])


def _why_positive(walk: Walk, settings: Settings) -> str | None:
    choices, (ballot, verdict) = settings.choices, walk.as_yes_or_no(settings.choices)
    if settings.checks:
        who = walk.check.voter if walk.check else ""
        return f"{choices.words.words[walk.judged]}{f', by {who}' * bool(who)}" if verdict else None
    # One vote of a crowd is too often wrong to accuse an item.
    size, least = (settings.max_votes, 1) if settings.panel else (walk.votes, min(2, settings.max_votes))
    found = walk.step is Step.FINISHED and 2 * (yes := sum(yes for _, yes in ballot)) > size and yes >= least
    return f"{yes} of {walk.votes} votes" if found else None


async def findings_of(stored: StoredStudy) -> Findings:
    loaded, status, found = await stored.load(), await stored.status(), dict[str, str]()
    settings, sample = loaded.study.settings, loaded.study.sample
    async for walk in stored.outcomes(loaded.outcome_chunks):
        if not walk.withdrawn and (answers := _why_positive(walk, settings)):
            found.setdefault(walk.item, answers)
    items, payloads = [*found][:_MOST_LISTED], []
    if sample and items:
        payloads = await stored.server.call("HMGET", stored.keys("payloads", sample.ledger.pool.number), *items)
    texts = (readable((payload or b"").decode()) for payload in payloads)
    listed = [Positive(item, found[item], text) for item, text in zip(items, texts, strict=True)]
    return Findings(
        status, settings, await stored.trace(), await stored.windows(status), listed, len(found), time.time()
    )
