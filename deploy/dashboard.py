"""The Grafana dashboard, with a row for each of the reader's questions."""

from collections.abc import Callable

from grafana_foundation_sdk.builders import common, dashboard
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

from deploy.panels import DASHES, SOURCE, Queries, band, graph, names, number, styled, words
from deploy.queries import PLACES, Seen, figure, of_an_account, series

_HERE = ", ".join(f'{label}="${label}"' for label in PLACES)
_STUDY, _RATE = f'{_HERE}, study="$study"', "$__rate_interval"
# Grafana moves a range's end back to a whole step, and so `end()` too. This is the end that the reader chose.
_END = "${__to:date:seconds}"
_LAST_STEP = f"on () vector(time()) > {_END} - $__interval_ms / 1000"
_BOUNDS = {"estimate": "estimate_ratio", "lower": "estimate_lower_ratio", "upper": "estimate_upper_ratio"}
_NO_FIGURE, _NO_WINDOWS, _NO_CHANGE = "No figure", "Needs a finished window", "Needs two finished windows"
_NO_SOURCE, _NO_JUDGE = "No source", "No judge in the worker"
_COUNTED = {"read": "entries", "ignored": "ignored", "unreadable": "unreadable"}
_IN_FLIGHT = 'stage=~"filter|refine"'
# An interval is drawn once it is at most this many times as wide as the headline's.
_WIDEST = 4
# Grafana leaves a series that is hidden from the chart out of the tooltip too. So these are drawn with no width, and
# on a hidden axis of their own, where a wide interval does not flatten the lines.
_ONLY_IN_THE_TOOLTIP = styled(
    lineWidth=0, showPoints="never", axisPlacement="hidden", hideFrom={"viz": False, "legend": True, "tooltip": False}
)
# A figure by its metric's name.
Source = Callable[[str], str]


def _at_the_end(own: str) -> str:
    return f"{own} @ {_END}"


def _near_the_end(span: str, step: str, ahead: bool = False) -> Seen:
    return lambda own: f"last_over_time({own}[{span}:{step}] @ {_END}{f' offset -{span}' * ahead})"


# A window is reported only once it has finished, which is after a range that zooms into it. And in an outage nothing is
# reported at the end. So what holds for all times is looked for at each of these.
_LOOKOUTS = (
    _at_the_end,
    _near_the_end("3d", "5m", ahead=True),
    _near_the_end("62d", "6h", ahead=True),
    _near_the_end("2d", "30m"),
)


def chosen(name: str, by: str = "", where: str = "", over: str = "", at: Seen = str) -> str:
    return figure(name, by, ", ".join(filter(None, [_STUDY, where])), over, at, of="study")


def _lasting(name: str) -> str:
    return f"({' or '.join(chosen(name, at=at) for at in _LOOKOUTS)})"


def _to_the_end(seen: Callable[[Seen], str]) -> str:
    """The last step shows the very end, or a study that is younger than a step would not be drawn."""
    return f"(({seen(_at_the_end)} and {_LAST_STEP}) or {seen(str)})"


def headline(name: str, by: str = "", at: Seen = str) -> str:
    """Of the last finished window, if the study has windows."""
    plain = f"{chosen(name, by, at=at)} unless on (study) {chosen('window_seconds', at=at)}"
    return f"({chosen(f'last_window_{name}', by, at=at)} or ({plain}))"


def _of(prefix: str) -> Source:
    return lambda name: chosen(prefix + name)


def _over_time(prefix: str) -> Source:
    return lambda name: _to_the_end(lambda at: chosen(prefix + name, at=at))


def _headlines(name: str, by: str = "") -> str:
    return _to_the_end(lambda at: headline(name, by, at))


def _width(source: Source) -> str:
    return f"({source(_BOUNDS['upper'])} - {source(_BOUNDS['lower'])})"


def running(name: str) -> str:
    """Without the first moments, whose interval of 0 to 100% would flatten all the rest."""
    usual, own = _width(lambda bound: headline(bound, at=_at_the_end)), _over_time("")
    return f"({own(name)} unless {_width(own)} > {_WIDEST} * ({usual} > 0))"


def finished(name: str) -> str:
    """Each recent window over its own time, whenever it was labeled; before those, what Prometheus saw then."""
    start, own = (series(f"window_{each}", _STUDY) for each in ("start_timestamp_seconds", name))
    length = _lasting("window_seconds")
    recent = (f"max by (study) ({at(own)} and {at(start)} <= time() > time() - scalar({length}))" for at in _LOOKOUTS)
    first = f"min by (study) ({' or '.join(f'min by (study) ({at(start)})' for at in _LOOKOUTS)})"
    older = f"{chosen(f'last_window_{name}')} unless {first} <= time()"
    return f"{' or '.join(recent)} or ({older}) or ({running(name)} unless {length})"


