"""A study's table in the studies file."""

from typing import Any

from msgspec import Struct

from streamest.study.setup.source import Source

_REMEMBERED_FILES = 20


class Versions(Struct, frozen=True):
    """Which files have declared a study or an account."""

    # Their digests, oldest first, and that of the one which is in force.
    files: tuple[str, ...] = ()
    file: str = ""
    # When a command last applied a file, if no worker has since.
    by_hand_at: float | None = None

    def after(self, file: str, as_newest: bool, by_hand_at: float | None) -> "Versions":
        files = self.files
        if as_newest or file not in files:
            files = (*(each for each in files if each != file), file)[-_REMEMBERED_FILES:]
        return Versions(files, file, by_hand_at)


class Briefing(Struct, frozen=True, omit_defaults=True):
    """What a judge is asked, and so what its votes mean. Where it is asked is never stored."""

    model: str
    prompt: str
    # Further fields of each call, such as a temperature.
    parameters: dict[str, Any] = {}


class Declaration(Struct, frozen=True):
    # The options of `create`, as they are written.
    options: dict[str, Any]
    sources: tuple[Source, ...] = ()
    # How often its past has been asked to be read again.
    rereads: int = 0
    judge: Briefing | None = None
