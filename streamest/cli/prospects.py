"""What `plan` and `simulate` say of a threshold."""

from collections.abc import Sequence

from rich.console import RenderableType

from streamest.answer.units import SHARE
from streamest.answer.words import percent
from streamest.cli.display import table
from streamest.errors import InvalidInput
from streamest.lab.decisions import Prospect
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings

# A simulated pool is held in memory.
_LARGEST_POOL = 2_000_000


def check_supposed(settings: Settings, prevalence: float | None, items: int | None) -> None:
    within("prevalence", prevalence, 0, 1)
    within("items", items, 1, _LARGEST_POOL)
    if prevalence is None and settings.threshold is None:
        raise InvalidInput("give the true share to suppose with --prevalence, or --threshold for a range of them.")
    if settings.finite != (items is not None):
        raise InvalidInput("--finite and --items N, the size of the pool, go together; give both or neither.")


def prospects_view(settings: Settings, prospects: Sequence[Prospect], how: str) -> list[RenderableType]:
    spending = (["votes"] if settings.budget else []) + (["checks"] if settings.checks else [])
    rows = (
        [
            percent(each.share),
            *(f"{getattr(each, what):,.0f}" for what in spending),
            *(f"{chance:.0%}" for chance in each.decisions.values()),
        ]
        for each in prospects
    )
    line = SHARE.limit(settings.threshold or 0)
    lead = f"The labels that it takes on average, and the chance of each decision on {line}"
    hint = [] if settings.until_decided else ["", "With --until-decided, a clear case stops early."]
    return [f"{lead}, {how}:", "", table(["if the share is", *spending, *prospects[0].decisions], rows), *hint]
