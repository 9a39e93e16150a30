"""What a study reports. docs/reference.md describes each field."""

from typing import Literal

from msgspec import Struct

from streamest.answer.figures import Change, ClassFigure, Figure, Notice, Quality, SegmentFigure
from streamest.answer.result import Result
from streamest.answer.subject import units_of
from streamest.answer.units import Units
from streamest.answer.view import View
from streamest.inference.decision import Decision
from streamest.study.setup.settings import TargetName

State = Literal["enrolling", "running", "paused", "done"]
# The warnings that a labeler should hear. None of them gives an estimate away.
FOR_LABELERS = ("starved", "stuck", "no_owner", "halted")
# These are about a standing study, and not about the window that is being labeled.
OF_THE_STUDY = (*FOR_LABELERS, "behind", "source", "gap", "declared", "settle", "reweighed", "unfunded", "judge")
# These bear on finished windows as well.
OF_THE_TREND_TOO = ("source", "settle", "reweighed")
JUDGE_ERRORS = ("rate_limit", "refused", "unavailable", "timeout", "item", "other")


class Segment(SegmentFigure):
    # Whether it is above the threshold even if one allows for how many segments and windows are looked at.
    alarm: bool = False


class Band(Struct):
    """The items whose scores lie in one range. The shares are of the queue, and of all votes, checks and positives."""

    lowest: float | None
    highest: float | None
    queue_share: float
    vote_share: float | None
    check_share: float | None
    positive_share: float | None
    items_counted: int


class Window(Struct, kw_only=True):
    """One finished window. Times are seconds since 1970 in UTC."""

    start: float
    end: float
    stop_reason: str
    items_enrolled: int
    estimate: float | None = None
    low: float = 0.0
    high: float = 1.0
    requests: int = 0
    votes: int = 0
    items_counted: int = 0
    items_unresolved: int = 0
    segments: list[Segment] = []
    checks: int = 0
    verdicts: int = 0
    decision: Decision | None = None
    # With weights: that of all its items, if the release that took them in recorded it.
    weight: float | None = None
    classes: list[ClassFigure] = []
    mean: Figure | None = None
    quality: Quality | None = None
    # Whether a source had lost entries that may have been this window's.
    gap: bool = False


class SourceStatus(Struct, kw_only=True):
    stream: str
    entries: int
    ignored: int
    unreadable: int
    # This is of the latest entries that were not ignored.
    unreadable_share: float
    brings_items: bool
    problem: str
    read_to: float
    caught_up: bool
    # When its last entry was written, or else when reading began.
    last_entry_at: float
    # After a change of its mapping, it gives the entries from or until these times.
    takes_over_at: float | None = None
    ends_at: float | None = None
    # These two are worked out at the time of asking.
    lag_seconds: float = 0.0
    silent_seconds: float = 0.0


class JudgeStatus(Struct):
    """The calls of the judge that workers run. Those of a worker's last second before a kill are missing."""

    calls: int = 0
    # The calls that failed, by kind, and the replies without a clear answer.
    errors: dict[str, int] = {}
    unclear: int = 0
    # This is of about the last hundred replies.
    unclear_share: float = 0.0
    seconds: float = 0.0
    prompt_tokens: int = 0
    completion_tokens: int = 0
    problem: str = ""


class SegmentTrend(Struct):
    segment: str
    estimate: float
    low: float
    high: float
    windows: int
    change: Change | None
    decision: Decision | None = None


class ClassTrend(Struct):
    label: str
    estimate: float
    low: float
    high: float
    change: Change | None


class Alarm(Struct):
    """The share of the windows from `since` on differs from that of those before them."""

    since: float
    # Of the whole; None if only segments have moved.
    direction: Literal["up", "down"] | None
    segments: list[str]
    message: str


