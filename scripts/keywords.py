"""Writes streamest/keywords.py from the classes that hold the options. Run it with: make keywords"""

import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

from streamest.files.options import VoteFileOptions
from streamest.files.readers.item_file import ItemFileOptions
from streamest.files.readers.scores_and_weights import MarkOptions
from streamest.files.readers.true_labels import TruthOptions
from streamest.judging.options import NOT_FOR_A_CALL, CallOptions
from streamest.offline.asked import EstimateOptions
from streamest.study.options.given import Options

PATH = Path(__file__).parents[1] / "streamest/keywords.py"
KINDS = {
    "StudyKeywords": ([Options], ()),
    "EnrollKeywords": ([ItemFileOptions], ()),
    "MeasureKeywords": ([CallOptions, Options], NOT_FOR_A_CALL),
    "EstimateKeywords": ([EstimateOptions, VoteFileOptions, TruthOptions, MarkOptions], ()),
}
_HEAD = '''"""The keywords of the Python calls, for editors and type checkers. `make keywords` writes this file."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, Literal, TypedDict

# One value will do for several, and a number or a member of an enum for a text.
Texts = str | float | Enum | Iterable[str | float | Enum] | None
'''


def _type_of(field):
    """A command takes only text, and Python more."""
    if field.type == tuple[str, ...]:
        return "Texts"
    if field.name.endswith("_column"):
        return "str | int | None"
    if field.name in ("truth", "items"):
        return "Any"
    if field.name == "scale":
        return "str | Sequence[int] | None"
    text = (
        field.type.__name__ if isinstance(field.type, type) and field.type.__module__ == "builtins" else str(field.type)
    )
    return re.sub(r"^Optional\[(.*)]$", r"\1 | None", re.sub(r"\b(typing|pathlib|collections\.abc)\.", "", text))


def source():
    text = _HEAD
    for name, (kinds, left_out) in KINDS.items():
        text += f"\n\nclass {name}(TypedDict, total=False):\n"
        text += "".join(
            f"    {f.name}: {_type_of(f)}\n" for kind in kinds for f in fields(kind) if f.name not in left_out
        )
    formatter = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(PATH)]
    return subprocess.run(formatter, input=text, capture_output=True, text=True, check=True).stdout


if __name__ == "__main__":
    PATH.write_text(source())