def _bounds(source: Source, legend: str = "") -> Queries:
    return {legend + word: source(name) for word, name in _BOUNDS.items()}


def _against_the_limit(source: Source) -> Queries:
    return _bounds(source) | {"threshold": _lasting("threshold_ratio")}


def _names(title: str, span: int, label: str, query: str):
    """In this text mode Grafana draws nothing without a series, so one stands in. Only a worker can say "None"."""
    instead = ((chosen("study_readable") + " == 1", "None"), ("vector(1)", "Unknown"))
    others = "".join(f' or on () label_replace({own}, "{label}", "{text}", "", "")' for own, text in instead)
    return names(title, span, {f"{{{{{label}}}}}": f"({query}){others}"})


def _connection():
    up = f"max({series('server_up', _HERE)})"
    meanings = {
        2: ("The figures are live", "green"),
        1: ("The workers cannot read this study: the panels below are out of date or empty", "red"),
        0: ("No worker reaches Redis: the panels below are out of date or empty", "red"),
        -1: ("No worker is scraped: the panels below are out of date or empty", "red"),
    }
    query = f"{up} * (1 + (max({chosen('study_readable')}) or vector(0))) or vector(-1)"
    return words("Connection", 24, query, meanings, "Prometheus does not answer").height(2)


def _figure(title: str, span: int, source: Source, empty: str):
    queries = dict(zip(("estimate", "from", "to"), _bounds(source).values(), strict=True))
    return number(title, "percentunit", span, queries, empty).decimals(2)


def _decision(title: str, span: int, source: Source):
    limit = chosen("threshold_ratio")
    side = f"({source(_BOUNDS['lower'])} > bool {limit}) - ({source(_BOUNDS['upper'])} <= bool {limit})"
    meanings = {1: ("Above", "red"), 0: ("Undecided", "text"), -1: ("Below", "green")}
    return words(title, span, side, meanings, "No threshold, or no figure")


def _limit_and_change() -> list:
    low, high = (chosen(f"change_{_BOUNDS[end]}") for end in ("lower", "upper"))
    moved = {1: ("Up", "orange"), 0: ("No sure change", "text"), -1: ("Down", "blue")}
    up, down, parts = (chosen("change_alarm", where=f'direction="{way}"') for way in ("up", "down", "segments"))
    rung = {1: ("Up", "red"), 0: ("Quiet", "green"), -1: ("Down", "orange"), 2: ("A segment", "orange")}
    return [
        _connection(),
        _decision("Decision", 4, headline),
        _figure("Share", 9, headline, _NO_FIGURE).description("With windows, that of the last finished one."),
        number("Threshold", "percentunit", 3, {"threshold": chosen("threshold_ratio")}, "None"),
        words("Change", 4, f"({low} > bool 0) - ({high} < bool 0)", moved, _NO_CHANGE).description(
            "The last finished window against those before it. At 95%, one window in twenty may differ by chance."
        ),
        words("Change alarm", 4, f"{up} - {down} + 2 * {parts}", rung, _NO_CHANGE).description(
            "On a steady share it rings less than once in 365 windows, and less than once a year."
        ),
        band("Finished windows", 16, _against_the_limit(finished), _NO_FIGURE).description(
            "Each of the last week's, and at least of the last 31, is drawn over its own time, and a skipped one is a "
            "gap. Older ones are drawn from when they finished. A study without windows shows its one figure."
        ),
        band("Latest less those before", 8, _bounds(_over_time("change_")), _NO_CHANGE).description(
            "A difference of shares, drawn from when the latest window finished."
        ),
    ]


def _together() -> list:
    counts = {"included": chosen("trend_windows"), "skipped": chosen("trend_skipped_windows")}
    return [
        _decision("Decision together", 4, _of("trend_")),
        _figure("Share together", 9, _of("trend_"), _NO_WINDOWS).description(
            "Weighted by the windows' items, or by their weight. Its confidence is approximate."
        ),
        number("Windows", "none", 5, counts, _NO_WINDOWS).description("The figure leaves out skipped windows."),
        _names("Segments that moved", 6, "segment", f"{chosen('segment_change_alarm', 'segment')} == 1"),
        band("The last windows together, over time", 12, _against_the_limit(_over_time("trend_")), _NO_WINDOWS),
        _by_name("Segments", 12, "segment", "segment", "No segments"),
        _names("Segments over the limit", 24, "segment", f"{chosen('segment_alarm', 'segment')} == 1"),
    ]


