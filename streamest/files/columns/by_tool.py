"""What the files of labeling and evaluation tools look like: their columns, and the rows in them that are no votes."""

from collections.abc import Callable
from typing import NamedTuple

from streamest.files.tables.table import Table, plain

# Gives the reason to drop a row from the spelling of one cell, or None.
Drop = Callable[[str], str | None]


def _when(reason: str, *words: str) -> Drop:
    return lambda word: reason if word in words else None


def _true(reason: str) -> Drop:
    return _when(reason, "true", "1", "yes", "t")


class Tool(NamedTuple):
    """Names are spelled as `plain` does."""

    name: str
    # The columns that give the tool away. Without any, its table is known by how it was opened.
    marks: tuple[str, ...]
    # Patterns for the columns that name the item together, that name the voter, and that may hold the vote.
    items: str
    voters: tuple[str, ...]
    votes: str
    drops: dict[str, Drop]
    aliases: dict[str, str] | None = None
    # Whether a row with a voter and no label is a choice of none, which was submitted.
    submits_none: bool = False
    # Whether it is a log, whose rows are a system's tries. Its figure is their mean.
    tries: bool = False
    # Patterns for columns whose values are different systems or questions, and for other votes worth naming.
    parts: tuple[str, ...] = ()
    others: str | None = None
    # What counts as yes unless the user says, and what the tool's own figure makes of a label or a number.
    positive: tuple[str, ...] = ()
    credit: Callable[[str], float] | None = None


_TOLOKA_DROPS: dict[str, Drop] = {
    "assignment:status": {"rejected": "rejected", "skipped": "skipped", "expired": "skipped"}.get,
    "golden:.*": lambda word: "test question" if word else None,
}
_INSPECT_CREDIT = {"c": 1.0, "p": 0.5, "i": 0.0, "n": 0.0, "yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_PRODIGY_VOTERS = ("annotatorid", "sessionid")
TOOLS = (
    Tool(
        "Mechanical Turk",
        ("hitid",),
        "hitid",
        ("workerid",),
        r"answer\..*",
        {"assignmentstatus": _when("rejected", "rejected")},
    ),
    Tool("Toloka", ("assignment:taskid",), "assignment:taskid", ("assignment:workerid",), "output:.*", _TOLOKA_DROPS),
    Tool("Toloka", ("assignment:workerid",), "input:.*", ("assignment:workerid",), "output:.*", _TOLOKA_DROPS),
    Tool(
        "Appen",
        ("unitid", "workerid"),
        "unitid",
        ("workerid",),
        "(?!(id|tainted|golden|missed|trust|channel|createdat|startedat|country|region|city|ip|.*gold(reason)?)$).*",
        {"tainted": _true("tainted"), "golden": _true("test question")},
    ),
    Tool(
        "Label Studio",
        ("id", "annotationid", "annotator"),
        "id",
        ("annotator",),
        r"(?!data\.|predictions|(id|annotationid|annotator|createdat|updatedat|leadtime|wascancelled|groundtruth)$).*",
        {"wascancelled": _true("skipped"), "furtherannotation": _true("a further annotation of its task")},
        submits_none=True,
        others="predictions",
    ),
    # In its choice interface, `answer` only says whether the choice was submitted.
    Tool(
        "Prodigy",
        ("taskhash", "answer", "accept"),
        "taskhash",
        _PRODIGY_VOTERS,
        "accept",
        {"answer": _when("skipped", "ignore", "reject")},
    ),
    Tool(
        "Prodigy",
        ("taskhash", "answer"),
        "taskhash",
        _PRODIGY_VOTERS,
        "answer",
        {"answer": _when("skipped", "ignore")},
        {"accept": "yes", "reject": "no", "ignore": "skip"},
    ),
    Tool("Zooniverse", ("subjectids", "annotations"), "subjectids", ("username",), r"t\d+", {}, parts=("workflowid",)),
    Tool(
        "Argilla",
        (),
        "id",
        ("responses.user",),
        r"responses\.(?!(user|status)$).*|.*\.responses",
        {"responses.status": lambda word: word if word in ("draft", "discarded") else None},
    ),
    Tool("Potato", (), "instanceid|id", ("user|userid",), r"answers\..*", {}),
    Tool(
        "Inspect",
        (),
        "id",
        (),
        r"scores\..*\.value(\..*)?",
        {},
        {"c": "yes", "i": "no", "p": "no"},
        tries=True,
        credit=lambda word: _INSPECT_CREDIT[word] if word in _INSPECT_CREDIT else float(word),
    ),
    Tool(
        "promptfoo",
        (),
        "test",
        (),
        "success",
        {},
        tries=True,
        parts=("provider", "promptidx"),
        others=r"namedscores\..*",
    ),
    Tool("DeepEval", (), "name|input", (), "success", {}, tries=True, others=r"metrics\..*\.success"),
    *(
        Tool(
            "lm-evaluation-harness",
            ("docid", "target", mark),
            "docid",
            (),
            "(?!(doc|docid|target|arguments|resps|filteredresps|filter|metrics|.*hash)$).*",
            {},
            tries=True,
            parts=("filter",),
            credit=float,
        )
        for mark in ("filter", "filteredresps")
    ),
    # 1 prefers the first answer and 2 the second. A tie is 1.5, or in old files 0.
    Tool(
        "AlpacaEval",
        ("instruction", "output1", "output2", "preference"),
        "instruction",
        (),
        "preference",
        {},
        tries=True,
        parts=("generator2", "generator1", "annotator"),
        positive=(">1.5",),
        credit=lambda word: (float(word) or 1.5) - 1,
    ),
)


def tool_of(table: Table) -> Tool | None:
    names = {plain(name) for name in table.header}
    return next((tool for tool in TOOLS if tool.name == table.tool or (tool.marks and names >= set(tool.marks))), None)
