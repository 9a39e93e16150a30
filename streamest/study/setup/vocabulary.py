"""The words that an answer may be, and the letter that stands for each in a walk's record."""

from collections.abc import Mapping
from enum import Enum
from unicodedata import normalize

# One letter per request in a walk's record. Other labels than yes and no have the letters of `choices`.
YES, NO, SKIP, EXPIRED = "y", "n", "s", "x"
MISSED = SKIP + EXPIRED
WORDS = {SKIP: "skip", EXPIRED: "give-up"}


def folded(word: str) -> str:
    """Returns the word in a form in which letter case and spacing make no difference."""
    return " ".join(normalize("NFC", word.casefold()).split())


class Vocabulary:
    """The words that an answer may be."""

    def __init__(self, words: Mapping[str, str], others: Mapping[str, str], listed: str) -> None:
        """`words` are by letter. `others` give the letters of further spellings, and `listed` names all for people."""
        self.words, self.listed = WORDS | dict(words), listed
        self._letters = dict(others) | {folded(word): letter for letter, word in self.words.items()}
        self.exact = {word.encode(): letter for word, letter in self._letters.items()}
        self.exact |= {word.encode(): letter for letter, word in self.words.items()}

    def letter_of(self, answer: object) -> str | None:
        """Returns an answer's letter, or None if it has none.

        The answer None is a skip. True and False, also NumPy's, and numbers spell themselves.
        """
        return self._letters.get(folded(self.text_of(answer)))

    def text_of(self, answer: object) -> str:
        """Returns an answer as text. An enum's member goes by its name if that is an answer, as YES may be 0."""
        return name if (name := name_of(answer)) and folded(name) in self._letters else spelled(answer)


def name_of(answer: object) -> str:
    """Returns the name of an enum's member, and nothing for any other answer."""
    return (answer.name or "") if isinstance(answer, Enum) else ""


def spelled(answer: object) -> str:
    return WORDS[SKIP] if answer is None else str(answer.value if isinstance(answer, Enum) else answer)


YES_OR_NO = Vocabulary(
    {YES: "yes", NO: "no"},
    dict.fromkeys(("y", "true", "1"), YES) | dict.fromkeys(("n", "false", "0"), NO),
    "yes/no, y/n, true/false, 1/0",
)
