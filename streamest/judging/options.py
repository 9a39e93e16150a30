"""What `measure` and `compare` take beyond the options of a study. docs/python.md describes each."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# A call asks about the items that it is given, and ends.
NOT_FOR_A_CALL = ("window", "observe", "settle", "trend_windows")


@dataclass(frozen=True, kw_only=True)
class CallOptions:
    expert: Callable[[Any], Any] | None = None
    score: Any = None
    weight: Any = None
    segment: Any = None
    name: str | None = None
    concurrency: int = 1
    timeout: float | None = None
    expert_timeout: float | None = None
    retries: int = 6
    outage: float = 300
    skip_flood: int | None = 10
    progress: bool = True
    redis: str | None = None
    data: str | Path | None = None
