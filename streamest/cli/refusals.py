"""Words a refused file: the cause, what to choose from, and a command. On a terminal, it asks."""

import shlex
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from streamest.cli.common import printable
from streamest.files.columns.doubts import Blank, Unclear
from streamest.files.votes.from_counts import Steered
from streamest.store.address import without_passwords


def _with(arguments: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    """These options take the place of any of their names, but for those that add up."""
    flags = {"--" + name.replace("_", "-"): value for name, value in options.items()}
    words, given = [], iter(arguments)
    for word in given:
        flag, equals, _ = word.partition("=")
        if flag not in flags or (flag in ("--where", "--skip") and isinstance(flags[flag], str)):
            words.append(word)
        elif not equals:
            next(given, None)
    for flag, values in flags.items():
        for value in values if isinstance(values, list) else [values]:
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return words


def _command(arguments: Sequence[str]) -> str:
    return shlex.join(["streamest", *arguments])


def _is_numbered(blank: Blank) -> bool:
    """Where a choice is a number itself, its place would be mistaken for it."""
    return blank.word != "LIMIT" and not any(choice.lstrip("-").isdigit() for choice in blank.choices)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _listing(blank: Blank) -> list[str]:
    rows = [
        [f"{number}." if _is_numbered(blank) else "", *choice] for number, choice in enumerate(blank.shown.items(), 1)
    ]
    return [f"{blank.word} may be:", *_aligned(rows), ""]


def refusal(error: Unclear | Steered, arguments: Sequence[str]) -> str:
    """On a terminal it takes several lines. Elsewhere it is one, which ends with the command."""
    if isinstance(error, Steered):
        lines = [f"streamest: {error}", "To see them, try: streamest list"]
    else:
        shown = [line for blank in error.blanks for line in _listing(blank)] or [*_aligned(error.rows), ""]
        lines = [f"streamest: {error.problem}", *(["", *shown] if sys.stderr.isatty() else [error.in_a_line])]
        if error.cure:
            lines.append(f"If this is what the file means, try: {_command(_with(arguments, error.cure))}")
        elif error.blanks:
            blanks = {blank.option: blank.word for blank in error.blanks}
            lines.append(f"Fill in the capitals: {_command(_with(arguments, blanks))}")
    return without_passwords(("\n" if sys.stderr.isatty() else " ").join(map(printable, lines)))


def asked(error: Unclear | Steered, arguments: Sequence[str]) -> list[str] | None:
    """The arguments with the blanks filled in, if somebody is there and does so."""
    if isinstance(error, Steered) or not (error.blanks and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return None
    filled, more = {}, list[str]()
    for blank in error.blanks:
        print(printable(f"{blank.word}, or Enter to stop:"), end=" ", file=sys.stderr, flush=True)
        if not (answer := sys.stdin.readline().strip()):
            return None
        if answer.startswith("--"):
            more = answer.split()
            break
        numbers = dict(enumerate(blank.shown, 1)) if _is_numbered(blank) and answer.isdecimal() else {}
        answer, start = numbers.get(int(answer[:9]), answer) if numbers else answer, blank.word.rpartition("=")
        filled[blank.option] = answer if answer.startswith(start[0] + start[1]) else f"{start[0]}={answer}"
    arguments = _with(arguments, filled) + more
    print(without_passwords(printable(_command(arguments))), end="\n\n", file=sys.stderr)
    return arguments
