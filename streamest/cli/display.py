"""Figures as people read them."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table

from streamest.answer.figures import Notice
from streamest.answer.subject import units_of
from streamest.answer.units import SHARE, Units
from streamest.answer.words import ENDINGS, moment
from streamest.cli.common import printable
from streamest.files.votes.recorded import Votes
from streamest.study.reporting.beside import rows_beside
from streamest.study.reporting.status import Band, ClassTrend, SegmentTrend, Status, Trend, Window

_SHOWN_WINDOWS = 14


def facts(rows: Iterable[tuple[str, RenderableType]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, sparse: bool = False) -> Table:
    """A `sparse` one leaves out the columns that are empty."""
    made, rows = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True), [*rows]
    kept = [place for place in range(len(header)) if not sparse or any(row[place] for row in rows)]
    for place in kept:
        made.add_column(header[place], justify="right" if place else "left", overflow="fold")
    for row in rows:
        made.add_row(*(printable(cell) for place, cell in enumerate(row) if place in kept))
    return made


def figure_table(rows: Sequence[Sequence[str]]) -> list[RenderableType]:
    """After a blank line, if there are any rows."""
    return ["", table(("", "estimate", "interval"), rows)] if rows else []


def _warnings(notices: Iterable[Notice]) -> list[tuple[str, str]]:
    # A command gets a line of its own, so that it can be copied whole.
    return [("warning", printable(notice.message).replace(": streamest ", ":\nstreamest ")) for notice in notices]


def _answers(trend: Trend) -> list[tuple[str, str]]:
    rows = [("latest", trend.latest_text), ("change", trend.change_text), ("together", trend.together_text)]
    return rows if trend.windows > 1 else rows[:1]


def _trend_table(kind: str, parts: Mapping[str, SegmentTrend | ClassTrend], units: Units) -> list[RenderableType]:
    cells = [
        (
            name,
            units.text(part.estimate),
            units.span(part.low, part.high),
            (part.decision or "") if isinstance(part, SegmentTrend) else "",
            units.change(part.change) if part.change else "",
            {"above": "up", "below": "down"}.get(part.change.decision, "") if part.change else "",
        )
        for name, part in parts.items()
    ]
    header = kind, "together", "interval", "decision", "latest less the others", "moved"
    return ["", table(header, cells, sparse=True)] if cells else []


def trend_view(trend: Trend, units: Units) -> RenderableType:
    rows = [*_answers(trend), *_warnings(trend.warnings)]
    if trend.windows > 1:
        rows.append(("", f"With {100 * trend.confidence:g}% confidence; across windows that is approximate."))
    segments = _trend_table("segment", {part.segment: part for part in trend.segments}, units)
    return Group(facts(rows), *segments, *_trend_table("class", {each.label: each for each in trend.classes}, SHARE))


def _history(status: Status, windows: Sequence[Window]) -> Table:
    units = units_of(status)
    rows = (
        (
            moment(window.start, status.window_seconds or 1),
            units.text(window.estimate),
            units.span(window.low, window.high),
            window.decision or "",
            f"{window.requests:,}" * bool(status.budget),
            f"{window.checks:,}" * bool(status.check_budget),
            window.stop_reason,
        )
        for window in windows[-_SHOWN_WINDOWS:]
    )
    return table(
        ("window (UTC)", "estimate", "interval", "decision", "requests", "checks", "ended by"), rows, sparse=True
    )


def _band_table(status: Status) -> Table:
    def scores(band: Band) -> str:
        if band.lowest is None or band.highest is None:
            return "none"
        return " to ".join(dict.fromkeys(f"{score:.4g}" for score in (band.lowest, band.highest)))

    def shares(band: Band) -> list[float | None]:
        spent = [band.vote_share] * bool(status.budget) + [band.check_share] * bool(status.check_budget)
        return [band.queue_share, *spent, band.positive_share]

    header = ["scores", "of the weight" if status.weighted else "of the queue"]
    header += ["of the votes"] * bool(status.budget) + ["of the checks"] * bool(status.check_budget)
    rows = (
        [scores(band), *("" if share is None else f"{share:.2%}" for share in shares(band))] for band in status.bands
    )
    return table([*header, "of the positives"], rows)


def status_view(status: Status, windows: Sequence[Window] = (), *, bar: bool = False) -> RenderableType:
    ending, units = ENDINGS.get(status.stop_reason or "", ""), units_of(status)
    rows: list[tuple[str, RenderableType]] = [
        ("study", f"{status.study} ({status.method if status.target == 'crowd' else status.target})")
    ]
    decision = [("decision", status.decision_text)] * bool(status.decision)
    rows[:0] = [*_answers(status.trend), ("", "")] if status.trend else decision
    if status.window_start is None:
        rows.append(("state", f"{status.state}: {ending}" if ending else status.state))
    else:
        rows += [
            ("state", status.state),
            ("window", f"{moment(status.window_start, status.window_seconds or 1)} UTC; {ending or 'being labeled'}"),
            *(decision if status.trend else ()),
        ]
    spent = (
        f"{status.votes:,} votes read"
        if status.observe
        else f"{status.requests:,} requested, {status.votes:,} answered"
    )
    rows += [
        *[("question", printable(status.question))] * bool(status.question),
        ("share of", printable(status.share_of)) if units.noun == "share" else ("figure", printable(status.about)),
        ("estimate", units.text(status.estimate)),
        ("interval", units.interval(status.low, status.high, status.confidence)),
    ]
    each = " of pairs" * status.paired
    asked = f"{status.checks:,} requested, {status.verdicts:,} answered, {status.checks_open:,} open"
    for name, most, used, text in (
        ("budget", status.budget, status.requests, f"{status.budget:,} votes{each}: {spent}"),
        ("checks", status.check_budget, status.checks, f"{status.check_budget:,}{each} at most: {asked}"),
    ):
        if most:
            rows += [(name, text), *[("", ProgressBar(most, used, width=48))] * bar]
    counted = f"{status.items_counted:,} {'draws ' * status.weighted}counted"
    counted = f"{status.items_labeled:,} labeled" if status.finite else counted
    if status.items_unresolved or not status.finite:
        counted += f", {status.items_unresolved:,} {'draws ' * status.finite}unresolved"
    counted += f", {status.items_passed:,} passed over" * bool(status.items_passed)
    filtering = status.items_in_flight - status.items_in_refine
    rows += [
        (
            "items",
            f"{status.items_enrolled:,} enrolled, {counted}",
        ),
    ]
    if status.budget:
        rows.append(("in flight", f"{filtering:,} in the filter, {status.items_in_refine:,} in refinement"))
    if status.ambiguous_share:
        rows.append(("ambiguous", f"about {status.ambiguous_share:.1%} of the items"))
    if status.rejected:
        rows.append(("rejected", ", ".join(f"{n:,} {reason}" for reason, n in status.rejected_by_reason.items())))
    hints = [("hint", hint) for hint in status.hints]
    parts: list[RenderableType] = [facts([*rows, *_warnings(status.warnings), *hints])]
    parts += figure_table(rows_beside(status) if status.estimate is not None else [])
    if status.segments:
        cells = (
            (s.segment, units.text(s.estimate), units.span(s.low, s.high), f"{s.items_counted:,}", s.decision or "")
            for s in status.segments
        )
        counts = "draws" if status.weighted or status.finite else "items"
        parts += ["", table(("segment", "estimate", "interval", counts, "decision"), cells, sparse=True)]
    if windows:
        parts += ["", _history(status, windows)]
    if status.bands:
        parts += ["", _band_table(status)]
    return Group(*parts)


def reading_notes(recorded: Votes, warn: bool = True) -> list[str]:
    dropped = ", ".join(f"{number:,} {reason}" for reason, number in recorded.left_out.items())
    warnings = [f"Warning: {doubt}" for doubt in recorded.warnings if warn]
    return recorded.notes + ([f"Left out as no vote: {dropped}."] if dropped else []) + warnings
