"""Tables of other shapes as tables with a row for each vote, or for each item. Old columns keep their places."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing

from streamest.errors import InvalidInput
from streamest.files.cells.labels import entries, labels_of, spelling
from streamest.files.columns.by_name import choose, distinctly, spellings_of
from streamest.files.columns.doubts import Unclear
from streamest.files.tables.table import Numbered, Row, Table, plain


def wanted_by(table: Table, conditions: Sequence[str]) -> dict[int, set[str]]:
    """Gives the spellings that --where allows in each column that it names."""
    wanted: dict[int, set[str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InvalidInput(f"--where is {condition[:60]!r}; write it as COLUMN=VALUE.")
        wanted.setdefault(choose(table, "where", name.strip()) or 0, set()).add(spelling(value))
    return wanted


def filtered(table: Table, conditions: Sequence[str]) -> Table:
    if not conditions:
        return table
    wanted = wanted_by(table, conditions)
    left_out: dict[str, int] = {}

    def numbered() -> Numbered:
        others = 0
        with closing(table.filled()) as rows:
            for line, row in rows:
                if all(spelling(row[place]) in values for place, values in wanted.items()):
                    yield line, row
                else:
                    others += 1
        left_out["not chosen by --where"] = others

    made = table.derive(table.header, numbered)
    made.left_out = left_out
    if not made.sample:
        holds = "; ".join(f"{table.header[place]!r} holds {distinctly(table.values(place))}" for place in wanted)
        raise Unclear(table, f"no row has what --where asks for ({holds}).")
    return made


def shortened(table: Table, places: Collection[int], short: Callable[[str], str]) -> Table:
    def numbered() -> Numbered:
        with closing(table.numbered()) as rows:
            for line, row in rows:
                yield line, [short(text) if place in places else text for place, text in enumerate(row)]

    return table.derive(table.header, numbered)


def joined(table: Table, places: Sequence[int]) -> Table:
    """With a last column for an item that several name together."""

    def more(line: int, row: Row) -> list[Row]:
        parts = [row[place].strip().replace("\\", "\\\\").replace("/", "\\/") for place in places]
        return [["/".join(parts) if any(parts) else ""]]

    return table.extended([" and ".join(table.header[place] for place in places)], more)


def numbered_rows(table: Table) -> Table:
    """With a last column for items that have no id but their place."""

    def numbered() -> Numbered:
        with closing(table.filled()) as rows:
            for number, (line, row) in enumerate(rows, 1):
                yield line, [*row, str(number)]

    return table.derive([*table.header, "(the row's number)"], numbered)


def numbered_within(table: Table, cluster: int) -> Table:
    """Adds a last column for items that have no id but their place in their cluster, by which two files pair them.

    The id also has the cluster's size, as a row that one file lacks would shift the pairs.
    """

    def numbered() -> Numbered:
        with closing(table.filled()) as rows:
            sizes = Counter(row[cluster].strip() for _, row in rows)
        seen: Counter[str] = Counter()
        with closing(table.filled()) as rows:
            for line, row in rows:
                seen[name := row[cluster].strip()] += 1
                yield line, [*row, f"{name}: {seen[name]} of {sizes[name]}"]

    note = f"Each row is an item, known by its place among those of its {table.header[cluster]!r}."
    return table.derive([*table.header, "(the row's place)"], numbered, note)


def listed_votes(table: Table, vote: int, voter: int | None) -> Table:
    """A row for each entry of a list of votes, with its voter and its vote as the last columns."""

    def more(line: int, row: Row) -> Iterator[Row]:
        table.check_values(line, row[vote] + ("" if voter is None else row[voter]))
        votes = entries(row[vote]) or [""]
        voters = entries(row[voter]) if voter is not None and row[voter].strip() else [""] * len(votes)
        if len(voters) != len(votes) and any(votes):
            table.fail_at(line, f"the row lists {len(votes)} votes and {len(voters)} voters; mend it.")
        return (list(pair) for pair in zip(voters or [""], votes, strict=False))

    names = ["" if voter is None else table.header[voter], table.header[vote]]
    return table.extended(names, more, f"Read each entry of {table.header[vote]!r} as a vote.")


def items_across(table: Table, item: int | None, votes: Sequence[int]) -> Table:
    """A row for each of these columns, whose name tells the row's items apart. Item and vote come last."""

    def more(line: int, row: Row) -> Iterator[Row]:
        group = "" if item is None else row[item].strip() + "/"
        return ([group + table.header[place], row[place]] for place in votes)

    note = f"Read each of {distinctly((table.header[place] for place in votes), 4)} as another item."
    return table.extended(
        ["(the column)" if item is None else f"{table.header[item]} and the column", "(its cell)"], more, note
    )


def item_columns(table: Table, items: Sequence[int], votes: Sequence[int]) -> Table:
    """A row for each of these items. Each has a column of votes, or one column lists those that are positive."""

    def paired(line: int, row: Row) -> Iterator[Row]:
        return (
            [row[item], row[vote]]
            for item, vote in zip(items, votes, strict=True)
            if row[item].strip() or row[vote].strip()
        )

    def picked(line: int, row: Row) -> Iterator[Row]:
        table.check_values(line, row[votes[0]])
        picks = set(map(plain, labels_of(row[votes[0]]))) - {"none", "{}"}
        forms = {
            item: spellings_of(table.header[item]) | {plain(spelling(row[item]))} for item in items if row[item].strip()
        }
        if strays := picks.difference(*forms.values()):
            table.fail_at(
                line, f"{min(strays)[:40]!r} in {table.header[votes[0]]!r} is none of the row's items; mend it."
            )
        return ([row[item], "yes" if picks & own else "no"] for item, own in forms.items())

    note = f"Read each of {distinctly((table.header[place] for place in items), 4)} as an item"
    if len(votes) == len(items):
        return table.extended(["(those columns)", "(their answers)"], paired, note + ".")
    return table.extended(
        ["(those columns)", table.header[votes[0]]], picked, f"{note}, which is yes if it was picked."
    )
