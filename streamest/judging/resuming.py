"""Makes the study for `measure`, or finds the one that another call made under the name, or is still making."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio
from msgspec.structs import replace

from streamest.errors import InvalidInput, StreamestError, UnknownStudy, sole_error
from streamest.service.owner import catch_up
from streamest.store.enrollment import Enrollment
from streamest.store.lease import LeaseLost
from streamest.store.studies import StoredStudy
from streamest.study.setup.settings import Settings

Fill = Callable[[StoredStudy], Awaitable[object]]
# Short, as a call that was killed keeps the next one waiting for this long.
_ENROLLER_SECONDS = 4.0
_LOOK_SECONDS = 0.1


async def resumed(stored: StoredStudy, settings: Settings, digest: str, fill: Fill, say: Callable[[str], None]) -> bool:
    """Returns False if this call began the study, with the items that `fill` writes.

    The budgets and the threshold may differ from last time.
    """
    own, waited = Enrollment(stored, _ENROLLER_SECONDS), False
    while True:
        # Another call may take the study over at any step, if this one is slow. Then it looks again.
        with suppress(LeaseLost, UnknownStudy):
            if not await stored.server.call("HEXISTS", stored.keys("state"), "digest"):
                await stored.create(settings)
            # It refuses a study of a newer release.
            await stored.settings()
            match await own.take(digest):
                case "other":
                    raise InvalidInput(
                        f"study {stored.name} was made for other items, scores or weights, or another order of them; "
                        f"choose another name, or first run: streamest delete {stored.name}"
                    )
                case "begun":
                    await _carry_on(stored, await stored.settings(), settings)
                    return True
                case "held":
                    if not waited:
                        say(f"Another call is enrolling the items of study {stored.name}, so this one waits.")
                    waited = True
                    await anyio.sleep(_LOOK_SECONDS)
                case "abandoned":
                    # It was cut short before it began, so nothing has been paid for.
                    await own.discard()
                case "new":
                    await _begin(own, settings, fill)
                    return False


async def _keep(own: Enrollment) -> None:
    while True:
        await anyio.sleep(own.seconds / 4)
        await own.renew()


async def _begin(own: Enrollment, settings: Settings, fill: Fill) -> None:
    try:
        # It refuses a study that another call has made meanwhile with other settings.
        await own.create(settings)
        with sole_error():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(_keep, own)
                await fill(own)
                tasks.cancel_scope.cancel()
        await own.start()
    except InvalidInput:
        # If the study is another call's by now, the fault is not this one's.
        await own.let_go()
        raise
    except BaseException:
        # The next call then need not wait.
        with anyio.move_on_after(1, shield=True), suppress(LeaseLost, StreamestError):
            await own.let_go()
        raise


async def _carry_on(stored: StoredStudy, before: Settings, settings: Settings) -> None:
    alike = {"pool_size": before.pool_size, "max_in_flight": before.max_in_flight, "spare": before.spare}
    alike |= {"budget": before.budget} if before.budget and settings.budget else {}
    alike |= {"checks": before.checks} if before.checks and settings.checks else {}
    # It refuses any other difference.
    await stored.create_or_set_threshold(replace(settings, **alike))
    await catch_up(stored)
    status = await stored.status()
    if (status.budget, status.check_budget) != (settings.budget, settings.checks or 0):
        await stored.set_budget(settings.budget or None, settings.checks)
        await catch_up(stored)
