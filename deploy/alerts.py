"""Prometheus's alert rules. Each has a runbook in docs/alerts.md."""

from deploy.queries import DEPLOYMENT, PLACES, STUDY, figure, of_an_account, series

_OWN = (*PLACES, "study")
_MOVING = series("segment_change_alarm", ",".join(f"{label}=%q" for label in _OWN))
# The segments that the alarm names.
_MOVED = (
    f'{{{{ range printf "max by (segment) ({_MOVING}) == 1" {" ".join(f"$labels.{label}" for label in _OWN)} | query'
    ' | sortByLabel "segment" }} Moved: {{ .Labels.segment }}.{{ end }}'
)


def _summary(alert: str, text: str) -> str:
    """A text that is not a whole sentence is about a study."""
    if text.endswith("."):
        return text
    return f"Study {{{{ $labels.study }}}}: {text}." + (_MOVED if alert == "ShareChanged" else "")


def alert_rules() -> dict[str, object]:
    def state(name: str) -> str:
        return figure("state", where=f'state="{name}"')

    def warning(code: str) -> str:
        return figure("warning", where=f'code="{code}"') + " == 1"

    rejections = f"sum by ({STUDY}) ({figure('rejected_total', 'reason', over='15m')})"
    answers = " + ".join(figure(name, over="15m") for name in ("votes_total", "verdicts_total"))
    in_flight = figure("items", where='stage=~"filter|refine"')
    counted = figure("items", where='stage="counted"')
    above = (
        f"{figure(f'{prefix}estimate_lower_ratio')} > {figure('threshold_ratio')}" for prefix in ("", "last_window_")
    )
    lag, silence = (figure(f"source_{name}_seconds", "stream") for name in ("lag", "silent"))
    # A backlog that is being worked off is no stall.
    not_falling = (
        f"{lag} > 600 and {lag} >= {figure('source_lag_seconds', 'stream', at=lambda own: f'{own} offset 10m')}"
    )
    silent = f"{silence} > 86400 and {silence} > on ({STUDY}) group_left 2 * {figure('window_seconds')}"
    at_rest = figure("state", where='state=~"paused|done"')
    account = {name: of_an_account(name) for name in ("spent", "limit")}
    start, end = (of_an_account(f"period_{name}_timestamp_seconds") for name in ("start", "end"))
    # An account is meant to be used up by the end of its period.
    period_nearly_over = f"{end} - time() < 0.2 * ({end} - {start})"
    # A deployment is expected for a day after its last scrape, and for as long as it is a target of a job of our name.
    up, targets = series("server_up"), 'up{job=~"(.*/)?streamest"}'
    expected = f"max by ({DEPLOYMENT}) (last_over_time({up}[1d]) or {targets})"
    alerts = {
        "ShareHigh": (
            f"({' or '.join(above)}) unless {state('done')} == 1",
            "1m",
            "critical",
            "the positive share is above its threshold",
        ),
        "SegmentHigh": (
            f"{figure('segment_alarm', 'segment')} == 1 unless on ({STUDY}) {state('done')} == 1",
            "1m",
            "warning",
            "the segment {{ $labels.segment }} is above the threshold",
        ),
        "ShareChanged": (f"{figure('change_alarm')} == 1", "1m", "warning", "the positive share has changed"),
        "BudgetShort": (warning("precision"), "15m", "warning", "the budget will end before the wanted precision"),
        "VotesStalled": (
            f"{figure('votes_total', over='10m')} == 0 and {in_flight} > 0 and {state('running')} == 1",
            "20m",
            "warning",
            "requests are open and no votes come",
        ),
        "ManyRejections": (
            f"{rejections} > 0.1 * ({answers}) and {rejections} * 900 > 10 unless {figure('windows_settling')}",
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
        "ShareMoved": (warning("moved"), "5m", "warning", "the share has moved since the study began"),
        "Assumptions": (warning("assumptions"), "5m", "warning", "the votes break the interval's assumptions"),
        "SuspectVoter": (warning("voter"), "15m", "warning", "a voter always gives one answer, or guesses"),
        "Starved": (warning("starved"), "5m", "warning", "requests wait for a voter who is not there"),
        "ExpertStalled": (
            f"{figure('verdicts_total', over='10m')} == 0 and {figure('open_checks')} > 0 and {state('running')} == 1",
            "20m",
            "warning",
            "checks are open and no verdicts come",
        ),
        "SourceStalled": (
            f"(({not_falling}) or ({silent})) unless on ({STUDY}) {at_rest} == 1",
            "5m",
            "critical",
            "nothing new is read from the source {{ $labels.stream }}",
        ),
        "SourceUnreadable": (
            f"{figure('source_unreadable_ratio', 'stream')} > 0.5 unless on ({STUDY}) {at_rest} == 1",
            "5m",
            "critical",
            "most entries of the source {{ $labels.stream }} cannot be read",
        ),
        "SourceGap": (warning("gap"), "1m", "warning", "a source lost entries before they were read"),
        "NotAsDeclared": (warning("declared"), "5m", "warning", "it does not follow its studies file"),
        "Judge": (warning("judge"), "5m", "critical", "its judge has stopped, fails, or is often unclear"),
        "Unfunded": (warning("unfunded"), "5m", "warning", "its account cannot pay for it"),
        "AccountLow": (
            f"{account['spent']} > 0.9 * {account['limit']} unless {period_nearly_over}",
            "5m",
            "warning",
            "Account {{ $labels.account }}: over nine tenths of its limit are spent.",
        ),
        "NoOwner": (f"{figure('owned')} == 0 and {state('done')} == 0", "2m", "critical", "no worker holds it"),
        "Halted": (f"{warning('halted')} or {figure('study_readable')} == 0", "2m", "critical", "it cannot go on"),
        "Down": (
            f"({expected} unless on ({DEPLOYMENT}) {up} == 1) or absent({expected})",
            "2m",
            "critical",
            "No worker reaches Redis.",
        ),
    }
    rules = [
        {
            "alert": f"Streamest{name}",
            "expr": expression,
            "for": duration,
            "labels": {"severity": severity},
            "annotations": {
                "summary": _summary(name, summary),
                "runbook": f"docs/alerts.md#streamest{name.lower()}",
            },
        }
        for name, (expression, duration, severity, summary) in alerts.items()
    ]
    return {"groups": [{"name": "streamest", "rules": rules}]}
