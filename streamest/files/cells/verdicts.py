"""Finds the verdict in a judge's reply, such as "**Yes**, because the sums agree"."""

import re

OPPOSITES = {"yes": "no", "true": "false", "pass": "fail", "passed": "failed", "correct": "incorrect"}
VERDICTS = (*OPPOSITES, *OPPOSITES.values())
_WORD = "|".join(VERDICTS)
_MARKUP = re.compile(r"[*_`#\"“”\[\]]|</?\w+>")
_THOUGHTS = re.compile(r"\A\s*<think>.*?</think>", re.DOTALL)
_ENDS = re.compile(r"[.,:;!|()\n—–。]|\s-\s|\b(?=because\b|since\b)")
_LEAD = r"(?:(?:the|my) )?(?:final )?(?:answer|verdict|label|result|grade|decision|judge?ment)"
_STATED = re.compile(rf"(?:\A|[.!\n])\s?{_LEAD}(?: ?:| is:?)\s*({_WORD}) ?(?:[.,;!(\n—–]|- |\Z)")
_ALONE = re.compile(rf"(?:(?:but|and|or|so|actually|wait|i mean|make that|maybe) )*({_WORD})")
_HEDGE = re.compile(
    r"\b(not sure|unsure|unclear|uncertain|depends|maybe|perhaps|partly|partial(ly)?|hard to|can ?n[o']t tell)\b"
)
_FIRM = {"definitely", "absolutely", "certainly", "clearly", "indeed", "exactly", "never", "not", "obviously"}
_LONGEST = 100_000


def verdict_in(reply: str) -> str | None:
    """One of the words of `OPPOSITES`, if the reply opens with it or states it, and nowhere takes it back."""
    if len(reply) > _LONGEST:
        return None
    text = re.sub(r"[^\S\n]+", " ", _MARKUP.sub("", _THOUGHTS.sub("", reply.casefold())))
    text = re.sub(r"\s*\n\s*", "\n", text).strip(" \n'>")
    clauses = [clause for part in _ENDS.split(text) if (clause := part.strip(" '"))]
    alone = [found[1] for clause in clauses if (found := _ALONE.fullmatch(clause))]
    stated = _STATED.findall(text)
    if len({word in OPPOSITES for word in (*alone, *stated)}) != 1:
        return None
    if stated:
        return str(stated[0])
    opening, reason, *_ = *clauses, "clearly"
    # A single word after it is rather the next of a list of votes, or a qualifier.
    explained = (" " in reason or reason in _FIRM or reason.startswith("because")) and not _HEDGE.match(reason)
    return opening if opening == alone[0] and explained else None
