"""What a change in a study's table comes to.

Only what differs from the table that was last applied is changed, as `kubectl apply` does. So a budget that a command
has raised stays raised. Options are compared as written, since some settings follow from others. For a study that no
file has declared yet, its first settings stand for the last table.
"""

from typing import Any, NamedTuple

from streamest.answer.subject import units_of
from streamest.answer.words import lasting
from streamest.errors import InvalidInput
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration
from streamest.study.setup.settings import Settings
from streamest.study.sources import starts
from streamest.study.state.ledger import Ledger

# Commands change these as well, so they live in the ledger.
OF_THE_LEDGER = ("budget", "checks", "threshold")
# These settings bear on no figure that has been worked out, so they can simply be replaced.
OF_THE_SETTINGS = (
    "question",
    "image_field",
    "trend_windows",
    "settle",
    "max_in_flight",
    "request_timeout",
    "max_skips",
)
# These are fixed once a pool has opened or a sample has begun.
_OF_MONEY = ("price", "check_price", "account")
_OF_LATER_WINDOWS = ("pool_size", "segments", *_OF_MONEY)
# Unless they are written, these follow from the budget.
_DERIVED = ("pool_size", "max_in_flight")
_DURATIONS = ("window", "settle", "request_timeout")


class Difference(NamedTuple):
    option: str
    before: Any
    after: Any


def differences(last: Declaration | None, new: Declaration, first: Settings) -> list[Difference]:
    """Returns the options that have changed, with their settings before and after."""
    before, after = settings_of(last.options) if last else first, settings_of(new.options)
    if last:
        names = [name for name in new.options | last.options if new.options.get(name) != last.options.get(name)]
    else:
        names = [*new.options, *(n for n in Options.__dataclass_fields__ if n not in (*new.options, *_DERIVED))]
    found = (Difference(name, getattr(before, name), getattr(after, name)) for name in names)
    return [each for each in found if each.before != each.after]


def is_of_the_settings(option: str, settings: Settings) -> bool:
    return option in OF_THE_SETTINGS or (option in _OF_LATER_WINDOWS and bool(settings.window))


def briefs_at_once(settings: Settings, ledger: Ledger) -> bool:
    """Returns whether a judge may be asked otherwise in the sample under way, as no figure would then mix the two."""
    sample = ledger.sample
    return sample is None or bool(settings.checks) or not (sample.votes or sample.archived)


def has_counted_nothing(settings: Settings, ledger: Ledger) -> bool:
    """Returns whether a study with windows has yet to meet an item, so that it can simply start over."""
    met = any(pool.size and pool.number >= ledger.first_window for pool in ledger.pools)
    return bool(settings.window) and not (met or ledger.sample)


def _can_follow(change: Difference, settings: Settings, ledger: Ledger) -> bool:
    if change.option in _OF_MONEY and not (ledger.sample or ledger.funds.reserved):
        return True
    if change.option in ("budget", "checks"):
        return bool(change.after) and (change.option == "budget" or bool(change.before))
    return change.option == "threshold" or is_of_the_settings(change.option, settings)


def shown(option: str, value: Any) -> str:
    if option in _DURATIONS and value is not None:
        return lasting(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ", ".join(shown("", each) for each in value) or "none"
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value in (None, "") else repr(value)[:60]


def check(changes: list[Difference], new: Declaration, settings: Settings, ledger: Ledger, study: str) -> None:
    """Refuses, by name, whatever the study cannot follow."""
    cure = f"Put it back, give the study a new name, or start over with: streamest delete {study}"
    if fixed := [change for change in changes if not _can_follow(change, settings, ledger)]:
        # The others then mostly follow from those that are written.
        named = [change for change in fixed if change.option in new.options] or fixed
        listed = ", ".join(
            f"{option} from {shown(option, old)} to {shown(option, value)}" for option, old, value in named
        )
        raise InvalidInput(f"a study cannot change its {listed}. {cure}")
    if settings.window:
        return
    if not starts.changes_at_once(new.sources, settings, ledger):
        raise InvalidInput(f"a study without windows cannot change the sources that its figure rests on. {cure}")
    if new.judge and ledger.judge not in (None, new.judge) and not briefs_at_once(settings, ledger):
        raise InvalidInput(f"a study without windows cannot change the prompt or model of its votes so far. {cure}")
    if sample := ledger.sample:
        spent = {"budget": sample.spent, "checks": sample.checks.requested if sample.checks else 0}
        for option, _, most in changes:
            if option in spent and most < spent[option]:
                raise InvalidInput(f"{option} is {most:,}, but {spent[option]:,} are spent; give at least that many.")


def check_reread(new: Declaration, study: str) -> None:
    settings = settings_of(new.options)
    if not (settings.gathers and new.sources):
        raise InvalidInput(f"only an observer with windows and a source can read its past again, and {study} is none.")
    if settings.checks:
        raise InvalidInput(
            f"reading the past of {study} again would lose its expert's answers. Declare it under a new name instead."
        )


def _source_changes(new: Declaration, settings: Settings, ledger: Ledger) -> list[str]:
    last = ledger.declared or Declaration({})
    if new.rereads > last.rereads:
        return ["its sources' past is read again, and takes the place of those windows' figures"]
    if new.sources == last.sources:
        return []
    if has_counted_nothing(settings, ledger):
        return ["sources: changed; it has counted nothing yet, so it begins anew"]
    if {source.meaning for source in new.sources} == {source.meaning for source in last.sources}:
        return ["sources: only where reading begins has changed, which matters at the start or with --reread"]
    if starts.changes_at_once(new.sources, settings, ledger):
        return ["sources: changed, at once"]
    again = "" if settings.asks else "; to read the past by them, add --reread"
    return [f"sources: changed, from the next window on, where the trend and the alarm begin anew{again}"]


def in_words(changes: list[Difference], new: Declaration, settings: Settings, ledger: Ledger) -> list[str]:
    """Words each change that the study will follow."""
    units, lines = units_of(settings), []
    budget, checks = ledger.funds.wanted or (ledger.budget, ledger.check_budget)
    in_force = {"budget": budget, "checks": checks, "threshold": ledger.threshold_of(settings)}
    for option, before, after in changes:
        old = in_force.get(option, before)
        if option == "threshold":
            lines.append(f"threshold: {' to '.join(units.limit(each) if each else 'none' for each in (old, after))}")
        else:
            lines.append(f"{option}: {shown(option, old)} to {shown(option, after)}")
    if new.judge != (ledger.declared.judge if ledger.declared else None):
        later = "from the next window on, where the trend and the alarm begin anew"
        at_once = briefs_at_once(settings, ledger) or not settings.window
        lines.append(f"judge: changed, {'at once' if at_once else later}")
    return lines + _source_changes(new, settings, ledger)


def notes_on(new: Declaration) -> list[str]:
    """Returns what a user may not expect of this table."""
    settings, notes = settings_of(new.options), []
    if starts.leaves_out_the_past(new.sources, settings):
        notes.append(
            "It asks voters or an expert, which would spend a budget on each past window. So it begins with the "
            "current one, whatever `since` says. To pay for the past, add ask_past = true to a source."
        )
    if new.judge and settings.target == "crowd":
        notes.append(
            f"It takes its judge for a crowd, and asks up to {settings.max_votes} times about an item. For the share "
            "that the judge flags, add panel = 1. For the true share, also add checks."
        )
    takes_items = any(source.brings_items(settings) for source in new.sources)
    if takes_items and not (settings.window or settings.observe or settings.order == "arrival"):
        notes.append("It has no window, so it gathers items until you run: streamest start STUDY")
    return notes
