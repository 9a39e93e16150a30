"""The keys of a study. They share one hash tag, so a script may touch them all, on a cluster too."""

from typing import NamedTuple

from streamest.study.setup.parsing import check_name
from streamest.study.setup.settings import Settings

# No study can be named "_".
STUDIES = "streamest:{_}:studies"
ROSTER = [f"streamest:{{_}}:{name}" for name in ("workers", "loads", "studies", "limits", "formats")]
# Each account is a field of this. No study can be named "_accounts" either.
ACCOUNTS = "streamest:{_accounts}:accounts"
FILES = "streamest:{_}:files"

# The workers' group on the streams that they read, and the labelers' on `requests` and `checks`.
GROUP, LABELERS = "streamest", "labelers"
INPUTS = ("control", "items", "votes", "verdicts")


def inputs_of(settings: Settings) -> tuple[str, ...]:
    return INPUTS if settings.checks else INPUTS[:-1]


class Side(NamedTuple):
    """The keys through which voters, or the expert, are asked and answer."""

    requests: str
    answers: str
    claims: str
    holds: str
    sent: str
    tasks: str
    # The first letter of its request ids.
    letter: str


VOTERS = Side("requests", "votes", "claims", "holds", "sent", "label-studio", "r")
EXPERT = Side("checks", "verdicts", "check-claims", "check-holds", "check-sent", "label-studio-checks", "c")

TYPES = {
    "control": "stream",
    "items": "stream",
    "votes": "stream",
    "requests": "stream",
    "checks": "stream",
    "verdicts": "stream",
    "rejected": "stream",
    "lease": "string",
    "state": "hash",
    "walks": "hash",
    "tally": "hash",
    "games": "hash",
    "phases": "list",
    "outcomes": "list",
    "trace": "list",
    "windows": "list",
    "previous-phases": "list",
    "previous-outcomes": "list",
    "pools": "set",
    "pool": "zset",
    "payloads": "hash",
    "segments": "hash",
    "marks": "hash",
    "cast": "hash",
    "seen": "zset",
    "watched": "zset",
    "claims": "hash",
    "holds": "zset",
    "sent": "list",
    "check-sent": "list",
    "holders": "hash",
    "signs": "zset",
    "names": "hash",
    "label-studio": "hash",
    "check-claims": "hash",
    "check-holds": "zset",
    "label-studio-checks": "hash",
}
# These exist once per pool, with the pool's number after a colon.
PER_POOL = ("pool", "payloads", "segments", "marks", "cast")


class Keys:
    def __init__(self, study: str) -> None:
        self.study = check_name(study)
        self._prefix = f"streamest:{{{study}}}:"

    def __call__(self, kind: str, pool: int | None = None) -> str:
        return self._prefix + kind if pool is None else f"{self._prefix}{kind}:{pool}"

    def many(self, *kinds: str) -> list[str]:
        return [self(kind) for kind in kinds]
