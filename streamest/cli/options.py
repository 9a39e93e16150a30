"""The groups in which commands show a study's options."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamest.cli.common import help_group
from streamest.lab.rates import with_fitted_rates
from streamest.study.options.given import Options, PaperOptions, PlanOptions

OF_THE_STUDY = Parameter(name="*", group=help_group("Study"))


@dataclass(frozen=True, kw_only=True)
class MethodFlags(PaperOptions):
    """The paper's methods.

    Parameters
    ----------
    rates_from
        For known: fit the vote rates to this vote file.
    """

    rates_from: Path | None = None

    def beside(self, options: PlanOptions) -> Options:
        """Gives all of a study's options."""
        own = {name: getattr(self, name) for name in PaperOptions.__dataclass_fields__}
        return with_fitted_rates(Options(**vars(options), **own), self.rates_from)


Method = Annotated[MethodFlags, Parameter(name="*", group=help_group("The paper's methods, for the crowd"))]
USUAL_METHOD = MethodFlags()