def _by_name(title: str, span: int, metric: str, label: str, empty: str):
    """A line for each value of the label. The bounds show only where the reader points."""
    queries = _bounds(lambda name: _headlines(f"{metric}_{name}", label), f"{{{{{label}}}}}: ")
    return (
        graph(title, "percentunit", span, queries, empty)
        .line_interpolation(styles.LineInterpolation.STEP_AFTER)
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI))
        .override_by_regexp("/: (lower|upper)$/", _ONLY_IN_THE_TOOLTIP)
        .description(
            "Point at it for the intervals, each of which holds by itself. With windows it is the last finished one, "
            "drawn from when that finished."
        )
    )


def _labels_and_votes() -> list:
    mean = _bounds(lambda name: _headlines(f"mean_{name.removesuffix('_ratio')}"))
    return [
        band("Mean grade", 8, mean, "No scale")
        .unit("none")
        .description("In the scale's own units. The other panels give it as its place on the scale."),
        _by_name("Classes", 8, "class", "label", "No labels or scale"),
        _by_name("Quality of the votes", 8, "quality", "figure", "Needs votes and checks"),
    ]


def _labeling() -> list:
    target, weighted = f"{chosen('target', 'target')} == 1", f"{chosen('weighted')} == 1"
    by_weight = f'label_replace({target} and on () {weighted}, "target", "$1, by weight", "target", "(.*)")'
    answers = {"votes": "votes_total", "checks": "verdicts_total"}
    most = {kind: f"({chosen(f'budget_{kind}')} > 0)" for kind in answers}
    used = {kind: chosen(f"budget_spent_{kind}") for kind in answers}
    # An expert alone gets all checks at once, so those requested would be flat.
    used["checks"] = f"({used['checks']} - {chosen('open_checks')})"
    spent = {kind: f"{used[kind]} / {most[kind]}" for kind in answers}
    to_do = {kind: f"{most[kind]} - {used[kind]}" for kind in answers}
    at_work = chosen("items", where='stage=~"filter|refine|finished"') + " > 0"
    left = {kind: f"({to_do[kind]}) / ({chosen(name, over='15m')} > 0) and {at_work}" for kind, name in answers.items()}
    rates = {kind: f"60 * {chosen(name, over=_RATE)} and {most[kind]}" for kind, name in answers.items()}
    waiting = {"for votes": f"sum by (study) ({chosen('items', 'stage', _IN_FLIGHT)}) and {most['votes']}"}
    waiting["for the expert"] = f"{chosen('open_checks')} and {most['checks']}"
    widths = {"now": f"{_width(running)} / 2", "wanted": chosen("wanted_half_width_ratio")}
    graphs = [
        band("Estimate and interval so far", 16, _against_the_limit(running), _NO_FIGURE).description(
            "It is drawn once it is at most four times as wide as the share at the top."
        ),
        graph("Half-width of the interval", "percentunit", 8, widths).override_by_name("wanted", DASHES),
        graph("Budget burn", "percentunit", 8, spent).axis_soft_max(1).description("Votes requested; checks answered."),
        graph("Answers a minute", "short", 8, rates),
        graph("Items that wait", "short", 8, waiting),
    ]
    return [
        _names("Share by", 6, "target", f"{by_weight} or ({target} unless on () {weighted})").description(
            "Whose yes makes an item positive: the crowd's, most of a panel's, or the expert's."
        ),
        _names("State", 6, "state", f"{chosen('state', 'state')} == 1"),
        number("Budget spent", "percentunit", 6, spent),
        number("Time left at this pace", "s", 6, left, "Nobody is labeling").description(
            "Until the budget is spent, at the pace of the last 15 minutes. It may end sooner."
        ),
        *(panel.time_from("24h") for panel in graphs),
    ]


