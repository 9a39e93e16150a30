"""A view as a few lines of text, without its details. This is how a result prints."""

from streamest.answer.view import Table, View


def sentence(view: View) -> str:
    """Gives the decision and the headline."""
    if (headline := view.headline) is None:
        return " ".join(filter(None, [view.decision_text, view.no_headline]))
    basis = f", from {headline.basis}" if headline.basis else ""
    about = headline.about[:1].upper() + headline.about[1:]
    return f"{view.decision_text} {about} is {headline.estimate} ({headline.interval}){basis}.".lstrip()


def _lines(table: Table) -> list[str]:
    """Each row of a table that is no detail has a name, an estimate and an interval, and perhaps more."""
    # Figures say what they are, and the names of segments and classes do not.
    lines = [] if table.header[0] == "figure" else [f"{table.title}:"]
    for name, estimate, interval, *rest in table.rows:
        more = "".join(f", {column} {cell}" for column, cell in zip(table.header[3:], rest, strict=True) if cell)
        lines.append(f"{name}: {estimate} ({interval}){more}")
    return lines


def as_text(view: View) -> str:
    lines = [view.opening, sentence(view), *(f"{fact.name}: {fact.text}" for fact in view.facts if not fact.detail)]
    lines += (line for table in view.tables if not table.detail for line in _lines(table))
    lines += (f"Warning: {notice.message}" for notice in view.warnings)
    if view.under_way:
        lines.append(f"{view.under_way.title}. {as_text(view.under_way)}")
    return "\n".join(filter(None, lines))
