"""The tries that a run planned, and that its log lacks."""

from collections.abc import Collection, Mapping

from streamest.answer.words import plural
from streamest.files.cells.labels import spelling
from streamest.files.tables.runs import Run

_ENDINGS = {"cancelled": "was cancelled", "error": "failed", "started": "is still going, or was killed"}
_NEVER_RUN = "(never run "


def made_up(number: int) -> str:
    return f"{_NEVER_RUN}{number + 1})"


def is_made_up(name: str) -> bool:
    return name.startswith(_NEVER_RUN)


def never_run(run: Run) -> dict[str, list[str]]:
    """Gives the missing epochs by item. An item whose id the log does not list gets a made-up one."""
    unlisted = map(made_up, range(0 if run.ids else run.size - len(run.ran)))
    epochs = [str(epoch + 1) for epoch in range(run.epochs)]
    names = dict.fromkeys([*run.ids, *run.ran, *unlisted])
    return {name: own for name in names if (own := [e for e in epochs if e not in run.ran.get(name, ())])}


def maybe_chosen(
    run: Run, lacking: Mapping[str, list[str]], wanted: Mapping[str, set[str]], chosen: Collection[str]
) -> dict[str, list[str]]:
    """Keeps the missing tries that --where might have chosen. It wants values by column, and chose these items."""
    by_content = bool(wanted.keys() - {"id", "epoch", "errored"})

    def fits(column: str, value: str) -> bool:
        return column not in wanted or spelling(value) in wanted[column]

    def is_ruled_out(name: str) -> bool:
        if name not in run.ran:
            return bool(run.ids) and not fits("id", name)
        passed_over = name not in chosen and any(fits("epoch", epoch) for epoch in run.ran[name])
        return not fits("id", name) or (by_content and passed_over)

    kept = ((name, epochs) for name, epochs in lacking.items() if not is_ruled_out(name))
    return {name: own for name, epochs in kept if (own := [epoch for epoch in epochs if fits("epoch", epoch)])}


def about_ending(run: Run, lacking: Mapping[str, list[str]]) -> list[str]:
    missing = sum(map(len, lacking.values()))
    planned = missing + sum(map(len, run.ran.values()))
    lacks = f"lacks {missing:,} of the {planned:,} tries that were planned, on {plural(len(lacking), 'item')}"
    if run.status == "success":
        return [f"The log {lacks}."] if missing else []
    ending = _ENDINGS.get(run.status, f"has the status {run.status[:40]!r}")
    return [f"The run {ending}, and its log {lacks}." if missing else f"The run {ending}, so its log may not be whole."]
