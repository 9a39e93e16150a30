"""A view as one printable page. It loads nothing and runs nothing."""

import time
from html import escape
from pathlib import Path

from streamest import __version__
from streamest.answer.layout.drawing import as_svg
from streamest.answer.layout.markup import facts_of, table_of, tag, warnings_of
from streamest.answer.view import Table, View
from streamest.answer.words import moment
from streamest.errors import InvalidInput

_STYLE = """
body { max-width: 720px; margin: 24px auto; padding: 0 20px; color: #1a2029; font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 22px; overflow-wrap: anywhere; }
h2 { margin: 22px 0 4px; font-size: 15px; break-after: avoid; }
p { margin: 6px 0; overflow-wrap: anywhere; }
.quiet, th, svg, .facts td:first-child { color: #55606e; font-size: 13px; font-weight: 400; }
.decision { margin: 14px 0; padding: 10px 14px; border: 2px solid; border-radius: 6px; font-size: 17px; }
.warning { padding: 2px 10px; border-left: 4px solid #c98a00; }
.figure strong { font-size: 28px; }
table { width: 100%; border-collapse: collapse; }
tr { break-inside: avoid; }
th, td { padding: 3px 12px 3px 0; border-bottom: 1px solid #e1e4e9; vertical-align: baseline; }
.scrolls { overflow-x: auto; }
td { max-width: 24em; white-space: pre-wrap; overflow-wrap: break-word; unicode-bidi: plaintext; }
.facts td:first-child { width: 7em; }
@media print { body { margin: 0 auto; font-size: 13px; } }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def _figure(view: View) -> str:
    if (headline := view.headline) is None:
        return tag("p", view.no_headline)
    basis = f", from {headline.basis}" if headline.basis else ""
    rest = escape(f"is {headline.about}: {headline.interval}{basis}.")
    return f'<p class="figure">{tag("strong", headline.estimate)} {rest}</p>'


def _titled(table: Table) -> str:
    return tag("h2", table.title) + tag("p", table.note, "quiet") + f'<div class="scrolls">{table_of(table)}</div>'


def as_page(view: View, question: str = "") -> str:
    """It is about finished work, so it only mentions a window that is under way."""
    question = question or view.question
    whose = f"Study {view.name} ({view.state}), as" if view.name else "As"
    # A chart of the whole course says all that the rows would.
    courses = [chart for chart in view.charts if chart.kind != "rows" and len(chart.marks) > 1]
    charts = courses or [chart for chart in view.charts if chart.kind == "rows"]
    parts = [
        tag("h1", view.title),
        tag("p", f"{whose} of {moment(time.time())} UTC. By streamest {__version__}.", "quiet"),
        tag("p", f"Asked of each item: {question}" if question else ""),
        tag("p", view.opening),
        tag("p", view.decision_text, "decision"),
        _figure(view),
        facts_of(fact for fact in view.facts if not fact.detail),
        warnings_of(view),
        *(tag("h2", chart.title) + as_svg(chart) for chart in charts),
        *(_titled(table) for table in view.tables if not table.detail),
        tag("h2", "How it was measured" if view.method else ""),
        *(tag("p", text) for text in (*view.method, *view.notes, *view.hints)),
        facts_of(fact for fact in view.facts if fact.detail),
        tag("p", f"{view.under_way.title}. It is not in this report." if view.under_way else "", "quiet"),
        *(_titled(table) for table in view.tables if table.detail),
    ]
    title = tag("title", ": ".join(filter(None, [view.name, view.title])))
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">{title}'
        f"<style>{_STYLE}</style>\n<body>\n" + "\n".join(filter(None, parts)) + "\n</body></html>\n"
    )


def write_report(view: View, path: Path, question: str = "") -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InvalidInput(f"a report is a web page, and {path} does not end in .html; for a PDF, print that page.")
    try:
        path.write_text(as_page(view, question), encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written ({error.strerror}); choose another place.") from None
