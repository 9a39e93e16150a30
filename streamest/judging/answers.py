"""What a call of `measure` has paid for, as plain data."""

from typing import Any

from streamest.store.outcomes import outcomes
from streamest.store.studies import StoredStudy
from streamest.study.setup.choices import Choices
from streamest.study.setup.vocabulary import EXPIRED
from streamest.study.state.walks import unmarked

Answers = list[dict[str, Any]]


async def answers_of(stored: StoredStudy, choices: Choices) -> Answers:
    """A row for each sampled item, in the sample's order, and for each later draw of one that got an answer."""
    return [
        {
            "item": int(unmarked(row.item)),
            "votes": [choices.as_given(letter) for letter in row.answers if letter != EXPIRED],
            "verdict": choices.as_given(row.verdict[-1]) if row.verdict else None,
            # With weights, that of its being drawn would belong to it.
            "chance": None if row.by_weight else row.check_chance,
        }
        async for row in await outcomes(stored)
        if not row.drawn_before or row.answers or row.verdict
    ]
