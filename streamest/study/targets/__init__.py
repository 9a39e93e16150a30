"""What the share is a share of. Each target is a `Target` in a file of its own, and one line here."""

from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase
from streamest.study.targets.crowd import Crowd
from streamest.study.targets.expert import Expert
from streamest.study.targets.multiclass import MulticlassExpert, MulticlassPanel
from streamest.study.targets.panel import Panel
from streamest.study.targets.scored import ScoredCrowd, ScoredPanel
from streamest.study.targets.target import Target

TARGETS: dict[str, type[Target]] = {
    "crowd": Crowd,
    "panel": Panel,
    "expert": Expert,
}


# The expert's share needs no other form: there a score only feeds the forecast.
_SCORED: dict[str, type[Target]] = TARGETS | {"crowd": ScoredCrowd, "panel": ScoredPanel}
_MULTICLASS: dict[str, type[Target]] = {"panel": MulticlassPanel, "expert": MulticlassExpert}


def target_of(settings: Settings, phases: list[Phase]) -> Target:
    if settings.choices.multiclass:
        return _MULTICLASS[settings.target](settings, phases)
    table = _SCORED if settings.scored else TARGETS
    return table[settings.target](settings, phases)
