"""Studies' figures in Prometheus's format. They come from the store, so every replica reports the same."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import get_args

from msgspec.structs import asdict
from prometheus_client import GC_COLLECTOR, PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily

from streamest.answer.figures import Change
from streamest.inference.decision import Decision
from streamest.study.events import Reason
from streamest.study.money.balance import Balance
from streamest.study.reporting.status import JUDGE_ERRORS, Segment, SegmentTrend, State, Status, Trend, Window
from streamest.study.setup.settings import TargetName

WARNINGS = (
    "ambiguous",
    "unresolved",
    "precision",
    "solver",
    "pool",
    "behind",
    "halted",
    "no_owner",
    "stuck",
    "assumptions",
    "wide",
    "voter",
    "expert",
    "heavy",
    "starved",
    "repeats",
    "unlucky",
    "cast_votes",
    "changed",
    "skipped",
    "unweighed",
    "stopped",
    "moved",
    "leaning",
    "source",
    "gap",
    "declared",
    "settle",
    "reweighed",
    "unfunded",
    "judge",
)

_Bounded = Status | Window | Segment | Trend | SegmentTrend | Change
_Parts = Mapping[str, _Bounded]
_Figure = Callable[[Status], float | None]
_GAUGES: dict[str, tuple[str, _Figure]] = {
    "confidence_ratio": ("The chance that the interval holds at every look.", lambda s: s.confidence),
    "threshold_ratio": ("The limit that the share is held against.", lambda s: s.threshold),
    "budget_votes": (
        "The most votes to request, per window if there are windows.",
        lambda s: 0 if s.gathers else s.budget,
    ),
    "budget_spent_votes": ("How much of that is spent.", lambda s: s.votes if s.observe else s.requests),
    "budget_checks": ("The most checks to request, per window if there are windows.", lambda s: s.check_budget),
    "budget_spent_checks": ("How many of those are requested.", lambda s: s.checks),
    "open_checks": ("Checks that wait for the expert.", lambda s: s.checks_open),
    "ambiguous_ratio": ("Estimated share of items on which the crowd is split.", lambda s: s.ambiguous_share),
    "wanted_half_width_ratio": ("The half-width at which the study stops.", lambda s: s.wanted_half_width),
    "projected_half_width_ratio": ("The half-width that the budget will allow.", lambda s: s.projected_half_width),
    "backlog_entries": ("Item, vote and verdict entries that no worker has applied yet.", lambda s: s.backlog),
    "oldest_request_age_seconds": ("How long the oldest open request has waited.", lambda s: s.oldest_request_age),
    "weighted": ("1 if the share is that of the total weight, and 0 if of the items.", lambda s: s.weighted),
    "owned": ("1 while a worker holds the study's lease.", lambda s: s.owner is not None),
    "windows_waiting": (
        "Closed windows that wait for labelers.",
        lambda s: s.windows_waiting if s.window_seconds else None,
    ),
    "windows_settling": (
        "An observer's windows that still take votes.",
        lambda s: s.windows_settling if s.gathers else None,
    ),
    "last_window_end_timestamp_seconds": (
        "When the last finished window closed.",
        lambda s: s.last_window.end if s.last_window else None,
    ),
    "window_seconds": ("The length of a window.", lambda s: s.window_seconds),
    "trend_windows": ("Windows in the trend's figure.", lambda s: s.trend.windows if s.trend else None),
    "money_spent": ("What the study's requests and checks have cost.", lambda s: s.money_spent),
    "trend_gap_windows": (
        "Those in it for which a source had lost entries.",
        lambda s: s.trend.windows_with_gaps if s.trend else None,
    ),
    "trend_skipped_windows": ("Windows that it leaves out.", lambda s: s.trend.windows_skipped if s.trend else None),
}
_COUNTERS: dict[str, tuple[str, _Figure]] = {
    "requests": ("Votes requested.", lambda s: s.total_requests),
    "votes": ("Votes accepted, without skips.", lambda s: s.total_votes),
    "checks": ("Checks requested.", lambda s: s.total_checks),
    "verdicts": ("Verdicts accepted, without skips.", lambda s: s.total_verdicts),
    "judge_calls": ("Calls of the judge.", lambda s: s.judge.calls if s.judge else None),
    "judge_unclear": ("Its replies without a clear answer.", lambda s: s.judge.unclear if s.judge else None),
    "windows_skipped": ("Windows that were never labeled.", lambda s: s.windows_skipped if s.window_seconds else None),
}
# A source's field, its metric, what that says, and whether it is a counter.
_OF_A_SOURCE = (
    ("entries", "entries", "Entries read from the source.", True),
    ("ignored", "ignored", "Those that the study has no use for.", True),
    ("unreadable", "unreadable", "Those that could not be read.", True),
    ("unreadable_share", "unreadable_ratio", "Their share of the latest entries that were not ignored.", False),
    ("lag_seconds", "lag_seconds", "How far reading the source is behind.", False),
    ("silent_seconds", "silent_seconds", "How long a source that brings items has had no entry.", False),
)
_OF_AN_ACCOUNT = (
    ("limit", "limit", "The most money that the account may spend, in each period if it has any."),
    ("spent", "spent", "How much of that is spent."),
    ("reserved", "reserved", "How much more running samples may spend."),
    ("left", "left", "How much is neither spent nor reserved."),
    ("period_start", "period_start_timestamp_seconds", "When its period began."),
    ("period_end", "period_end_timestamp_seconds", "When its period ends."),
)
_BOUNDS = (
    ("estimate", "estimate_ratio", "Estimate"),
    ("low", "estimate_lower_ratio", "Lower end of the interval"),
    ("high", "estimate_upper_ratio", "Upper end of the interval"),
)
# A prefix, what its figures are of, and where a status has them: for the whole, and by segment.
_FIGURES: list[tuple[str, str, Callable[[Status], _Bounded | None], Callable[[Status], _Parts]]] = [
    ("", "the positive share of the items, or of their weight", lambda s: s, lambda s: _named(s.segments)),
    (
        "last_window_",
        "the share in the last finished window",
        lambda s: s.last_window,
        lambda s: _named(s.last_window.segments if s.last_window else []),
    ),
    (
        "trend_",
        "the share in the last windows together",
        lambda s: s.trend if s.trend and s.trend.windows else None,
        lambda s: _named(s.trend.segments if s.trend else []),
    ),
    (
        "change_",
        "the last finished window's share less that of those before it",
        lambda s: s.trend.change if s.trend else None,
        lambda s: {part.segment: part.change for part in (s.trend.segments if s.trend else []) if part.change},
    ),
]
_WHEN: list[tuple[str, str, Callable[[Status], Status | Window | Trend | None]]] = [
    ("", "so far", lambda s: s),
    ("last_window_", "in the last finished window", lambda s: s.last_window),
    ("trend_", "in the last windows together", lambda s: s.trend),
]


def _named(parts: Sequence[Segment | SegmentTrend]) -> _Parts:
    return {part.segment: part for part in parts}


def _stages(status: Status) -> dict[str, int]:
    return {
        "waiting": status.items_waiting,
        "filter": status.items_in_flight - status.items_in_refine,
        "refine": status.items_in_refine,
        "finished": status.items_admitted - status.items_in_flight - status.items_counted - status.items_withdrawn,
        "counted": status.items_counted,
    }


def _family(
    name: str,
    help_text: str,
    labels: Sequence[str],
    rows: Iterable[tuple[Sequence[str], float | None]],
    counter: bool = False,
) -> Metric:
    family = (CounterMetricFamily if counter else GaugeMetricFamily)(f"streamest_{name}", help_text, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, float(value))
    return family


def _estimates(statuses: Sequence[Status]) -> Iterator[Metric]:
    for prefix, what, whole_of, parts_of in _FIGURES:
        wholes = [([s.study], whole) for s in statuses if (whole := whole_of(s))]
        parts = [([s.study, name], part) for s in statuses for name, part in parts_of(s).items()]
        for field, name, text in _BOUNDS:
            rows = ((labels, getattr(figure, field)) for labels, figure in wholes)
            yield _family(prefix + name, f"{text} of {what}.", ["study"], rows)
            rows = ((labels, getattr(figure, field)) for labels, figure in parts)
            yield _family(f"{prefix}segment_{name}", f"{text} of {what}, by segment.", ["study", "segment"], rows)


def _beside(statuses: Sequence[Status]) -> Iterator[Metric]:
    for prefix, when, own_of in _WHEN:
        owners = [(status.study, own) for status in statuses if (own := own_of(status))]
        classes = [([study, each.label], each) for study, own in owners for each in own.classes]
        means = [([study], own.mean) for study, own in owners if own.mean]
        qualities = (
            (study, asdict(own.quality)) for study, own in owners if not isinstance(own, Trend) and own.quality
        )
        rates = [([study, name], each) for study, quality in qualities for name, each in quality.items() if each]
        for field, name, text in _BOUNDS:
            for metric, what, labels, figures in (
                (f"class_{name}", "each class's share", ["study", "label"], classes),
                (f"mean_{name.removesuffix('_ratio')}", "the mean grade, on its scale,", ["study"], means),
                (f"quality_{name}", "the first votes' quality", ["study", "figure"], rates),
            ):
                rows = ((values, getattr(figure, field)) for values, figure in figures)
                yield _family(prefix + metric, f"{text} of {what} {when}.", labels, rows)


def _recent_windows(statuses: Sequence[Status]) -> Iterator[Metric]:
    """Labels each window by how many windows ago it was, so that no series is ever added.

    A dashboard can then draw each at its own time.
    """
    windows = [([s.study, str(ago)], w) for s in statuses for ago, w in enumerate(reversed(s.recent_windows))]
    for place, (_, name, text) in enumerate((("start", "start_timestamp_seconds", "Start"), *_BOUNDS)):
        rows = ((labels, window[place]) for labels, window in windows if window[1] is not None)
        yield _family(f"window_{name}", f"{text} of each recent finished window.", ["study", "ago"], rows)


def _sources(statuses: Sequence[Status]) -> Iterator[Metric]:
    """Several sources of one study may read one stream, so each also has its place."""
    sources = [([s.study, own.stream, str(place)], own) for s in statuses for place, own in enumerate(s.sources, 1)]
    for field, name, text, counter in _OF_A_SOURCE:
        rows = ((labels, getattr(source, field)) for labels, source in sources)
        yield _family(f"source_{name}", text, ["study", "stream", "source"], rows, counter)


def _judges(statuses: Sequence[Status]) -> Iterator[Metric]:
    judges = [(status.study, status.judge) for status in statuses if status.judge]
    errors = (([study, kind], own.errors.get(kind, 0)) for study, own in judges for kind in JUDGE_ERRORS)
    yield _family("judge_errors", "Calls of the judge that failed.", ["study", "kind"], errors, True)
    tokens = (
        ([study, kind], getattr(own, f"{kind}_tokens")) for study, own in judges for kind in ("prompt", "completion")
    )
    yield _family("judge_tokens", "Tokens, as the judge's server counts them.", ["study", "kind"], tokens, True)
    latency = SummaryMetricFamily("streamest_judge_duration_seconds", "Time of a call of the judge.", labels=["study"])
    for study, own in judges:
        latency.add_metric([study], own.calls, own.seconds)
    yield latency


def _accounts(balances: Sequence[Balance]) -> Iterator[Metric]:
    for field, name, text in _OF_AN_ACCOUNT:
        yield _family(f"account_{name}", text, ["account"], (([b.account], getattr(b, field)) for b in balances))


def _directions(status: Status) -> dict[str, int]:
    alarm = status.trend.alarm if status.trend else None
    rung = (alarm.direction or "segments") if alarm else None
    return {direction: rung == direction for direction in ("up", "down", "segments") if status.window_seconds}


def _ringing(status: Status) -> dict[str, int]:
    return {part.segment: part.alarm for part in status.headline.segments if part.decision}


def _moved(status: Status) -> dict[str, int]:
    trend = status.trend or Trend(confidence=status.confidence)
    return {part.segment: bool(trend.alarm and part.segment in trend.alarm.segments) for part in trend.segments}


def _study_metrics(statuses: Sequence[Status]) -> Iterator[Metric]:
    def by(
        label: str, name: str, text: str, figures: Callable[[Status], dict[str, int]], counter: bool = False
    ) -> Metric:
        rows = (([s.study, key], value) for s in statuses for key, value in figures(s).items())
        return _family(name, text, ["study", label], rows, counter)

    yield from _estimates(statuses)
    yield from _beside(statuses)
    yield from _recent_windows(statuses)
    yield from _sources(statuses)
    yield from _judges(statuses)
    yield by("account", "paid_from", "1 for the study's account.", lambda s: {s.account: 1} if s.account else {})
    yield by("direction", "change_alarm", "1 while the last finished window has rung the alarm.", _directions)
    yield by("segment", "segment_change_alarm", "1 for each segment that the alarm names.", _moved)
    yield by("segment", "segment_alarm", "1 for a segment that is above, however many are looked at.", _ringing)
    parts = [(s.study, part) for s in statuses for part in s.headline.segments if part.decision]
    sides = (([study, p.segment, side], p.decision == side) for study, p in parts for side in get_args(Decision))
    yield _family("segment_decision", "1 for the side that a segment is on.", ["study", "segment", "decision"], sides)
    for table in (_GAUGES, _COUNTERS):
        for name, (text, figure) in table.items():
            yield _family(name, text, ["study"], (([s.study], figure(s)) for s in statuses), table is _COUNTERS)
    yield by("stage", "items", "Items by stage.", _stages)
    yield _family(
        "items_unresolved",
        "Items that never got their answers.",
        ["study"],
        (([s.study], s.items_unresolved) for s in statuses),
    )
    yield by(
        "state", "state", "1 for the study's state.", lambda s: {state: s.state == state for state in get_args(State)}
    )
    yield by(
        "target",
        "target",
        "1 for what the study's share is a share of.",
        lambda s: {target: s.target == target for target in get_args(TargetName)},
    )
    yield by(
        "decision",
        "decision",
        "1 for the side of its threshold that the share is on.",
        lambda s: {side: s.decision == side for side in get_args(Decision) if s.decision},
    )
    yield by(
        "code",
        "warning",
        "1 for each warning in the study's status.",
        lambda s: dict.fromkeys(WARNINGS, 0) | {notice.code: 1 for notice in s.warnings},
    )
    # Reasons start at zero, or the first rejection of a kind would show in no rate.
    yield by(
        "reason",
        "rejected",
        "Entries refused.",
        lambda s: {reason.value: 0 for reason in Reason} | s.rejected_by_reason,
        counter=True,
    )
    commits = SummaryMetricFamily("streamest_commit_duration_seconds", "Time to commit a batch.", labels=["study"])
    for status in statuses:
        commits.add_metric([status.study], status.commits, status.commit_seconds)
    yield commits


class _Scrape:
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return [*(m for m in self._metrics if m.samples), *PROCESS_COLLECTOR.collect(), *GC_COLLECTOR.collect()]


def render(
    statuses: Sequence[Status],
    broken: Iterable[str],
    server_up: bool,
    studies_owned: int,
    balances: Sequence[Balance] = (),
) -> bytes:
    readable = [([s.study], 1) for s in statuses] + [([name], 0) for name in broken]
    metrics = [
        *_study_metrics(statuses),
        *_accounts(balances),
        _family("study_readable", "0 if the study's stored status cannot be read.", ["study"], readable),
        _family("server_up", "1 if this worker reaches Redis.", [], [([], server_up)]),
        _family("worker_studies", "Studies whose lease this worker holds.", [], [([], studies_owned)]),
    ]
    return generate_latest(_Scrape(metrics))
