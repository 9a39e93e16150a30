"""What every result can do, given its view."""

from pathlib import Path
from typing import Any, Self

from msgspec import Struct
from msgspec.structs import replace

from streamest.answer.figures import Figure
from streamest.answer.layout.notebook import as_html
from streamest.answer.layout.report import write_report
from streamest.answer.layout.summary import as_text
from streamest.answer.spelling import PYTHON
from streamest.answer.view import View


class Result(Struct, dict=True):
    """Its fields are its JSON. What only its view needs is kept in its `vars`."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A struct would leave its `vars` behind.
        return *super().__reduce__(), self._kept_in_a_copy()

    def __copy__(self) -> Self:
        copy = replace(self)
        vars(copy).update(vars(self))
        return copy

    def _kept_in_a_copy(self) -> dict[str, Any]:
        return vars(self)

    def view(self) -> View:
        raise NotImplementedError

    @property
    def figure(self) -> Figure:
        """The headline's `estimate`, `low` and `high`, as a share, a grade or a difference."""
        raise NotImplementedError

    def report(self, file: str | Path, *, question: str = "") -> None:
        """Write one printable page for somebody who was not there."""
        write_report(self.view().spelled(PYTHON), Path(file), question)

    def __repr__(self) -> str:
        return as_text(self.view().spelled(PYTHON))

    def _repr_html_(self) -> str:
        return as_html(self.view().spelled(PYTHON))
