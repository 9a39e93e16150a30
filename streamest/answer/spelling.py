"""Spells the options in a message as its reader would type them.

A message names an option as a command takes it: `--max-votes`, or with a value `--panel 3`. The other front ends spell
that their own way. Whatever is in quotes, such as a user's text, stays as it is, and so does a whole command.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from streamest.errors import StreamestError

# The options that take no value. A test holds this to the options themselves.
SWITCHES = frozenset(
    [
        "classes",
        "finite",
        "latest",
        "observe",
        "repeat_voters",
        "scored",
        "spread",
        "stop_when_decided",
        "until_decided",
        "weighted",
        "wide",
    ]
)
# These take a plain word, which elsewhere would be the next word of the sentence.
_TAKE_A_WORD = ("encoding", "method", "order", "unanswered")

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_COMMAND = r"\bstreamest [a-z-]+ (?:[^.,;]|\.\w)*"
_VALUE = rf"{_QUOTED}|\d+(?:\.\d+)?\b|[A-Z]+\b|\w+=\w+"
_WORD = r"(?!(?:and|or|is)\b)[a-z][\w-]*"
_AFTER_A_WORD_OPTION = "|".join(f"(?<=--{name})" for name in _TAKE_A_WORD)
_OPTION = (
    rf"(?<![\w-])--(?P<name>[a-z]+(?:-[a-z]+)*)\b"
    rf"(?: (?P<value>{_VALUE})|(?:{_AFTER_A_WORD_OPTION}) (?P<word>{_WORD}))?(?P<next> (?=--))?"
)
_PATTERN = re.compile(f"{_QUOTED}|{_COMMAND}|{_OPTION}")


def verbatim(text: str) -> str:
    """Quotes a user's text, such as a file's name, if a message would otherwise seem to name an option."""
    return repr(text) if re.search(_OPTION, text) else text


@dataclass(frozen=True)
class Spelling:
    """Each form is filled in with an option's name, and the last also with its value."""

    bare: str
    switch: str
    with_value: str

    def _option(self, found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0]
        name, value = found["name"].replace("-", "_"), found["value"] or found["word"]
        if name in SWITCHES:
            spelled = self.switch.format(name) + (f" {value}" if value else "")
        elif value:
            is_text = found["word"] or ("=" in value and value[0] not in "'\"")
            spelled = self.with_value.format(name, f'"{value}"' if is_text else value)
        elif found.string.startswith(" is ", found.end()):
            spelled = name
        else:
            spelled = self.bare.format(name)
        return spelled + (", " if found["next"] else "")

    def __call__(self, message: str) -> str:
        return _PATTERN.sub(self._option, message)

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Spells the message of any of our errors that comes out."""
        try:
            yield
        except StreamestError as error:
            error.args = (self(str(error)),)
            raise


PYTHON = Spelling("{}=", "{}=True", "{}={}")
TOML = Spelling("{}", "{} = true", "{} = {}")
JSON = Spelling('"{}"', '"{}": true', '"{}": {}')
