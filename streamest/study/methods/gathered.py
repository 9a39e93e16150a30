"""The methods of an observer with windows, whose votes are all in before it counts. Each takes all that it can use."""

from streamest.rules.majority import majority_rule
from streamest.rules.table import Rule
from streamest.study.methods.checked import WithGivenVotes
from streamest.study.methods.multiclass import MulticlassChecks, ScoredMulticlass
from streamest.study.methods.panel import PanelVotes
from streamest.study.methods.scored import ScoredChecks
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Progress


class GatheredPanel(PanelVotes):
    def _next_rule(self, settings: Settings, progress: Progress) -> Rule:
        """A pipeline may well stop once the majority is decided."""
        return majority_rule(settings.overlap, True)


class GatheredScored(WithGivenVotes, ScoredChecks):
    pass


class GatheredMulticlass(WithGivenVotes, MulticlassChecks):
    pass


class GatheredScoredMulticlass(WithGivenVotes, ScoredMulticlass):
    pass