def _sources() -> list:
    def each(name: str, over: str = "") -> str:
        return chosen(f"source_{name}", "stream, source", over=over)

    legend, gaps = "{{stream}} ({{source}})", {0: ("None", "green"), 1: ("Entries were lost", "red")}
    rates = {f"{legend}: {kind}": f"60 * {each(f'{name}_total', _RATE)}" for kind, name in _COUNTED.items()}
    lost = f"""{chosen("warning", where='code="gap"')} and on (study) {each("lag_seconds")}"""
    graphs = [
        graph("Entries a minute", "short", 12, rates, _NO_SOURCE),
        graph("Lag over time", "s", 12, {legend: each("lag_seconds")}, _NO_SOURCE),
    ]
    return [
        number("Entries read", "short", 6, {legend: each("entries_total")}, _NO_SOURCE),
        number("Lag", "s", 6, {legend: each("lag_seconds")}, _NO_SOURCE).description(
            "How far reading is behind. No window closes beyond that."
        ),
        number("Unreadable", "percentunit", 6, {legend: each("unreadable_ratio")}, _NO_SOURCE).description(
            "Of about the last thousand entries that were not ignored."
        ),
        words("Gaps", 6, lost, gaps, _NO_SOURCE).description(
            "Whether entries of the last windows were trimmed or deleted before they were read."
        ),
        *(panel.time_from("24h") for panel in graphs),
    ]


def _judge_and_money() -> list:
    paid_from = chosen("paid_from", "account")
    account = {
        name: f"{of_an_account(name, _HERE)} and on (account) {paid_from}"
        for name in ("spent", "reserved", "left", "limit")
    }
    seconds, calls = (chosen(f"judge_duration_seconds_{part}", over=_RATE) for part in ("sum", "count"))
    rates = {"calls": f"60 * {calls}", "unclear": f"60 * {chosen('judge_unclear_total', over=_RATE)}"}
    rates["failed: {{kind}}"] = f"60 * {chosen('judge_errors_total', 'kind', over=_RATE)} > 0"
    graphs = [
        graph("Calls of the judge a minute", "short", 8, rates, _NO_JUDGE),
        graph("Time of a call", "s", 8, {"mean": f"{seconds} / ({calls} > 0)"}, _NO_JUDGE),
        graph(
            "Tokens a minute",
            "short",
            8,
            {"{{kind}}": f"60 * {chosen('judge_tokens_total', 'kind', over=_RATE)}"},
            _NO_JUDGE,
        ),
    ]
    return [
        number("Money spent", "none", 6, {"by this study": chosen("money_spent")}, "No prices").decimals(2),
        number("Its account", "none", 18, account, "No account")
        .decimals(2)
        .description("In this period, for all its studies."),
        *(panel.time_from("24h") for panel in graphs),
    ]


def _health() -> list:
    commit = [chosen(f"commit_duration_seconds_{part}", over=_RATE) for part in ("sum", "count")]
    rejected = f"60 * {chosen('rejected_total', 'reason', over=_RATE)} > 0"
    graphs = [
        graph("Rejections a minute", "short", 6, {"{{reason}}": rejected}, "None"),
        graph("Backlog", "short", 6, {"entries": chosen("backlog_entries")}),
        graph("Oldest open request", "s", 6, {"age": chosen("oldest_request_age_seconds")}),
        graph("Commit time", "s", 6, {"mean": f"{commit[0]} / ({commit[1]} > 0)"}),
    ]
    warnings = _names("Warnings", 24, "code", f"{chosen('warning', 'code')} == 1")
    return [warnings.description("The status gives them in words."), *(panel.time_from("24h") for panel in graphs)]


def study_dashboard() -> models.Dashboard:
    rows = {
        "Is it over the limit, and did it change?": _limit_and_change(),
        "What was it over the last windows, and in which segment?": _together(),
        "Which classes, what grade, and how good are the votes?": _labels_and_votes(),
        "Do the sources come in?": _sources(),
        "How far is the labeling?": _labeling(),
        "What does it cost, and how is the judge?": _judge_and_money(),
        "Is anything wrong?": _health(),
    }
    board = dashboard.Dashboard("streamest").uid("streamest").tags(["streamest"]).refresh("1m").time("now-14d", "now")
    board.timezone("utc")
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    # Each narrows the next. One whose label no series has stays empty, and then matches them all.
    for place, label in enumerate((*PLACES, "study")):
        among = series("server_up" if label in PLACES else "study_readable", ", ".join(_HERE.split(", ")[:place]))
        variable = dashboard.QueryVariable(label).label(label.capitalize()).datasource(SOURCE)
        variable.query(f"label_values({among}, {label})").refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        board.with_variable(variable.sort(models.VariableSort.ALPHABETICAL_ASC))
    for row, (title, panels) in enumerate(rows.items(), 1):
        board.with_row(dashboard.Row(title).id(100 * row))
        for place, panel in enumerate(panels, 1):
            board.with_panel(panel.id(100 * row + place))
    return board.build()
