"""Exports that pack their answers, as tables with a row for each voter and a column for each question."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from streamest.files.cells.labels import parsed
from streamest.files.columns.by_name import matching
from streamest.files.columns.by_tool import tool_of
from streamest.files.tables.json_objects import cell
from streamest.files.tables.table import MOST_COLUMNS, Row, Table

# The answers in a row: for each voter, by column.
Unpack = Callable[[Row], list[dict[str, Any]]]
_OPTION = ":::"


def _unpacked(table: Table, tool: str, places: list[int], unpack: Unpack) -> Table:
    """A new column takes the name from an old one."""

    def answers(line: int, row: Row) -> list[dict[str, Any]]:
        for place in places:
            table.check_values(line, row[place])
        try:
            return [{name: cell(value) for name, value in each.items()} for each in unpack(row)] or [{}]
        except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
            table.fail_at(line, f"{table.header[places[0]]!r} is not as {tool} writes it; export it again.")

    names: dict[str, None] = {}
    with closing(table.filled()) as rows:
        for line, row in rows:
            names |= {name: None for each in answers(line, row) for name in each}
            if len(names) > MOST_COLUMNS:
                break

    def more(line: int, row: Row) -> Iterator[Row]:
        return ([each.get(name, "") for name in names] for each in answers(line, row))

    made = table.extended([*names], more)
    made.header[: len(table.header)] = ["" if name in names else name for name in table.header]
    made.tool = tool
    return made


def _zooniverse(table: Table) -> Table | None:
    if (tool := tool_of(table)) is None or tool.name != "Zooniverse":
        return None
    [place, *_] = matching(table, "annotations")

    def unpack(row: Row) -> list[dict[str, Any]]:
        return [{str(task["task"]): task.get("value") for task in parsed(row[place].strip() or "[]")}]

    return _unpacked(table, tool.name, [place], unpack)


def _argilla(table: Table) -> Table | None:
    """Its records are nested, or have three lists side by side for each question."""
    places = {name: place for place, name in enumerate(table.header)}
    flat = [name for name in places if name.endswith(".responses") and f"{name}.users" in places]
    if "id" not in places or not (flat or {"fields", "responses", "suggestions"} <= places.keys()):
        return None

    def listed(row: Row, name: str) -> list[Any]:
        text = row[places[name]] if name in places else ""
        return found if isinstance(found := parsed(text), list) else ([text] if text else [])

    def responses(row: Row) -> Iterator[tuple[str, Any, Any, Any]]:
        for name in flat:
            users = listed(row, f"{name}.users")
            states = listed(row, f"{name}.status") or [None] * len(users)
            yield from (
                (name, *each) for each in zip(listed(row, name) or [None] * len(users), users, states, strict=True)
            )
        for name, given in ({} if flat else parsed(row[places["responses"]] or "{}")).items():
            yield from (
                (f"responses.{name}", each["value"], each["user_id"], each.get("status")) for each in given or ()
            )

    def unpack(row: Row) -> list[dict[str, Any]]:
        by_user: dict[Any, dict[str, Any]] = defaultdict(dict)
        for name, value, user, status in responses(row):
            by_user[user] |= {"responses.user": user, "responses.status": status, name: value}
        return [*by_user.values()]

    return _unpacked(table, "Argilla", [places[name] for name in flat or ["responses"]], unpack)


def _potato(table: Table) -> Table | None:
    """It writes only the options that were ticked: each in a column, or in JSON together."""
    columns = [place for place, name in enumerate(table.header) if _OPTION in name]
    nested = matching(table, "labelannotations")
    if not ((columns or nested) and matching(table, "displayedtext|instanceid") and matching(table, "user|userid")):
        return None
    ticks = [table.header[place] for place in columns if {text.lower() for text in table.values(place)} <= {"true"}]

    def unpack(row: Row) -> list[dict[str, Any]]:
        given: dict[str, dict[str, Any]] = defaultdict(dict, parsed(row[nested[0]] or "{}") if nested else {})
        for place in (place for place in columns if row[place].strip()):
            question, _, option = table.header[place].partition(_OPTION)
            given[question][option] = row[place]
        answers: dict[str, Any] = {
            f"answers.{question}": [name if str(value).lower() == "true" else value for name, value in options.items()]
            for question, options in given.items()
        }
        for name in ticks:
            question, _, option = name.partition(_OPTION)
            answers[name] = option in given[question] if question in given else None
        return [answers]

    return _unpacked(table, "Potato", nested or columns, unpack)


def adapted(table: Table) -> Table:
    return _zooniverse(table) or _argilla(table) or _potato(table) or table
