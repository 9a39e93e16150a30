"""What a judge may return, and the vote that comes of it."""

from dataclasses import dataclass
from enum import Enum
from math import exp, log
from numbers import Real
from typing import Any, NamedTuple

from streamest.errors import InvalidInput
from streamest.files.cells.replies import answer_in
from streamest.files.cells.verdicts import OPPOSITES, VERDICTS
from streamest.store.claims import Request
from streamest.study import events
from streamest.study.setup.vocabulary import MISSED, NO, SKIP, YES, YES_OR_NO, Vocabulary, name_of


@dataclass(frozen=True)
class Vote:
    """An answer with the judge's confidence: any number that is higher for a likelier yes. It needs no calibration."""

    answer: Any
    score: float | None = None


class Token(NamedTuple):
    text: str
    # The likeliest texts in its place, each with the log of its chance.
    rivals: list[tuple[str, float]]


@dataclass(frozen=True)
class Reply:
    """What the built-in judge's model has said. If that has no clear answer, it is a skip."""

    text: str
    tokens: tuple[Token, ...] = ()
    # Whether the model ran out of tokens. It may have been going anywhere, unless it began with its answer.
    cut: bool = False

    def letter(self, words: Vocabulary) -> str:
        letter = answer_in(self.text, words)
        if self.cut and letter != answer_in(self.text.strip().partition("\n")[0], words):
            return SKIP
        return SKIP if letter is None or letter in MISSED else letter

    def log_odds(self, letter: str) -> float | None:
        """Returns those of yes over no, at the word that gives this answer. If several do, the last is surest."""
        token = next((each for each in reversed(self.tokens) if _side_of(each.text) == letter), None)
        if token is None or not token.rivals:
            return None
        yes, no = (sum(exp(chance) for text, chance in token.rivals if _side_of(text) == side) for side in (YES, NO))
        # An answer that is not among the rivals is less likely than any of them.
        least = max(exp(min(chance for _, chance in token.rivals)), 1e-30)
        return log(yes or least) - log(no or least)


class Cast(NamedTuple):
    """A vote as it is written, with any further fields."""

    vote: events.Vote
    details: tuple[str, ...] = ()


def _side_of(token: str) -> str | None:
    word = token.strip(" \n\"'*.:").casefold()
    return None if word not in VERDICTS else YES if word in OPPOSITES else NO


def as_said(answer: object, words: Vocabulary) -> object:
    """Gives what an enum's member says. Its name comes first, also if that is a verdict such as PASS."""
    if words is YES_OR_NO and (name := name_of(answer).casefold()) in VERDICTS:
        return name in OPPOSITES
    return words.text_of(answer) if isinstance(answer, Enum) else answer


def score_fields(score: Any) -> tuple[str, ...]:
    """A score that is no number is not worth losing a vote for."""
    try:
        return () if score is None else ("vote_score", repr(float(score)))
    except (TypeError, ValueError, OverflowError):
        return ()


def cast_of(request: Request, answer: object, voter: str, words: Vocabulary) -> Cast:
    score = None
    if isinstance(answer, Vote):
        answer, score = answer.answer, answer.score
    if isinstance(answer, Reply):
        letter = answer.letter(words)
        score = answer.log_odds(letter) if words is YES_OR_NO and score is None else score
        answer = words.words[letter]
    answer = as_said(answer, words)
    if answer is not None and not isinstance(answer, bool) and not words.letter_of(answer):
        answer = words.words[found] if (found := answer_in(answer, words)) else answer
    try:
        return Cast(events.checked_vote(request.item, answer, request.request, voter, words), score_fields(score))
    except InvalidInput as error:
        if isinstance(answer, Real) and 0 < float(answer) < 1:
            cure = (
                "A probability is never rounded: give it as score=, beside an expert, or return whether it is high, "
                "alone or as streamest.Vote(is_high, probability)."
            )
            raise InvalidInput(f"{error} {cure}") from None
        raise
