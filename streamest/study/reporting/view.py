"""A study's status as a view."""

from collections.abc import Sequence
from typing import NamedTuple

from streamest.answer import parts
from streamest.answer.charts import trace_chart, window_chart
from streamest.answer.subject import Subject
from streamest.answer.view import Chart, Fact, Table, View
from streamest.answer.words import about_as_long, lasting, moment, money, percent, plural
from streamest.study.reporting.status import OF_THE_STUDY, Band, JudgeStatus, SourceStatus, Status, Window
from streamest.study.reporting.trend_view import trend_facts, trend_tables

ENDINGS = {
    "budget": "the budget is spent",
    "half_width": "the interval is narrow enough",
    "decided": "it is decided",
    "items": "the items ran out",
    "method": "the method has its answer",
    "behind": "labelers ran out of time",
    "skipped": "skipped, as too many were waiting",
}
_SHOWN_WINDOWS = 14
# A status is itself a few seconds old.
_IN_TIME = 10
# Each point is the answers so far, the estimate and its bounds.
Trace = Sequence[tuple[int, float, float, float]]


class Spending(NamedTuple):
    """The votes or the checks of a sample, counted as their budget was given."""

    name: str
    unit: str
    budget: int
    requested: int
    answered: int


def calls_per_answer(status: Status) -> int:
    """A comparison's budgets are given in calls, and its status counts answers about pairs."""
    return 2 if status.paired else 1


def spending_of(status: Status, factor: int | None = None) -> list[Spending]:
    """Gives those of the two that the study has a budget for."""
    factor = factor or calls_per_answer(status)
    both = (
        ("votes", "vote", status.budget, status.votes if status.observe else status.requests, status.votes),
        ("checks", "check", status.check_budget, status.checks, status.verdicts),
    )
    return [
        Spending(name, "call" if status.paired else unit, factor * budget, factor * requested, factor * answered)
        for name, unit, budget, requested, answered in both
        if budget
    ]


