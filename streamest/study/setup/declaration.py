"""A study's table in the studies file."""

from typing import Any

from msgspec import Struct

from streamest.study.setup.source import Source


class Declaration(Struct, frozen=True):
    # The options of `create`, as they are written.
    options: dict[str, Any]
    sources: tuple[Source, ...] = ()
    # How often its past has been asked to be read again.
    rereads: int = 0
