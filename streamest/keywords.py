"""The keywords of the Python calls, for editors and type checkers. `make keywords` writes this file."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, Literal, TypedDict

# One value will do for several, and a number or a member of an enum for a text.
Texts = str | float | Enum | Iterable[str | float | Enum] | None


class StudyKeywords(TypedDict, total=False):
    budget: int | None
    checks: int | None
    panel: int | None
    scored: bool
    weighted: bool
    threshold: str | float | None
    until_decided: bool
    finite: bool
    noise: float
    confidence: float
    max_votes: int | None
    seed: int
    overlap: int | None
    question: str
    image_field: Texts
    half_width: float | None
    max_in_flight: int | None
    request_timeout: str | float | None
    max_skips: int
    order: Literal["hash", "arrival"]
    repeat_voters: bool
    pool_size: int | None
    window: str | None
    observe: bool
    settle: str | float | None
    trend_windows: int | None
    segments: Texts
    spread: bool
    price: float | None
    check_price: float | None
    account: str | None
    labels: Texts
    scale: str | Sequence[int] | None
    positive: Texts
    method: Literal["tuned", "walk", "filter-refine", "optimal", "known", "majority"]
    depth: int | None
    coefficients: Literal["published", "plain", "optimised"] | None
    groups: int
    repeats: int | None
    stop_when_decided: bool
    no_rates: str | None
    yes_rates: str | None


class EnrollKeywords(TypedDict, total=False):
    item_column: Texts
    where: Texts
    encoding: str | None
    score_column: str | int | None
    weight_column: str | int | None
    payload_column: Texts
    segment_column: str | int | None


class MeasureKeywords(TypedDict, total=False):
    expert: Callable[[Any], Any] | None
    score: Any
    weight: Any
    segment: Any
    name: str | None
    concurrency: int
    timeout: float | None
    expert_timeout: float | None
    retries: int
    outage: float
    skip_flood: int | None
    progress: bool
    redis: str | None
    data: str | Path | None
    budget: int | None
    checks: int | None
    panel: int | None
    scored: bool
    weighted: bool
    threshold: str | float | None
    until_decided: bool
    finite: bool
    noise: float
    confidence: float
    max_votes: int | None
    seed: int
    overlap: int | None
    question: str
    image_field: Texts
    half_width: float | None
    max_in_flight: int | None
    request_timeout: str | float | None
    max_skips: int
    order: Literal["hash", "arrival"]
    repeat_voters: bool
    pool_size: int | None
    segments: Texts
    spread: bool
    price: float | None
    check_price: float | None
    account: str | None
    labels: Texts
    scale: str | Sequence[int] | None
    positive: Texts
    method: Literal["tuned", "walk", "filter-refine", "optimal", "known", "majority"]
    depth: int | None
    coefficients: Literal["published", "plain", "optimised"] | None
    groups: int
    repeats: int | None
    stop_when_decided: bool
    no_rates: str | None
    yes_rates: str | None


class EstimateKeywords(TypedDict, total=False):
    panel: int | None
    threshold: str | float | None
    finite: bool
    unanswered: Literal["widen", "ignore", "no", "yes"] | None
    noise: float
    confidence: float
    repeat_voters: bool
    question: str
    item_column: Texts
    where: Texts
    encoding: str | None
    voter_column: str | int | None
    vote_column: str | int | None
    positive: Texts
    labels: Texts
    scale: str | Sequence[int] | None
    negative: Texts
    skip: Texts
    latest: bool
    wide: bool
    yes_column: Texts
    no_column: Texts
    total_column: str | int | None
    cluster_column: str | int | None
    segment_column: str | int | None
    truth: Any
    truth_column: str | int | None
    chance_column: str | int | None
    score_column: str | int | None
    weight_column: str | int | None
    items: Any