class Wording:
    """Words one status. `factor` turns its counts of answers into the units of its budgets."""

    def __init__(self, status: Status, subject: Subject | None = None, factor: int | None = None) -> None:
        self._status, self._subject = status, subject or Subject.of(status)
        self._units, self._factor = self._subject.units, factor or calls_per_answer(status)
        self._spending = spending_of(status, self._factor)
        # An item can be drawn many times then, and most counts are of draws.
        self._drawn = "draw" if status.weighted or status.finite else "pair" if status.paired else "item"

    def _when(self, start: float) -> str:
        return f"{moment(start, self._status.window_seconds or 1)} UTC"

    def _basis(self, votes: int, verdicts: int) -> str:
        answered = {"votes": votes * self._factor, "checks": verdicts * self._factor}
        if not self._status.paired:
            return " and ".join(plural(answered[each.name], each.unit) for each in self._spending)
        texts = []
        for each in self._spending:
            # A pair of equal answers takes one call, and a status does not count those.
            # Beside checks, such a pair gets no votes.
            exact = self._factor == 1 or (each.name == "votes" and self._status.target == "expert")
            whose = "judge" if each.name == "votes" else "expert"
            texts.append(f"{'' if exact else 'up to '}{plural(answered[each.name], 'call')} of the {whose}")
        return " and ".join(texts)

    def _figures(self, found: Status | Window, start: float | None) -> View:
        """Gives what a sample under way and a finished window both have."""
        status, units, subject = self._status, self._units, self._subject
        about = subject.about if start is None else f"{subject.about} in the window of {self._when(start)}"
        basis = self._basis(found.votes, found.verdicts)
        sides = parts.side_rows(status.a, status.b, units) if found.estimate is not None else []
        ordered = parts.worst_first(found.segments, units)
        segments = [
            [
                part.segment,
                *parts.cells_of(part, units),
                f"{part.items_counted:,}",
                part.decision or "",
                "rings" if part.alarm else "",
            ]
            for part in ordered
        ]
        header = "segment", "estimate", "interval", f"{self._drawn}s", "decision", "alarm"
        return View(
            title=parts.title_of(units, status.threshold),
            decision=found.decision,
            headline=parts.headline_of(found, about, units, status.confidence, basis),
            no_headline=f"There is no estimate after {basis}." if found.stop_reason else "There is no estimate yet.",
            charts=parts.interval_charts(found, [(s.segment, s) for s in ordered], units, status.threshold),
            tables=[
                parts.figure_table(sides + parts.rows_beside(found, subject)),
                Table.of(f"Segments ({parts.BY_ITSELF})", header, segments),
            ],
        )

    def _spent(self, spending: Spending) -> Fact:
        status = self._status
        budget = plural(spending.budget, spending.unit) if status.paired else f"{spending.budget:,}"
        if status.gathers and spending.name == "votes":
            return Fact(spending.name, f"{spending.answered:,} used", True)
        if status.observe and spending.name == "votes":
            text = f"{spending.answered:,} read, of at most {spending.budget:,}"
        else:
            text = f"{spending.requested:,} of {budget} requested, {spending.answered:,} answered"
        if spending.name == "checks" and status.checks_open:
            text += f", {calls_per_answer(status) * status.checks_open:,} open"
        waiting = status.checks_open if spending.name == "checks" else status.items_in_flight
        if (missing := spending.requested - spending.answered - calls_per_answer(status) * waiting) > 0:
            text += f", {missing:,} unanswered"
        if self._factor > 1:
            text += "; a pair counts as two"
        return Fact(spending.name, text, True, min(spending.requested / spending.budget, 1.0))

    def _enrolled(self, found: Status | Window) -> str:
        if not self._status.gathers:
            return f"{found.items_enrolled:,} enrolled"
        # An observer knows their number only where it has kept them all.
        return f"{'' if found.items_enrolled == found.items_counted else 'about '}{found.items_enrolled:,} seen"

    def _ending(self, reason: str) -> str:
        return "its sample is counted" if self._status.gathers and reason == "items" else ENDINGS[reason]

    def _intake(self) -> list[Fact]:
        status = self._status
        facts = [Fact("source", _source_text(source), True) for source in status.sources]
        if status.windows_settling:
            settle = lasting(status.settle_seconds or 0)
            text = f"{plural(status.windows_settling, 'window')}; votes count until {settle} after a window's end"
            facts.append(Fact("gathering", text, True))
        return facts

    def _items(self) -> Fact:
        status, drawn = self._status, self._drawn
        counts = [self._enrolled(status)]
        if drawn == "draw" and status.target == "expert" and not status.paired:
            counts.append(f"{status.verdicts:,} labeled")
        elif drawn == "draw" and status.target != "crowd":
            counts.append(f"{status.items_labeled:,} with {'checks' if status.check_budget else 'votes'}")
            if status.items_unresolved and status.target == "panel":
                counts.append(f"{status.items_unresolved:,} unresolved")
        else:
            each = " draws" if drawn == "draw" else ""
            counts += f"{status.items_counted:,}{each} counted", f"{status.items_unresolved:,}{each} unresolved"
        if status.items_passed:
            counts.append(f"{status.items_passed:,}{' draws' if drawn == 'draw' else ''} passed over")
        return Fact("pairs" if status.paired else "items", ", ".join(counts), True)

    def _progress(self) -> list[Fact]:
        status = self._status
        facts = [*map(self._spent, self._spending), self._items()]
        if status.items_in_flight:
            facts.append(Fact("in flight", f"{plural(status.items_in_flight, 'item')} waiting for a vote", True))
        # Only a crowd whose votes are steered has a filter.
        if status.target == "crowd" and not status.observe and status.items_admitted:
            text = f"{status.items_refined:,} of {status.items_admitted:,} went on from the filter to refinement"
            facts.append(Fact("refined", text, True, status.items_refined / status.items_admitted))
        if status.ambiguous_share:
            facts.append(Fact("ambiguous", f"about {status.ambiguous_share:.1%} of the items", True))
        if status.rejected:
            reasons = (f"{number:,} {reason}" for reason, number in status.rejected_by_reason.items())
            facts.append(Fact("rejected", ", ".join(reasons), True))
        return facts

    def _trace(self, trace: Trace) -> list[Chart]:
        status = self._status
        if status.estimate is None:
            return []
        answered, each = sum(spending.answered for spending in self._spending), calls_per_answer(status)
        points = [(each * at, estimate, low, high) for at, estimate, low, high in trace if each * at < answered]
        points.append((answered, status.estimate, status.low, status.high))
        end = answered if status.stop_reason or status.observe else sum(spending.budget for spending in self._spending)
        units = " and ".join(dict.fromkeys(f"{spending.unit}s" for spending in self._spending))
        return [trace_chart(f"Estimate and interval by {units} answered", points, end, self._units, status.threshold)]

    def _bands(self) -> Table:
        status = self._status
        whole = "of the weight" if status.weighted else "of the queue"
        header = "scores", whole, "of the votes", "of the checks", "of the positives"
        # A mean and a difference have no positive items.
        rows = (_band_row(band, self._units.noun == "share") for band in status.bands)
        return Table.of("Each band of scores, and its shares", header, rows, detail=True)

    def _sample(self, trace: Trace | None) -> View:
        status = self._status
        view = self._figures(status, status.window_start)
        view.decision_text, view.facts, view.hints = status.decision_text, self._progress(), list(status.hints)
        if status.window_start is not None and status.stop_reason:
            view.facts.insert(0, Fact("window", f"finished: {self._ending(status.stop_reason)}", True))
        view.charts += [] if trace is None else self._trace(trace)
        view.tables += [self._bands()] if status.bands else []
        return view

    def _window(self, window: Window) -> View:
        view, threshold = self._figures(window, window.start), self._status.threshold
        if window.decision and threshold is not None:
            view.decision_text = self._units.decision_text(window.low, window.high, threshold)
        counts = self._enrolled(window)
        if self._drawn != "draw":
            counts += f", {window.items_counted:,} counted, {window.items_unresolved:,} unresolved"
        view.facts = [
            Fact("window", f"finished: {self._ending(window.stop_reason)}", True),
            Fact("items", counts, True),
        ]
        return view

    def _history(self, windows: Sequence[Window]) -> Table:
        status = self._status
        rows = (
            [
                moment(window.start, status.window_seconds or 1),
                *(["none", ""] if window.estimate is None else parts.cells_of(window, self._units)),
                window.decision or "",
                f"{window.requests:,}" if status.budget and not status.observe else "",
                f"{window.checks:,}" if status.check_budget else "",
                self._ending(window.stop_reason) + ("; a source had a gap" if window.gap else ""),
            ]
            for window in reversed(windows[-_SHOWN_WINDOWS:])
        )
        header = "window (UTC)", "estimate", "interval", "decision", "requests", "checks", "ended as"
        return Table.of("The latest windows", header, rows, detail=True)

    def view(self, windows: Sequence[Window] = (), trace: Trace | None = None) -> View:
        """`windows` are the finished ones, oldest first. Without a `trace` there is no chart of the course."""
        status, last, trend = self._status, self._status.last_window, self._status.trend
        view = self._sample(trace)
        view.warnings = list(status.warnings)
        if last and status.window_start is not None and last.start != status.window_start:
            under_way, view = view, self._window(last)
            under_way.title = f"The window of {self._when(status.window_start)} is being labeled"
            of_the_study = {*OF_THE_STUDY, *(notice.code for notice in (trend.warnings if trend else ()))}
            view.warnings = [notice for notice in status.warnings if notice.code in of_the_study]
            under_way.warnings = [notice for notice in status.warnings if notice.code not in of_the_study]
            view.under_way = under_way
        view.facts += self._intake() + _judge_facts(status.judge) + _money_facts(status)
        view.method = [_promise(status)]
        view.name, view.question, view.state = status.study, status.question, status.state
        if status.stop_reason and not status.window_seconds:
            view.state += f": {ENDINGS[status.stop_reason]}"
        if trend and trend.windows > 1:
            view.facts[:0] = trend_facts(trend)
            view.tables += trend_tables(trend, self._units)
        if windows:
            each = [(window.start, window) for window in windows]
            chart = window_chart(each, status.window_seconds or 1, self._units, status.threshold)
            view.charts[:0] = [chart] if chart else []
            view.tables.append(self._history(windows))
        return view


