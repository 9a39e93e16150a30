"""A phase is a run of admissions under one rule. A method picks the next one from the progress so far."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from streamest.inference.checked import chance_at
from streamest.inference.focus import Focus
from streamest.inference.forecaster import Forecaster
from streamest.inference.mixture import States
from streamest.inference.pace import Aim
from streamest.inference.repeats import Repeats
from streamest.inference.steering import BandStates, Holdings
from streamest.inference.tally import Mean, Tally
from streamest.inference.thinned import BandPlan, votes_per_item
from streamest.inference.tilt import Mix, Tilt
from streamest.rules.analysis import moments
from streamest.rules.population import Population
from streamest.rules.table import Rule


class Role(StrEnum):
    PILOT = "pilot"
    MAIN = "main"
    # The three steps of the paper's Algorithm 5.
    ATTEMPT = "attempt"
    ROUGH = "rough"
    FINAL = "final"


@dataclass(frozen=True)
class Phase:
    rule: Rule
    aim: Aim
    expected: Population
    role: Role
    # Pick a new phase once the sample has spent this many votes. Walks in flight go on meanwhile.
    checkpoint: int | None = None
    # Or: admit at most this many items, within this total spend, and let them finish before the next phase.
    items: int | None = None
    spend_limit: int | None = None
    # Why this phase runs on an older or simpler rule than planned.
    failure: str | None = None
    # With scores, each band has a plan, and `rule` is the longest of their rules. `exact` says that the bands' sizes
    # are exact.
    bands: tuple[BandPlan, ...] = ()
    exact: bool = False
    # This is set where the checks are aimed at a decision.
    focus: Focus | None = None
    # This is set where the labels are spread over the segments. The aim and the bands are then of the kept draws.
    tilt: Tilt | None = None

    def kept_with(self, segment: int) -> int:
        """Returns the level of the chance that a draw of this segment is kept."""
        return self.tilt.chances[segment] if self.tilt else 0

    @property
    def design_effect(self) -> float:
        return self.tilt.design_effect if self.tilt else 1.0

    def rule_for(self, band: int) -> Rule:
        return self.bands[band].rule if band else self.rule

    @property
    def checks_all(self) -> bool:
        """Returns whether an expert checks every item.

        Without votes or scores, no item is a better choice than the next.
        """
        return self.aim.checks_all or not (self.rule.depth or self.bands)

    @cached_property
    def cost(self) -> float:
        """Returns the votes that a draw is expected to get."""
        return votes_per_item(self.bands, self.expected) if self.bands else moments(self.rule, self.expected).votes

    @cached_property
    def sparseness(self) -> float:
        """Returns the draws for each one that gets votes, if any does."""
        return 1 / (sum(band.size * chance_at(band.chance) for band in self.bands if band.rule.depth) or 1)


@dataclass(frozen=True)
class Progress:
    """Holds all that a method may know. It comes from items admitted earlier, which keeps the interval valid."""

    budget: int
    spent: int = 0
    # This is None while more items may come. It and `admitted` are in draws, those that are passed over included.
    items_left: int | None = None
    states: States = field(default_factory=dict)
    phases: tuple[Phase, ...] = ()
    means: dict[int, Mean] = field(default_factory=dict)
    # What the previous window showed.
    prior: Population | None = None
    admitted: int = 0
    # Requests that were skipped or expired.
    missed: int = 0
    # The latest votes seem far from independent draws.
    misfit: bool = False
    # The counted items.
    tally: Tally = field(default_factory=dict)
    check_budget: int = 0
    checks: int = 0
    # With scores, these are each band's share of the queue and whether that is exact, its walks, and what earlier
    # windows showed.
    sizes: tuple[float, ...] = ()
    whole_pool: bool = False
    band_states: BandStates = field(default_factory=dict)
    holdings: Holdings | None = None
    # This is given where an item that is drawn again costs nothing.
    repeats: Repeats | None = None
    cap: int | None = None
    # For a decision by checks, these are the threshold that the bets are aimed at, what has been learned of the votes,
    # and how many checks may be open at once.
    deciding: float | None = None
    forecaster: Forecaster | None = None
    at_once: float = 0.0
    # Where the labels are spread, these are what the deck is made of, and the segments that need no more of them.
    mix: Mix | None = None
    decided: tuple[int, ...] = ()

    def draws_for(self, new: float) -> float:
        """Returns the draws in all by the time that this many more new items have been drawn."""
        return self.admitted + (self.repeats.draws_for(self.admitted, new) if self.repeats else new)
