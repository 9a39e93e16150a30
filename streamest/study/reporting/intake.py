"""What a status says of how items and votes come in: the studies file, the sources, and votes that are late."""

from streamest.answer.figures import Notice
from streamest.answer.spelling import TOML
from streamest.answer.words import about_as_long, lasting, moment
from streamest.study.reporting.status import SourceStatus
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ledger
from streamest.study.state.readings import Reading

# A status needs no token, so it shows no entry's values. This command does.
SEE_THE_ENTRIES = "To see how its entries read, run: streamest apply FILE --dry-run"
_MANY_UNREADABLE = 0.05
# A source's first few entries may all be of other kinds.
_ENTRIES_TO_TELL = 20
# Events are near the horizon from this share of it on.
_NEAR = 0.75


def source_status(reading: Reading, settings: Settings, ledger: Ledger) -> SourceStatus:
    return SourceStatus(
        stream=reading.source.stream,
        entries=reading.entries,
        ignored=reading.ignored,
        unreadable=reading.unreadable,
        unreadable_share=reading.unreadable_share,
        brings_items=reading.source.brings_items(settings),
        problem=reading.problem,
        read_to=reading.read_to,
        caught_up=reading.caught_up,
        last_entry_at=reading.last_entry_at or reading.starts / 1000,
        takes_over_at=reading.starts / 1000
        if reading.starts // max(settings.window_ms, 1) in ledger.switches
        else None,
        ends_at=None if reading.ends is None else reading.ends / 1000,
    )


def _about_a_source(reading: Reading, name: str, settings: Settings) -> str:
    stream, brings_items = repr(reading.source.stream), reading.source.brings_items(settings)
    if reading.problem:
        meanwhile = " No window closes meanwhile." if settings.window and brings_items else ""
        return f"The source {stream} cannot be read: {reading.problem}{meanwhile}"
    if reading.unreadable_share >= _MANY_UNREADABLE:
        again = f" Once that is mended, add --reread {name} to read its past again." if not settings.asks else ""
        return (
            f"Of the latest entries of the source {stream}, {reading.unreadable_share:.0%} cannot be read, and give "
            f"no answer.{again if settings.window else ''} {SEE_THE_ENTRIES}"
        )
    if brings_items and reading.entries == reading.ignored >= _ENTRIES_TO_TELL:
        return f"`where` has turned down all {reading.entries:,} entries of the source {stream}. {SEE_THE_ENTRIES}"
    if brings_items and reading.caught_up and not reading.entries and reading.read_to > reading.starts / 1000:
        since = f" since {moment(reading.starts / 1000)} UTC" if reading.starts else ""
        return f"The source {stream} has had no entry{since}."
    return ""


def _about_late_votes(settings: Settings, ledger: Ledger) -> str:
    needed, latest = (max(delays.values(), default=0.0) for delays in (ledger.memory.needed, ledger.memory.latest))
    horizon, sentences = settings.horizon_windows * (settings.window or 0), []
    if needed:
        sentences.append(
            "Votes have come too late to count. Their items are unresolved, which widens the interval. For those so "
            f'far, settle = "{about_as_long(needed)}" would have served.'
        )
    if latest > horizon:
        sentences.append(
            f"Events come up to {about_as_long(latest)} after their item's window, and ids are remembered for only "
            f"{lasting(horizon)}. Such items are counted again as new ones, so the figures may be wrong. Raise "
            f"settle to {about_as_long(latest / 3)} or more and reread, or if items are judged anew, put the date in "
            "their ids."
        )
    elif latest > _NEAR * horizon:
        sentences.append(
            f"Events come up to {about_as_long(latest)} after their item's window, and ids are remembered for "
            f"{lasting(horizon)}. A later event passes for a new item, which can bias the figure. Raise settle, or if "
            "items are judged anew, put the date in their ids."
        )
    return " ".join(sentences)


def about_a_new_mapping(name: str, settings: Settings, ledger: Ledger) -> list[str]:
    if not ledger.sample or (not ledger.switches and ledger.sample.pool.edition == ledger.edition):
        return []
    again = "" if settings.asks else f" To read the past by the new one, run: streamest apply FILE --reread {name}"
    return [f"A source or the judge has changed, and these figures are still by the old one.{again}"]


def about_the_intake(name: str, settings: Settings, ledger: Ledger) -> list[Notice]:
    notices = [("source", _about_a_source(reading, name, settings)) for reading in ledger.sources]
    if ledger.declined:
        notices.append(("declared", f"The study goes on as it was, and not as its file says: {TOML(ledger.declined)}"))
    if ledger.gaps and not settings.window:
        start, end = (moment(time / 1000) for time in (ledger.gaps[0][0], ledger.gaps[-1][1]))
        text = f"A source had lost entries from between {start} and {end} UTC before they were read."
        notices.append(("gap", f"{text} The figure is of those that were left."))
    if ledger.began_late and ledger.next_window < ledger.first_window + settings.trend_windows:
        start = moment(ledger.first_window * (settings.window or 0), settings.window or 1)
        text = (
            f"A source had been trimmed before it was first read, so the figures begin with the window of {start} UTC."
        )
        notices.append(
            ("gap", f"{text} Until then, later votes on items that are gone would have passed for new items.")
        )
    if settings.gathers:
        notices.append(("settle", _about_late_votes(settings, ledger)))
    if ledger.memory.reweighed is not None:
        text = (
            "Later events give some items over twice their first weight. The first one counts, and such an item may "
            "be counted again in a later window. Give a weight that is the same in all of an item's events."
        )
        notices.append(("reweighed", text))
    return [Notice(code, message) for code, message in notices if message]