def _judge_facts(judge: JudgeStatus | None) -> list[Fact]:
    if judge is None:
        return []
    text = f"{plural(judge.calls, 'call')}, {sum(judge.errors.values()):,} failed, {judge.unclear:,} unclear"
    if judge.calls:
        text += f"; {judge.seconds / judge.calls:.2f} s each; {judge.prompt_tokens + judge.completion_tokens:,} tokens"
    return [Fact("judge", text, True)]


def _money_facts(status: Status) -> list[Fact]:
    if status.money_spent is None:
        return []
    text = f"{'up to ' if status.paired else ''}{money(status.money_spent)} spent"
    text += f"; its account is {status.account}" if status.account else ""
    budgets = (status.budget, status.wanted_budget, "votes"), (status.check_budget, status.wanted_checks, "checks")
    if less := [f"{given:,} of {wanted:,} {kind}" for given, wanted, kind in budgets if wanted and given < wanted]:
        text += f", which allows {'the latest window ' if status.window_seconds else ''}{' and '.join(less)}"
    return [Fact("money", text, True)]


def _source_text(source: SourceStatus) -> str:
    counts = [f"{source.entries:,} read", f"{source.ignored:,} ignored", f"{source.unreadable:,} unreadable"]
    lag = f"{about_as_long(source.lag_seconds)} behind" if source.lag_seconds >= _IN_TIME else "up to date"
    times = ("from", source.takes_over_at), ("until", source.ends_at)
    when = "".join(f", {word} {moment(at, at)} UTC" for word, at in times if at)
    return f"{source.stream}{when}: {', '.join(counts)}; {'cannot be read' if source.problem else lag}"


