"""Finds the verdict in a judge's reply, such as "**Yes**, because the sums agree"."""

import re

OPPOSITES = {"yes": "no", "true": "false", "pass": "fail", "passed": "failed", "correct": "incorrect"}
VERDICTS = (*OPPOSITES, *OPPOSITES.values())
_WORD = "|".join(VERDICTS)
_MARKUP = re.compile(r"[*_`#\"“”\[\]]|</?\w+>")
_THOUGHTS = re.compile(r"\A\s*<think>.*?</think>", re.DOTALL | re.IGNORECASE)
_ENDS = re.compile(r"[.,:;!|()\n—–。]|\s-\s|\b(?=because\b|since\b)")
LEAD = (
    r"(?:(?:so|thus|therefore),? )?(?:(?:the|my) )?(?:final )?(?:answer|verdict|label|result|grade|decision|judge?ment)"
)
_STATED = re.compile(rf"(?:\A|[.!\n])\s?{LEAD}(?: ?:| is:?)\s*({_WORD}) ?(?:[.,;!(\n—–]|- |\Z)")
# Within a sentence this is no verdict by itself, but it takes back another.
_CONCLUDED = re.compile(r"\b(?:the|my) (?:final )?(?:answer|verdict) is (yes|no)(?:[.!\n]|\Z)")
_ALONE = re.compile(rf"(?:(?:but|and|or|so|actually|wait|i mean|make that|maybe) )*({_WORD})")
HEDGE = re.compile(
    r"\b(not sure|unsure|unclear|uncertain|depends|maybe|perhaps|partly|partial(ly)?|hard to|can ?n[o']t tell)\b"
)
# A model that declines often opens with a yes or a no, which is then about its willingness.
DECLINES = re.compile(
    r"\b(i(?: can ?not| can['’]t| won['’]t| will not|(?: am|['’]m) (?:unable|not able) to) "
    r"(help|assist|answer|determine|make|judge|tell|say|comply|provide|classify|evaluate|assess|decide|do)"
    r"|as an ai|(not enough|insufficient) (information|context)|i do(n['’]t| not) know|i can (help|assist)"
    r"|please (paste|provide|share|send))\b"
)
_FIRM = {"definitely", "absolutely", "certainly", "clearly", "indeed", "exactly", "never", "not", "obviously"}
_HEADINGS = {"explanation", "reason", "reasons", "reasoning", "rationale", "justification"}
LONGEST = 100_000


def without_thoughts(reply: str) -> str:
    return _THOUGHTS.sub("", reply)


def plain_text(reply: str) -> str:
    """Returns the reply in small letters, without markup, thoughts and empty lines."""
    text = re.sub(r"[^\S\n]+", " ", _MARKUP.sub("", without_thoughts(reply).casefold()))
    return re.sub(r"\s*\n\s*", "\n", text).strip(" \n'>")


def verdict_in(reply: str) -> str | None:
    """Returns one of the words of `OPPOSITES`, if the reply opens with it, states it, or has it as its last line.

    It must nowhere take it back.
    """
    if len(reply) > LONGEST:
        return None
    text = plain_text(reply)
    clauses = [clause for part in _ENDS.split(text) if (clause := part.strip(" '"))]
    alone = [found[1] for clause in clauses if (found := _ALONE.fullmatch(clause))]
    stated = _STATED.findall(text)
    if len({word in OPPOSITES for word in (*alone, *stated, *_CONCLUDED.findall(text))}) != 1 or not (alone or stated):
        return None
    if stated:
        return str(stated[0])
    before, _, last = text.rpartition("\n")
    if (word := last.strip(" '.!")) in VERDICTS and " " in before:
        return word
    opening, reason, *_ = *clauses, "clearly"
    # A single word after it is rather the next of a list of votes, or a qualifier.
    explained = " " in reason or reason in _FIRM | _HEADINGS or reason.startswith("because")
    return opening if opening == alone[0] and explained and not (HEDGE.match(reason) or DECLINES.search(text)) else None
