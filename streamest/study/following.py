"""Brings a study in line with its table in the studies file."""

from msgspec.structs import replace

from streamest.errors import InvalidInput
from streamest.study import declaring
from streamest.study.events import Command
from streamest.study.machine import Machine
from streamest.study.money.funding import Funding
from streamest.study.pools import Windows
from streamest.study.setup.declaration import Declaration
from streamest.study.setup.settings import Settings
from streamest.study.sources import starts


def _change_ledger(study: Machine, change: declaring.Difference, now: float) -> None:
    if change.option == "threshold":
        study.command(Command("threshold", repr(change.after or 0.0)), now)
    else:
        study.set_budget_soon(change.option, change.after)


def _change_sources(study: Machine, new: Declaration, now: float) -> None:
    settings, ledger = study.settings, study.ledger
    last = ledger.declared or Declaration({})
    rereads = new.rereads > last.rereads
    if new.sources == last.sources and not rereads:
        return
    if isinstance(study.pools, Windows) and (rereads or declaring.has_counted_nothing(settings, ledger)):
        study.pools.start_over()
        starts.begin(new.sources, settings, ledger, now)
    else:
        starts.change(new.sources, settings, ledger, now)


def follow(study: Machine, new: Declaration, name: str, now: float) -> Settings:
    """Follows all of the table, or else none of it, and notes why.

    Returns the settings to store. The machine goes on with the old ones, so it must then be loaded afresh.
    """
    settings, ledger = study.settings, study.ledger
    try:
        changes = declaring.differences(ledger.declared, new, settings)
        declaring.check(changes, new, settings, ledger, name)
    except InvalidInput as error:
        ledger.declined = str(error)
        return settings
    for change in changes:
        if change.option in declaring.OF_THE_LEDGER:
            _change_ledger(study, change, now)
        else:
            settings = replace(settings, **{change.option: change.after})
    study.settings = settings
    _change_sources(study, new, now)
    if declaring.briefs_at_once(settings, ledger) or not settings.window:
        if new.judge != ledger.judge and ledger.sample and ledger.earlier_votes and not settings.checks:
            study.pools.begin_an_edition()
            ledger.sample.pool.edition += 1
        ledger.judge = new.judge
    if not (ledger.sample or ledger.funds.account or settings.account):
        Funding(settings, ledger).take_up_the_settings()
    ledger.declared, ledger.declined = new, ""
    return settings