def _promise(status: Status) -> str:
    found = status.headline
    scope = "the source that the items came from, and so also about further items like them"
    if (status.weighted or status.finite) and status.target != "crowd":
        scope = "these items only"
    elif status.weighted:
        scope = "the queue"
    sentences = [
        f"The interval is about {scope}. It holds the figure with {100 * status.confidence:g}% confidence, however "
        "often it was looked at and whenever the study stopped."
    ]
    if found.decision:
        sentences.append(f"A decision is wrong with a chance of at most {100 - 100 * status.confidence:.4g}%.")
    if found.stop_reason == "decided":
        sentences.append(
            "The estimate alone leans away from the threshold, as the study stopped at its first clear moment."
        )
    if status.target == "crowd":
        sentences.append("That assumes independent votes, with a limit on how many are wrong on a clear item.")
    if not found.stop_reason:
        sentences.append("The study has not ended, so the figures may still change.")
    return " ".join(sentences)


def _band_row(band: Band, has_positives: bool) -> list[str]:
    scores = "none"
    if band.lowest is not None and band.highest is not None:
        scores = " to ".join(dict.fromkeys(f"{score:.4g}" for score in (band.lowest, band.highest)))
    shares = band.queue_share, band.vote_share, band.check_share, band.positive_share if has_positives else None
    return [scores, *("" if share is None else percent(share) for share in shares)]