class Trend(Result, kw_only=True):
    """The last finished windows together. Its `vars` hold the study's `subject`."""

    # Those in the figure, and those among them that have no estimate.
    windows: int = 0
    windows_skipped: int = 0
    windows_with_gaps: int = 0
    start: float | None = None
    end: float | None = None
    estimate: float | None = None
    low: float = 0.0
    high: float = 1.0
    confidence: float
    threshold: float | None = None
    decision: Decision | None = None
    # The latest less the others.
    change: Change | None = None
    segments: list[SegmentTrend] = []
    classes: list[ClassTrend] = []
    mean: Figure | None = None
    # If it rang for the latest.
    alarm: Alarm | None = None
    # The latest, all together and the change, in words.
    latest_text: str = ""
    together_text: str = ""
    change_text: str = ""
    warnings: list[Notice] = []

    @property
    def figure(self) -> Figure:
        return self.mean or Figure(self.estimate, self.low, self.high)

    def view(self) -> View:
        # The wording needs these types, so it cannot be imported before them.
        from streamest.study.reporting.trend_view import trend_view

        return trend_view(self, vars(self).get("subject"))


class Status(Result, kw_only=True):
    study: str
    state: State
    stop_reason: str | None = None
    method: str
    target: TargetName = "crowd"
    # What the share is a share of, in words.
    share_of: str = ""
    # The same for the figure in its own units, which a mean grade has.
    about: str = ""
    question: str = ""
    labels: tuple[str, ...] = ()
    scale: tuple[int, int] | None = None
    positive: tuple[str, ...] = ()
    paired: bool = False
    panel: int | None = None
    scored: bool = False
    weighted: bool = False
    finite: bool = False
    threshold: float | None = None
    until_decided: bool = False
    decision: Decision | None = None
    decision_text: str = ""
    # Checks if there are any, else votes.
    labels_to_decide: int | None = None
    estimate: float | None = None
    low: float = 0.0
    high: float = 1.0
    confidence: float
    raw_estimate: float | None = None
    classes: list[ClassFigure] = []
    mean: Figure | None = None
    # Each side of a comparison.
    a: Figure | None = None
    b: Figure | None = None
    quality: Quality | None = None
    vote_cap: int | None = None
    budget: int
    requests: int = 0
    votes: int = 0
    check_budget: int = 0
    checks: int = 0
    verdicts: int = 0
    checks_open: int = 0
    skips: int = 0
    expired: int = 0
    rejected: int = 0
    rejected_by_reason: dict[str, int] = {}
    pool_closed: bool = False
    items_enrolled: int = 0
    items_waiting: int = 0
    items_admitted: int = 0
    items_in_flight: int = 0
    items_in_refine: int = 0
    items_refined: int = 0
    items_counted: int = 0
    items_unresolved: int = 0
    items_withdrawn: int = 0
    # Different items that the target was asked about.
    items_labeled: int = 0
    ambiguous_share: float | None = None
    wanted_half_width: float | None = None
    projected_half_width: float | None = None
    segments: list[Segment] = []
    bands: list[Band] = []
    items_passed: int = 0
    observe: bool = False
    window_seconds: float | None = None
    window_start: float | None = None
    windows_waiting: int = 0
    windows_skipped: int = 0
    settle_seconds: float | None = None
    windows_settling: int = 0
    sources: list[SourceStatus] = []
    judge: JudgeStatus | None = None
    # Over all windows, if the study has prices.
    money_spent: float | None = None
    account: str | None = None
    # The budgets that were set, if an account may give less.
    wanted_budget: int | None = None
    wanted_checks: int | None = None
    last_window: Window | None = None
    trend: Trend | None = None
    # The start, estimate and bounds of each, oldest first.
    recent_windows: list[tuple[float, float | None, float, float]] = []
    total_requests: int = 0
    total_votes: int = 0
    total_checks: int = 0
    total_verdicts: int = 0
    oldest_request_at: float | None = None
    last_vote_at: float | None = None
    commits: int = 0
    commit_seconds: float = 0.0
    warnings: list[Notice] = []
    hints: list[str] = []
    # Read from the server at the time of asking.
    owner: str | None = None
    backlog: int = 0
    oldest_request_age: float = 0.0

    @property
    def headline(self) -> "Status | Window":
        """A standing study starts from nothing in each window, so people are first shown the last that finished."""
        return self.last_window or self

    @property
    def gathers(self) -> bool:
        return self.settle_seconds is not None

    @property
    def units(self) -> Units:
        return units_of(self)

    @property
    def figure(self) -> Figure:
        return self.units.figure(self.headline.estimate, self.headline.low, self.headline.high)

    def view(self) -> View:
        from streamest.study.reporting.view import Wording

        return Wording(self).view()
