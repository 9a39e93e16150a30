"""What the share is a share of. Each target is a `Target` in a file of its own, and one line here."""

from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase
from streamest.study.targets.crowd import Crowd
from streamest.study.targets.expert import Expert
from streamest.study.targets.panel import Panel
from streamest.study.targets.scored import ScoredCrowd, ScoredPanel
from streamest.study.targets.several import SeveralExpert, SeveralPanel
from streamest.study.targets.target import Target

TARGETS: dict[str, type[Target]] = {
    "crowd": Crowd,
    "panel": Panel,
    "expert": Expert,
}


# The expert's share needs no other form: there a score only feeds the forecast.
_SCORED: dict[str, type[Target]] = TARGETS | {"crowd": ScoredCrowd, "panel": ScoredPanel}
_SEVERAL: dict[str, type[Target]] = {"panel": SeveralPanel, "expert": SeveralExpert}


def target_of(settings: Settings, phases: list[Phase]) -> Target:
    table = _SEVERAL if settings.choices.several else _SCORED if settings.scored else TARGETS
    return table[settings.target](settings, phases)
