"""Writes the Grafana dashboard and the alert rules. Run `make monitoring` after a change here.

Every replica reports the same study figures, so each query takes the maximum over replicas, never a sum.
"""

import json
from pathlib import Path

import yaml
from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

# StreamestShareHigh fires when the share is surely above this.
SHARE_THRESHOLD = 0.05

HERE = Path(__file__).parent
SOURCE = styles.DataSourceRef(type_val="prometheus", uid="${datasource}")


def figure(name: str, by: str = "", where: str = "", over: str = "") -> str:
    """One value per study (and `by`). With `over`, a counter's rate in that range."""
    series = f"streamest_{name}" + (f"{{{where}}}" if where else "")
    return f"max by (study{by and ', '}{by}) ({f'rate({series}[{over}])' if over else series})"


def chosen(name: str, by: str = "", where: str = "", over: str = "") -> str:
    return figure(name, by, ", ".join(filter(None, ['study="$study"', where])), over)


def _panel(panel, title: str, unit: str, span: int, height: int, queries: dict[str, str], instant: bool = False):
    panel.title(title).datasource(SOURCE).unit(unit).span(span).height(height)
    for letter, (legend, expression) in zip("ABCDEF", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        panel.with_target(query.instant() if instant else query.range())
    return panel


def number(title: str, unit: str, span: int, queries: dict[str, str]) -> stat.Panel:
    panel = stat.Panel().reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"])).no_value("-")
    panel.color_mode(styles.BigValueColorMode.NONE).graph_mode(styles.BigValueGraphMode.NONE)
    return _panel(panel, title, unit, span, 4, queries, instant=True)


def graph(title: str, unit: str, span: int, queries: dict[str, str]) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    return _panel(
        timeseries.Panel().min(0).legend(legend.placement(styles.LegendPlacement.BOTTOM)), title, unit, span, 8, queries
    )


def bounds(prefix: str, legend: str = "", by: str = "") -> dict[str, str]:
    names = {"estimate": "estimate_ratio", "lower": "estimate_lower_ratio", "upper": "estimate_upper_ratio"}
    return {legend + word: chosen(prefix + name, by) for word, name in names.items()}


def styled(**properties: object) -> list[models.DynamicConfigValue]:
    return [models.DynamicConfigValue(id_val=f"custom.{name}", value=value) for name, value in properties.items()]


def band(title: str, span: int, prefix: str = "") -> timeseries.Panel:
    blue = dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("blue")
    return (
        graph(title, "percentunit", span, bounds(prefix))
        .color_scheme(blue)
        .line_width(2)
        .override_by_name("upper", styled(fillBelowTo="lower", fillOpacity=20, lineWidth=0))
        .override_by_name("lower", styled(lineWidth=0))
    )


def study_dashboard() -> models.Dashboard:
    budget, spent = chosen("budget_votes"), chosen("budget_spent_votes")
    check_budget, checks = chosen("budget_checks"), chosen("budget_spent_checks")
    running = chosen("state", where='state="running"')
    pace = chosen("votes_total", over="5m")
    width = f"({chosen('estimate_upper_ratio')} - {chosen('estimate_lower_ratio')}) / 2"
    dashes = styled(lineStyle={"fill": "dash", "dash": [6, 6]})
    commit = [chosen(f"commit_duration_seconds_{part}", over="$__rate_interval") for part in ("sum", "count")]
    rate = "$__rate_interval"
    target, weighted = f"{chosen('target', 'target')} == 1", f"{chosen('weighted')} == 1"
    by_weight = f'label_replace({target} and on () {weighted}, "target", "$1, by weight", "target", "(.*)")'
    panels = [
        number("Share by", "none", 3, {"{{target}}": f"{by_weight} or ({target} unless on () {weighted})"})
        .text_mode(styles.BigValueTextMode.NAME)
        .description("Whose yes makes an item positive: the crowd's, most of a panel's, or the expert's."),
        number("Estimate", "percentunit", 4, {"estimate": chosen("estimate_ratio")}).decimals(2),
        number(
            "Interval", "percentunit", 6, {"from": chosen("estimate_lower_ratio"), "to": chosen("estimate_upper_ratio")}
        ).decimals(2),
        number("State", "none", 3, {"{{state}}": f"{chosen('state', 'state')} == 1"}).text_mode(
            styles.BigValueTextMode.NAME
        ),
        number("Budget spent", "percentunit", 4, {"spent": f"({spent} + {checks}) / ({budget} + {check_budget})"}),
        number("Time left at this pace", "s", 4, {"left": f"({budget} - {spent}) / ({pace} > 0) and {running} == 1"}),
        band("Estimate and interval", 16),
        graph(
            "Half-width of the interval", "percentunit", 8, {"now": width, "wanted": chosen("wanted_half_width_ratio")}
        ),
        graph("Budget burn", "short", 8, {"spent": spent, "budget": budget}).override_by_name("budget", dashes),
        graph("Items by stage", "short", 8, {"{{stage}}": chosen("items", "stage", 'stage=~"filter|refine|finished"')}),
        graph(
            "Vote rate",
            "ops",
            8,
            {"votes": chosen("votes_total", over=rate), "requests": chosen("requests_total", over=rate)},
        ),
        graph("Rejections", "ops", 6, {"{{reason}}": chosen("rejected_total", "reason", over=rate)}),
        graph("Backlog", "short", 6, {"entries": chosen("backlog_entries")}),
        graph("Oldest open request", "s", 6, {"age": chosen("oldest_request_age_seconds")}),
        graph("Commit time", "s", 6, {"mean": f"{commit[0]} / ({commit[1]} > 0)"}),
        graph(
            "Segments (each interval holds by itself)",
            "percentunit",
            12,
            bounds("segment_", "{{segment}}: ", "segment"),
        ).override_by_regexp("/: (lower|upper)$/", dashes),
        band("Last finished window", 12, "last_window_"),
        graph(
            "Checks by the expert",
            "short",
            12,
            {"requested": checks, "open": chosen("open_checks"), "most": check_budget},
        ).override_by_name("most", dashes),
        graph("Warnings", "short", 12, {"{{code}}": chosen("warning", "code")}),
    ]
    studies = dashboard.QueryVariable("study").label("Study").datasource(SOURCE)
    studies.query("label_values(streamest_budget_votes, study)").refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    board = dashboard.Dashboard("streamest").uid("streamest").tags(["streamest"]).refresh("10s").time("now-30m", "now")
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    board.with_variable(studies.sort(models.VariableSort.ALPHABETICAL_ASC))
    for place, panel in enumerate(panels, 1):
        board.with_panel(panel.id(place))
    return board.build()


def alert_rules() -> dict[str, object]:
    def state(name: str) -> str:
        return figure("state", where=f'state="{name}"')

    def warning(code: str) -> str:
        return figure("warning", where=f'code="{code}"') + " == 1"

    rejections = f"sum by (study) ({figure('rejected_total', 'reason', over='15m')})"
    answers = " + ".join(figure(name, over="15m") for name in ("votes_total", "verdicts_total"))
    in_flight = figure("items", where='stage=~"filter|refine"')
    counted = figure("items", where='stage="counted"')
    lower = (figure(f"{prefix}estimate_lower_ratio") + f" > {SHARE_THRESHOLD}" for prefix in ("", "last_window_"))
    alerts = {
        "ShareHigh": (" or ".join(lower), "1m", "critical", "the positive share is above the threshold"),
        "BudgetShort": (warning("precision"), "15m", "warning", "the budget will end before the wanted precision"),
        "VotesStalled": (
            f"{figure('votes_total', over='10m')} == 0 and {in_flight} > 0 and {state('running')} == 1",
            "20m",
            "warning",
            "requests are open and no votes come",
        ),
        "ManyRejections": (
            f"{rejections} > 0.1 * ({answers}) and {rejections} * 900 > 10",
            "5m",
            "warning",
            "many entries are rejected",
        ),
        "UnresolvedItems": (
            f"{figure('items_unresolved')} > 0.01 * {counted}",
            "15m",
            "warning",
            "many items are unresolved",
        ),
        "AmbiguousItems": (warning("ambiguous"), "15m", "info", "the crowd is split on many items"),
        "Assumptions": (warning("assumptions"), "5m", "warning", "the votes break the interval's assumptions"),
        "SuspectVoter": (warning("voter"), "15m", "warning", "a voter always gives one answer, or guesses"),
        "Starved": (warning("starved"), "5m", "warning", "requests wait for a voter who is not there"),
        "ExpertStalled": (
            f"{figure('verdicts_total', over='10m')} == 0 and {figure('open_checks')} > 0 and {state('running')} == 1",
            "20m",
            "warning",
            "checks are open and no verdicts come",
        ),
        "NoOwner": (f"{figure('owned')} == 0 and {state('done')} == 0", "2m", "critical", "no worker holds it"),
        "Halted": (f"{warning('halted')} or {figure('study_readable')} == 0", "2m", "critical", "it cannot go on"),
        "Down": ("absent(streamest_server_up == 1)", "2m", "critical", ""),
    }
    rules = [
        {
            "alert": f"Streamest{name}",
            "expr": expression,
            "for": duration,
            "labels": {"severity": severity},
            "annotations": {
                "summary": f"Study {{{{ $labels.study }}}}: {summary}." if summary else "No worker reaches Redis.",
                "runbook": f"docs/alerts.md#streamest{name.lower()}",
            },
        }
        for name, (expression, duration, severity, summary) in alerts.items()
    ]
    return {"groups": [{"name": "streamest", "rules": rules}]}


def files() -> dict[Path, str]:
    board = json.loads(JSONEncoder().encode(study_dashboard()))
    return {
        HERE / "grafana/dashboards/streamest.json": json.dumps(board, indent=1, sort_keys=True) + "\n",
        HERE / "prometheus/alerts.yml": "# Written by deploy/generate.py.\n"
        + yaml.safe_dump(alert_rules(), sort_keys=False, width=110),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
