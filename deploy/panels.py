"""The kinds of Grafana panels that the dashboard is made of. Queries go by their legends."""

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

SOURCE = styles.DataSourceRef(type_val="prometheus", uid="${datasource}")
Queries = dict[str, str]


def _panel(panel, title: str, unit: str, span: int, queries: Queries, empty: str, instant: bool):
    panel.title(title).datasource(SOURCE).unit(unit).span(span).height(4 if instant else 8).no_value(empty)
    for letter, (legend, expression) in zip("ABCDEF", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        panel.with_target(query.instant() if instant else query.range())
    return panel


def number(title: str, unit: str, span: int, queries: Queries, empty: str = "-") -> stat.Panel:
    panel = stat.Panel().reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.color_mode(styles.BigValueColorMode.NONE).graph_mode(styles.BigValueGraphMode.NONE)
    return _panel(panel, title, unit, span, queries, empty, instant=True)


def names(title: str, span: int, queries: Queries) -> stat.Panel:
    """Shows which series there are."""
    return number(title, "none", span, queries).text_mode(styles.BigValueTextMode.NAME)


def words(title: str, span: int, query: str, meanings: dict[int, tuple[str, str]], empty: str) -> stat.Panel:
    """Shows each value as a word in a colour."""
    options = {
        str(value): models.ValueMappingResult(text=text, color=color, index=index)
        for index, (value, (text, color)) in enumerate(meanings.items())
    }
    panel = number(title, "none", span, {title.lower(): query}, empty).mappings([models.ValueMap(options=options)])
    return panel.color_mode(styles.BigValueColorMode.VALUE).color_scheme(_fixed("text"))


def graph(title: str, unit: str, span: int, queries: Queries, empty: str = "-") -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    panel = timeseries.Panel().axis_soft_min(0).legend(legend.placement(styles.LegendPlacement.BOTTOM))
    return _panel(panel, title, unit, span, queries, empty, instant=False)


def _fixed(color: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color(color)


def styled(**properties: object) -> list[models.DynamicConfigValue]:
    return [models.DynamicConfigValue(id_val=f"custom.{name}", value=value) for name, value in properties.items()]


DASHES = styled(lineStyle={"fill": "dash", "dash": [6, 6]})


def band(title: str, span: int, queries: Queries, empty: str) -> timeseries.Panel:
    """For an estimate with its lower and upper bound. Any further query is a line to hold them against."""
    panel = graph(title, "percentunit", span, queries, empty).color_scheme(_fixed("blue")).line_width(2)
    # A point that stands alone is drawn only as a point.
    panel.line_interpolation(styles.LineInterpolation.STEP_AFTER).show_points(styles.VisibilityMode.AUTO)
    panel.override_by_name("upper", styled(fillBelowTo="lower", fillOpacity=20, lineWidth=0))
    panel.override_by_name("lower", styled(lineWidth=0))
    for legend in [*queries][3:]:
        panel.override_by_name(legend, [*DASHES, models.DynamicConfigValue("color", _fixed("red").build())])
    return panel
