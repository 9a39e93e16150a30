"""What a call of `measure` has paid for, as plain data."""

from typing import Any

from streamest.store.outcomes import Outcome, outcomes
from streamest.store.studies import StoredStudy
from streamest.study.setup.choices import Choices
from streamest.study.setup.vocabulary import EXPIRED
from streamest.study.state.ledger import Ending
from streamest.study.state.walks import unmarked

Answers = list[dict[str, Any]]


def _row(outcome: Outcome, choices: Choices) -> dict[str, Any]:
    row = {
        "item": int(unmarked(outcome.item)),
        "votes": [choices.as_given(letter) for letter in outcome.answers if letter != EXPIRED],
        "verdict": choices.as_given(outcome.verdict[-1]) if outcome.verdict else None,
        # With weights, that of its being drawn would belong to it.
        "chance": None if outcome.by_weight else outcome.check_chance,
    }
    # A check that a decision withdrew is not missing for any fault of its item.
    if outcome.verdict and row["verdict"] is None and outcome.state != "withdrawn":
        row["skipped"] = True
    if outcome.stop_reason == Ending.DECIDED:
        row["stopped"] = True
    return row


async def answers_of(stored: StoredStudy, choices: Choices) -> Answers:
    """A row for each sampled item, in the sample's order, and for each later draw of one that got an answer."""
    sampled = await outcomes(stored)
    return [_row(each, choices) async for each in sampled if not each.drawn_before or each.answers or each.verdict]
