"""A study's settings as they are stored: checked, and with every default filled in."""

from math import ceil
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from streamest import limits
from streamest.study.setup.choices import Choices, Scale, choices_of
from streamest.study.setup.parsing import DAY

TargetName = Literal["crowd", "panel", "expert"]
Order = Literal["hash", "arrival"]
Coefficients = Literal["published", "plain", "optimised"]
# (vote rate, weight) pairs.
Rates = tuple[tuple[float, float], ...]
# An observer remembers an id for this many times `settle` after its window, and for at least as many windows.
_HORIZON = 4


class Settings(Struct, frozen=True, kw_only=True):
    """See `Options` for the meaning of each field."""

    budget: int
    method: str
    noise: float
    confidence: float
    max_votes: int
    half_width: float | None
    max_in_flight: int
    request_timeout: float | None
    max_skips: int
    order: Order
    repeat_voters: bool
    seed: int
    pool_size: int
    window: float | None
    observe: bool
    # A virtual flip takes this many votes. It is 1 where the method needs none.
    flip: int
    depth: int
    coefficients: Coefficients
    groups: int
    repeats: int
    overlap: int
    stop_when_decided: bool
    no_rates: Rates
    yes_rates: Rates
    checks: int | None = None
    panel: int | None = None
    scored: bool = False
    weighted: bool = False
    threshold: float | None = None
    until_decided: bool = False
    finite: bool = False
    # This is no option. Once only this share of the votes is left, no item is admitted. The end is slow otherwise,
    # as ever fewer walks fit in what is left.
    spare: float = 0.0
    labels: tuple[str, ...] = ()
    scale: Scale | None = None
    positive: tuple[str, ...] = ()
    question: str = ""
    image_field: tuple[str, ...] = ()
    # These are no options either. `compare` sets them: each item is a pair of answers, and this share of the pairs is
    # equal.
    paired: bool = False
    equal: float = 0.0
    settle: float | None = None
    trend_windows: int = limits.TREND_WINDOWS
    price: float | None = None
    check_price: float | None = None
    account: str | None = None
    segments: tuple[str, ...] = ()
    spread: bool = False

    @property
    def gathers(self) -> bool:
        """Returns whether it observes window by window. A pool then has its votes before it is counted."""
        return self.observe and self.window is not None

    @property
    def asks(self) -> bool:
        """Returns whether it asks anybody, so that labels cost money and may be slow to come."""
        return not self.observe or bool(self.checks)

    @property
    def uses_vote_scores(self) -> bool:
        """Returns whether a vote's score is of use, which is to forecast an expert's yes or no."""
        return bool(self.checks) and not self.choices.multiclass

    @property
    def majority_decides(self) -> bool:
        """Returns whether an item needs no more votes once most of its `overlap` agree."""
        return (self.target == "panel" and not self.scale) or self.stop_when_decided

    @property
    def window_ms(self) -> int:
        return round(1000 * (self.window or 0))

    @property
    def settle_ms(self) -> int:
        return round(1000 * (self.settle or 0))

    @property
    def horizon_windows(self) -> int:
        return ceil(_HORIZON * max(self.settle_ms / self.window_ms, 1))

    def _windows_in(self, seconds: float, least: int, most: int) -> int:
        return min(max(ceil(seconds / (self.window or DAY)), least), most)

    @property
    def kept_windows(self) -> int:
        return self._windows_in(366 * DAY, *limits.WINDOW_HISTORY)

    @property
    def recent_windows(self) -> int:
        return self._windows_in(7 * DAY, *limits.RECENT_WINDOWS)

    @property
    def different(self) -> float:
        """Returns the share of the items that need a label for the headline."""
        return max(1 - self.equal, 1e-3)

    @property
    def choices(self) -> Choices:
        return choices_of(self.labels, self.scale, self.positive, self.paired)

    @property
    def reuses_answers(self) -> bool:
        """Returns whether an item's answers serve all its draws.

        A label is the same at every draw of an item. A crowd's value is a draw itself, and must be made anew.
        """
        return (self.weighted or self.finite) and self.target != "crowd"

    @property
    def spares_labels(self) -> bool:
        """Returns whether the study asks for no more than a decision needs. An observer's votes come anyway."""
        return self.until_decided and not self.observe

    def leans(self, stop_reason: str | None) -> bool:
        """Returns whether the labels of a sample that ended so have stopped at a decision, if only a segment's."""
        return stop_reason == "decided" or (self.spread and self.until_decided)

    @property
    def in_random_order(self) -> bool:
        """Returns whether items are admitted at random. Without windows, an observer takes them as they come."""
        return self.order == "hash" and (self.gathers or not self.observe)

    @property
    def lowest_cap(self) -> int:
        """Returns the lowest vote cap under which a walk can finish."""
        if self.target != "panel":
            return self.flip
        return self.max_votes if self.scale else self.max_votes // 2 + 1

    def capped(self, cap: int | None) -> "Settings":
        """Returns the settings that rules are designed by under a lowered cap.

        A panel keeps its size, which defines its share.
        """
        if cap is None or self.target == "panel":
            return self
        depth = min(self.depth, cap // self.flip)
        lost = self.coefficients == "published" and depth < self.depth
        coefficients = "optimised" if lost else self.coefficients
        return replace(self, max_votes=cap, depth=depth, overlap=min(self.overlap, cap), coefficients=coefficients)

    @property
    def target(self) -> TargetName:
        if self.checks:
            return "expert"
        return "panel" if self.panel else "crowd"


def cap_problem(settings: Settings, cap: int) -> str | None:
    """Returns why a study's vote cap cannot be changed to this, if it cannot."""
    if settings.observe:
        return "a study that only observes has no say in how many votes an item gets"
    if not settings.lowest_cap <= cap <= settings.max_votes:
        why = f", as a panel of {settings.panel} needs that many to decide" if settings.target == "panel" else ""
        return f"this study's cap can be at most {settings.max_votes}, and must be at least {settings.lowest_cap}{why}"
    return None


def threshold_problem(settings: Settings, threshold: float) -> str | None:
    """Returns why a study's threshold cannot be changed to this, which is 0 for none, if it cannot."""
    if not threshold:
        return "a study that stops once decided needs a threshold" if settings.until_decided else None
    least, most = limits.THRESHOLD
    return None if least <= threshold <= most else f"a threshold must be from {least:.5f} to {most}"
