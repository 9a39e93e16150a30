"""A source as the studies file gives it: a stream of the pipeline's own, and how its entries read."""

from msgspec import Struct
from msgspec.structs import replace

from streamest.study.setup.settings import Settings

# The keys whose values are JMESPath expressions.
EXPRESSIONS = (
    "where",
    "item",
    "vote",
    "voter",
    "vote_score",
    "payload",
    "segment",
    "score",
    "weight",
    "request",
    "verdict",
)
ALL_OF_THE_PAST = "all"


class Source(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """docs/reference.md describes each key."""

    stream: str
    item: str
    redis_env: str = ""
    since: str = ""
    ask_past: bool = False
    body: str = ""
    where: str = ""
    vote: str = ""
    voter: str = ""
    payload: str = ""
    segment: str = ""
    score: str = ""
    weight: str = ""
    request: str = ""
    verdict: str = ""
    vote_score: str = ""
    yes: tuple[str, ...] = ()
    no: tuple[str, ...] = ()

    @property
    def meaning(self) -> "Source":
        """Returns the source without the keys that only say where reading begins."""
        return replace(self, since="", ask_past=False)

    def brings_items(self, settings: Settings) -> bool:
        """An observer meets its items in their votes. Any other study has had an item before it asks about it."""
        return settings.observe if self.vote else not self.verdict
