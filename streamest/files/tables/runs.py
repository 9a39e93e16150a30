"""What an evaluation log says of its run: how it ended, what it planned, how it scores an item, and its figures."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

Record = Mapping[str, Any]
MOST_TRIES = 10_000_000
# These metrics are about the error of a figure, and no figure themselves.
_SPREAD = re.compile(r"(.*/)?(stderr|bootstrap_stderr|bootstrap_std|std|var|ci|ci_wilson)")


class Stated(NamedTuple):
    """The tool's own figure for a column of scores."""

    reducer: str
    # The metric, in words.
    metric: str
    # None if the metric has a value only for each group.
    value: float | None
    # For a grouped metric: the column of the groups, and the value of each.
    column: str = ""
    groups: Mapping[str, float] = {}


@dataclass
class Run:
    tool: str
    status: str = "success"
    # The tool's names for the ways in which an item's tries make its score.
    reducers: list[str] = field(default_factory=list)
    # By column, with the tool's headline first.
    stated: dict[str, list[Stated]] = field(default_factory=dict)
    cluster: str = ""
    # The tries of each item that were planned, the number of such items, and their ids if the log lists them.
    epochs: int = 0
    size: int = 0
    ids: list[str] = field(default_factory=list)
    # The epochs that the log has of each item.
    ran: dict[str, set[str]] = field(default_factory=dict)


def _whole(number: Any) -> int:
    """A tool that rewrote the log may have made 4.0 of 4."""
    return int(float(number or 0))


def _cluster_in(metrics: Any) -> Iterator[str]:
    """A metric may stand inside a grouped one, or under the key of a score's part."""
    if isinstance(metrics, dict):
        if isinstance(cluster := metrics.get("cluster"), str):
            yield cluster
        metrics = [*metrics.values()]
    for part in metrics if isinstance(metrics, list) else ():
        yield from _cluster_in(part)


def _is_figure(key: str, metric: Record) -> bool:
    inner = (metric.get("params") or {}).get("metric")
    name = inner["name"] if isinstance(inner, dict) else metric.get("group") or metric.get("name") or key
    return not _SPREAD.fullmatch(name) and metric.get("value") is not None and isfinite(float(metric["value"]))


def _stated(score: Record, headline: Record) -> Stated | None:
    figures = {key: metric for key, metric in (score.get("metrics") or {}).items() if _is_figure(key, metric)}
    if not figures:
        return None
    key = headline["metric"] if headline.get("metric") in figures else next(iter(figures))
    reducer, params = str(score.get("reducer") or "mean"), figures[key].get("params") or {}
    if "group_key" not in params:
        return Stated(reducer, repr(key), float(figures[key]["value"]))
    alike = {name: own for name, own in figures.items() if own.get("params") == params}
    groups = {str(own.get("name", name)): float(own["value"]) for name, own in alike.items()}
    whole, column = groups.pop(params.get("all_label", "all"), None), f"metadata.{params['group_key']}"
    metric = "mean of the groups' figures" if params.get("all") == "groups" else "figure"
    return Stated(reducer, f"{metric} by {column!r}", whole, column, groups)


def _all_stated(results: Record) -> dict[str, list[Stated]]:
    found: dict[str, list[Stated]] = {}
    for score in results.get("scores") or ():
        name, scorer, headline = score["name"], score.get("scorer") or score["name"], results.get("headline") or {}
        heads = (headline.get("score"), headline.get("reducer")) == (name, score.get("reducer"))
        if stated := _stated(score, headline if heads else {}):
            own = found.setdefault(f"scores.{scorer}.value" + ("" if name == scorer else f".{name}"), [])
            own.insert(0 if heads else len(own), stated)
    return found


def _planned(dataset: Record, config: Record) -> int:
    """Early releases list no ids, and the size of the dataset is that before any limit."""
    if (chosen := config.get("sample_id")) is not None:
        return len(chosen) if isinstance(chosen, list) else 1
    limit = config.get("limit")
    start, stop = map(_whole, limit) if isinstance(limit, list) else (0, None if limit is None else _whole(limit))
    return len(range(_whole(dataset.get("samples")))[start:stop])


def inspect_run(header: Record) -> Run:
    """The header's parts are by their paths."""
    spec = header.get("eval") or {}
    results = {path.removeprefix("results."): part for path, part in header.items() if path.startswith("results.")}
    config, dataset = spec.get("config") or {}, spec.get("dataset") or {}
    run = Run("Inspect", str(header.get("status") or "success"), stated=_all_stated(results))
    run.reducers = [*map(str, config.get("epochs_reducer") or ())]
    scorers = [*(results.get("scores") or ()), spec, *(spec.get("scorers") or ())]
    if cluster := next(_cluster_in([scorer.get("metrics") for scorer in scorers]), None):
        run.cluster = f"metadata.{cluster}"
    if config or dataset:
        run.epochs = max(_whole(config.get("epochs")), 1)
        run.ids = [str(name).strip() for name in dataset.get("sample_ids") or ()]
        total = _whole(results.get("total_samples")) // run.epochs
        # The results of a run that was cut short may count only what it did.
        run.size = len(run.ids) or (total if total and run.status == "success" else _planned(dataset, config) or total)
    return run


def deepeval_run(header: Record) -> Run:
    counts = {path.rpartition(".")[2]: _whole(count) for path, count in header.items() if count is not None}
    if len(counts) < 2 or not sum(counts.values()):
        return Run("DeepEval")
    rate = Stated("mean", "pass rate", counts["testPassed"] / sum(counts.values()))
    return Run("DeepEval", stated={"success": [rate]})
