"""How good the votes are: each item's first one, against the true labels."""

import numpy as np

from streamest.answer.figures import Figure, Quality
from streamest.files.votes.recorded import Votes
from streamest.offline.unequal import Sampled


def quality_of(recorded: Votes, confidence: float) -> Quality:
    """Each is a share of some of the labeled items. With equal chances its interval is the exact one."""
    own, every = Sampled.of(recorded), np.ones(len(recorded.items), bool)
    first = np.unique(recorded.item, return_index=True)[1]
    said, questions = recorded.yes[first], [(recorded.given[first] == recorded.true_places, every, every)]
    if not recorded.choices.questions[0].graded:
        questions += (own.yes, said, said), (said, own.yes, every)
    found = (own.mean(hits.astype(float), rows, among, confidence) for hits, rows, among in questions)
    return Quality(*(Figure(*figures[:3]) for figures in found))
