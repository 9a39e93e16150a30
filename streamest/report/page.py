"""One printable page. It loads nothing and runs nothing, and users' text enters it only through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from streamest.answer.subject import units_of
from streamest.answer.units import Units
from streamest.answer.words import ENDINGS, moment, plural
from streamest.errors import InvalidInput
from streamest.report.chart import chart
from streamest.report.findings import Findings
from streamest.study.reporting.beside import rows_beside
from streamest.study.reporting.status import Segment, Status, Window
from streamest.study.setup.settings import Settings

_STYLE = """
body { max-width: 720px; margin: 24px auto; padding: 0 20px; color: #1a2029; font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 22px; overflow-wrap: anywhere; }
h2 { margin: 22px 0 4px; font-size: 15px; break-after: avoid; }
p, ul { margin: 6px 0; }
.quiet, th, svg text { color: #55606e; fill: #55606e; font-size: 13px; font-weight: 400; }
.decision { margin: 14px 0; padding: 10px 14px; border: 2px solid; border-radius: 6px; font-size: 17px; }
.warning { padding: 2px 10px; border-left: 4px solid #c98a00; }
.figure b { font-size: 28px; }
svg { display: block; width: 100%; margin-top: 10px; fill: #1f62c4; }
.grid { stroke: #e1e4e9; }
.band { opacity: 0.2; }
.line { fill: none; stroke: #1f62c4; stroke-width: 2; }
.limit { stroke: #1a2029; stroke-dasharray: 5 4; }
table { width: 100%; border-collapse: collapse; }
tr { break-inside: avoid; }
th, td { padding: 3px 12px 3px 0; border-bottom: 1px solid #e1e4e9; text-align: left; vertical-align: top; }
td { min-width: 6em; white-space: pre-wrap; overflow-wrap: anywhere; unicode-bidi: plaintext; }
@media print { body { margin: 0 auto; font-size: 13px; } }
"""
_LONGEST_TEXT = 2000
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# These are about running a study, and not about its figures.
_FOR_OPERATORS = ("no_owner", "stuck")


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' * bool(kind)
    return f"<{name}{attribute}>{escape(text)}</{name}>" if text else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    rows = [*rows]
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    lines = ("".join(f"<td>{escape(row[place])}</td>" for place in kept) for row in rows)
    head = "".join(_tag("th", header[place]) for place in kept)
    return f"<table><thead><tr>{head}</tr></thead>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _moment(seconds: float) -> str:
    return f"{moment(seconds)} UTC"


def _figures(title: str, first: str, parts: Sequence[tuple[str, Segment | Window]], units: Units) -> str:
    rows = [(name, units.text(own.estimate), units.span(own.low, own.high), own.decision or "") for name, own in parts]
    return _tag("h2", title) + _table((first, "Estimate", "Interval", "Decision"), rows) if rows else ""


def _how_drawn(status: Status, settings: Settings) -> list[str]:
    items = f"the {plural(status.items_enrolled, 'item')}"
    items += "" if status.window_start is None else f" of the window from {_moment(status.window_start)}"
    drawn = f"The sample was drawn at random from {items}, with the seed {settings.seed}"
    if not settings.in_random_order:
        drawn = f"Of {items}, the sample took those that came first. That is fair only if their order says nothing"
    drawn += ", each in proportion to its weight." if settings.weighted else "."
    if settings.scored or (settings.checks and settings.budget):
        drawn += " Items in doubt were likelier to be asked about, with known chances that the figures allow for."
    drawn += " Each item is a pair of answers, and each vote or check is of both." * settings.paired
    spent = [plural(status.votes, "vote")] * bool(status.budget)
    spent += [plural(status.verdicts, "check") + " by the expert"] * bool(status.check_budget)
    labeled, got = (status.items_counted, "votes") if settings.target == "crowd" else (status.items_labeled, "a label")
    ending = ENDINGS.get(status.stop_reason or "")
    scope = "the source that the items came from, and so also about further items like them"
    scope = "these items only" if settings.reuses_answers else "the queue" if settings.weighted else scope
    promise = (
        f"The interval is about {scope}. It holds the figure with {100 * status.confidence:g}% confidence, however "
        "often it was looked at and whenever the study stopped."
    )
    if status.threshold:
        promise += f" A decision is wrong with a chance of at most {100 - 100 * status.confidence:.4g}%."
    if status.stop_reason == "decided":
        promise += " The estimate alone leans away from the threshold, as the study stopped at its first clear moment."
    if settings.target == "crowd":
        promise += f" That assumes independent votes, at most {settings.noise:.0%} of them wrong on a clear item."
    return [
        drawn,
        f"It rests on {' and '.join(spent)}; {plural(labeled, 'item')} got {got}. "
        + (f"It ended because {ending}." if ending else "It has not ended, so the figures may still change."),
        promise,
    ]


def _positives(found: Findings) -> str:
    settings, listed = found.settings, found.listed
    note = "These are the sampled items that got a yes, and not all positive items."
    if settings.target == "crowd":
        note = "Most of these items' votes were yes. The study does not aim to label single items, so some are wrong."
    note += f" The first {len(listed):,} are listed." * (len(listed) < found.positives)
    note += " A finished window keeps no payloads." * bool(settings.window and found.status.stop_reason)
    rows = ((item, answers, text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT)) for item, answers, text in listed)
    table = _tag("p", note, "quiet") + _table(("Item", "Answer", "Text"), rows) if listed else _tag("p", "None.")
    return _tag("h2", f"Items found positive ({found.positives:,})") + table


def _across_windows(status: Status) -> str:
    if not (trend := status.trend):
        return ""
    lines = trend.change_text, f"{trend.together_text} Across windows, the confidence is approximate."
    others = "".join(_tag("p", line) for line in lines) * (trend.windows > 1)
    others += "".join(_tag("p", f"Warning. {notice.message}", "warning") for notice in trend.warnings)
    title = _tag("h2", f"The window from {_moment(status.window_start or 0)}")
    return _tag("p", trend.latest_text, "decision") + others + title


def render(found: Findings, question: str = "") -> str:
    status, units, question = found.status, units_of(found.status), question or found.status.question
    title = f"What is the {units.noun}?"
    if status.threshold:
        even = status.paired and status.threshold == 0.5
        title = "Is B above A?" if even else f"Is the {units.noun} above {units.limit(status.threshold)}?"
    beside = rows_beside(status) if status.estimate is not None else []
    figure = "<p>There is no estimate yet.</p>"
    if status.estimate is not None:
        rest = f"is {status.about}: {units.interval(status.low, status.high, status.confidence)}."
        figure = f'<p class="figure"><b>{units.text(status.estimate)}</b> {escape(rest)}</p>'
    said = [*_FOR_OPERATORS, *(notice.code for notice in (status.trend.warnings if status.trend else []))]
    warnings = (notice.message for notice in status.warnings if notice.code not in said)
    parts = [
        _tag("h1", title),
        _tag(
            "p", f"Study {status.study}, as of {_moment(found.made_at)}. By streamest {version('streamest')}.", "quiet"
        ),
        _tag("p", question and f"Asked of each item: {question}"),
        _across_windows(status),
        _tag("p", status.decision_text, "decision"),
        figure,
        *(_tag("p", f"Warning. {message}", "warning") for message in warnings),
        chart(status, found.trace),
        _tag("h2", "Other figures (each interval holds by itself)") * bool(beside),
        _table(("Figure", "Estimate", "Interval"), beside) * bool(beside),
        _tag("h2", "How the sample was drawn"),
        *(_tag("p", line) for line in _how_drawn(status, found.settings)),
        _figures(
            "Segments (each interval holds by itself)", "Segment", [(s.segment, s) for s in status.segments], units
        ),
        _figures("Finished windows", "From", [(_moment(w.start), w) for w in reversed(found.windows[-14:])], units),
        _positives(found) if units.noun == "share" else "",
    ]
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">{_tag("title", f"{status.study}: {title}")}'
        f"<style>{_STYLE}</style>\n<body>\n" + "\n".join(filter(None, parts)) + "\n</body></html>\n"
    )


def write_report(found: Findings, path: Path, question: str = "") -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InvalidInput(f"a report is a web page, and {path} does not end in .html; for a PDF, print that page.")
    try:
        path.write_text(render(found, question), encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written ({error.strerror}); choose another place.") from None
