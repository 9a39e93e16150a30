"""The pieces of HTML that the notebook and the report share. Users' text enters them only through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape

from streamest.answer.view import Fact, Table, View

_SHORT = 20


def tag(name: str, text: str, kind: str = "") -> str:
    """Gives nothing for an empty text."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>" if text else ""


def _cell(name: str, text: str) -> str:
    # A notebook would align every cell to the right, and a figure should not be broken across lines.
    unbroken = ";white-space:pre" if name == "td" and len(text) <= _SHORT else ""
    return f'<{name} style="text-align:left;padding-right:1em{unbroken}">{escape(text)}</{name}>'


def _row(name: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(_cell(name, text) for text in cells)}</tr>"


def table_of(table: Table) -> str:
    body = "".join(_row("td", row) for row in table.rows)
    return f"<table><thead>{_row('th', table.header)}</thead><tbody>{body}</tbody></table>"


def facts_of(facts: Iterable[Fact]) -> str:
    rows = "".join(_row("td", (fact.name, fact.text)) for fact in facts)
    return f'<table class="facts"><tbody>{rows}</tbody></table>' if rows else ""


def warnings_of(view: View) -> str:
    return "".join(
        f'<p class="warning"><strong>Warning.</strong> {escape(notice.message)}</p>' for notice in view.warnings
    )
