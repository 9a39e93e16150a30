"""Reads what a report needs of a stored study."""

from streamest.answer.words import readable
from streamest.store.studies import StoredStudy
from streamest.study.reporting.findings import Findings, Positive, why_positive

_MOST_LISTED = 1000


async def _read(stored: StoredStudy) -> Findings:
    loaded, status, found = await stored.load(), await stored.status(), dict[str, str]()
    settings, sample, last = loaded.study.settings, loaded.study.sample, status.last_window
    # The report is about the last finished window, whose items have moved on if the next one has begun.
    previous = last is not None and last.start != status.window_start
    async for walk in stored.outcomes(None if previous else loaded.outcome_chunks, previous=previous):
        if not walk.withdrawn and (answers := why_positive(walk, settings)):
            found.setdefault(walk.item, answers)
    items = [*found][:_MOST_LISTED]
    payloads = [None] * len(items)
    if sample and items and not previous:
        payloads = await stored.server.call("HMGET", stored.keys("payloads", sample.ledger.pool.number), *items)
    texts = (readable((payload or b"").decode()) for payload in payloads)
    listed = [Positive(item, found[item], text) for item, text in zip(items, texts, strict=True)]
    return Findings(status, settings, await stored.trace(), await stored.windows(status), listed, len(found))


async def findings_of(stored: StoredStudy) -> Findings:
    while True:
        before, found = await stored.status(), await _read(stored)
        # A window that began meanwhile would have mixed its items with the last one's figures.
        if before.window_start == (await stored.status()).window_start:
            return found
