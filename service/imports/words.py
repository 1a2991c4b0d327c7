"""Matches headings by their words, however these are ordered, joined and spelt."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

MAX_HEADING_CHARACTERS = 200  # the rest of a heading is not looked at

_STOP_WORDS = frozenset({"a", "and", "at", "for", "has", "in", "is", "of", "on", "or", "the", "this", "was"})
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_MAX_COMPOUND_LENGTH, _MAX_COMPOUND_PARTS = 30, 4  # these bound the time to split a word


@dataclass(frozen=True)
class HeadingPattern:
    """The headings that have a word from each of `needs`, and no others but those in `also`."""

    needs: tuple[frozenset[str], ...]
    also: frozenset[str] | None
    """None allows any. Such a loose match counts only if the cells below it are of the right kind."""
    never: frozenset[str] = frozenset()

    def match(self, found: frozenset[str]) -> bool:
        """Whether a heading with these words fits the pattern."""
        if not all(found & group for group in self.needs) or found & self.never:
            return False
        return self.also is None or not found.difference(_STOP_WORDS, self.also, *self.needs)

    @property
    def vocabulary(self) -> frozenset[str]:
        return self.never.union(_STOP_WORDS, self.also or (), *self.needs)


def only(*needs: str, also: str = "") -> HeadingPattern:
    """A pattern for headings with a word from each of `needs`, and no others but `also`. Spaces separate words."""
    return HeadingPattern(tuple(frozenset(group.split()) for group in needs), frozenset(also.split()))


def containing(*needs: str, never: str = "") -> HeadingPattern:
    """A pattern for headings with a word from each of `needs`, and none of `never`."""
    return HeadingPattern(tuple(frozenset(group.split()) for group in needs), None, frozenset(never.split()))


def normalize(heading: str) -> str:
    """The heading without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading[:MAX_HEADING_CHARACTERS]).casefold()))


def strip_remark(heading: str) -> str:
    """The heading without a final remark in brackets: "time " for "time (hours)"."""
    return _REMARK.sub("", heading[:MAX_HEADING_CHARACTERS])


def words_in(heading: str, vocabulary: Collection[str] = ()) -> frozenset[str]:
    """The heading's words, in lower case and without accents. BIRTHDATE is two if the vocabulary has both."""
    letters = unicodedata.normalize("NFKD", heading[:MAX_HEADING_CHARACTERS].replace("#", " no "))
    text = _CAMEL_CASE.sub(" ", "".join(each for each in letters if not unicodedata.combining(each))).casefold()
    return frozenset(part for word in _WORD.findall(text) for part in _split_compound(word, vocabulary) or [word])


def has_word(heading: str, words: str) -> bool:
    """Whether the heading has any of the space-separated `words`."""
    wanted = frozenset(words.split())
    return bool(words_in(heading, wanted | _STOP_WORDS | {"time", "date", "flag"}) & wanted)


def _split_compound(word: str, vocabulary: Collection[str], max_parts: int = _MAX_COMPOUND_PARTS) -> list[str]:
    """The known words that make up a compound word, or an empty list."""
    if word in vocabulary:
        return [word]
    if max_parts > 1 and len(word) <= _MAX_COMPOUND_LENGTH:
        for length in range(len(word) - 2, 1, -1):
            if word[:length] in vocabulary and (rest := _split_compound(word[length:], vocabulary, max_parts - 1)):
                return [word[:length], *rest]
    return []
