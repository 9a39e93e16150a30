"""A view as the output of a notebook's cell, with its details folded away."""

from streamest.answer.layout.drawing import as_svg
from streamest.answer.layout.markup import facts_of, table_of, tag, warnings_of
from streamest.answer.layout.summary import sentence
from streamest.answer.view import View


def _tables(view: View, detail: bool) -> str:
    return "".join(tag("strong", table.title) + table_of(table) for table in view.tables if table.detail == detail)


def as_html(view: View) -> str:
    details = [
        tag("p", ": ".join(filter(None, [view.name, view.state]))),
        *(tag("p", note) for note in view.notes),
        facts_of(fact for fact in view.facts if fact.detail),
        _tables(view, detail=True),
    ]
    parts = [
        tag("p", view.question),
        tag("p", view.opening),
        tag("p", sentence(view)),
        facts_of(fact for fact in view.facts if not fact.detail),
        warnings_of(view),
        *(as_svg(chart) for chart in view.charts if chart.kind != "line"),
        _tables(view, detail=False),
        *(tag("p", hint) for hint in view.hints),
        f"<details><summary>Details</summary>{''.join(details)}</details>" if any(details) else "",
        tag("h4", view.under_way.title) + as_html(view.under_way) if view.under_way else "",
    ]
    # MathJax would take the text between two dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
