"""Fetches or works out what a sample needs before it can admit more items."""

from collections.abc import Callable
from typing import TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from streamest.service import logs
from streamest.service.aside import step
from streamest.service.committer import Committer
from streamest.store.inbox import BATCH, Inbox
from streamest.store.lease import Lease
from streamest.study.drawing.feed import Need
from streamest.study.machine import Machine
from streamest.study.methods import next_phase
from streamest.study.sample import Sample

_T = TypeVar("_T")


class Needs:
    def __init__(self, lease: Lease, study: Machine, out: Committer, designers: anyio.CapacityLimiter) -> None:
        self._lease, self._study, self._out, self._designers = lease, study, out, designers
        self._inbox = Inbox(lease.stored)

    async def meet(self, *, may_commit: bool = False) -> bool:
        """Meets the sample's needs, and returns whether it had any.

        Events wait meanwhile, so the result does not depend on how long a design takes.
        """
        sample, inbox = self._study.sample, self._inbox
        if sample is None or sample.need is None:
            return False
        while sample.need is not None:
            pool = sample.ledger.pool
            if sample.need is Need.PHASE:
                await self._open_phase(sample)
                continue
            if sample.need is Need.ITEMS:
                sample.feed.supply(await inbox.upcoming(pool.number, sample.ledger.admitted))
            elif sample.need is Need.POOL:
                await self._design(sample.feed.deal, await inbox.kept(pool, sample.settings))
            elif sample.need is Need.VOTES:
                sample.asking.supply(await inbox.cast(pool.number))
            await anyio.lowlevel.checkpoint()
            await step(self._study, sample.admit, self._lease.now())
            # One script for a huge admission would block the server. Not while votes are half applied.
            if may_commit and len(sample.changes.walks) + len(sample.changes.counted) > 2 * BATCH:
                await self._out.send()
        return True

    async def stock_up(self) -> None:
        """Fetches the items that the next batch may admit now, as that read would wait behind the commit."""
        sample = self._study.sample
        if sample and not sample.ledger.archived and (first := sample.feed.short_of(BATCH)) is not None:
            items = await self._inbox.upcoming(sample.ledger.pool.number, first)
            await step(self._study, sample.supply, items, self._lease.now())

    async def _design(self, work: Callable[..., _T], *arguments: object) -> _T:
        """Runs the work in a thread, as seconds of it must not keep leases from being renewed."""
        return await anyio.to_thread.run_sync(work, *arguments, abandon_on_cancel=True, limiter=self._designers)

    async def _open_phase(self, sample: Sample) -> None:
        phase = await self._design(lambda: next_phase(sample.settings, sample.progress()))
        # An observer's windows all get the same rule, which is no news.
        if phase is not None and (phase.failure or not sample.settings.gathers):
            say = logs.warning if phase.failure else logs.info
            facts = {"role": phase.role, "prevalence": round(phase.expected.prevalence, 5)}
            say("new phase", study=self._lease.stored.name, failure=phase.failure, **facts)
        await step(self._study, sample.open_phase, phase, self._lease.now())
