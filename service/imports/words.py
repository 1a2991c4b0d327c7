"""What a heading means, told by its words, however they are ordered, joined and spelt."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

MAX_HEADING_CHARACTERS = 200  # the rest of a heading is not looked at

_FILLERS = frozenset({"a", "and", "at", "for", "has", "in", "is", "of", "on", "or", "the", "this", "was"})
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_LONGEST_COMPOUND = 30


@dataclass(frozen=True)
class Words:
    """The headings that have a word from each of `needs`, and no others but those in `also`."""

    needs: tuple[frozenset[str], ...]
    also: frozenset[str] | None
    """None allows any. Such a loose match counts only if the cells below it are of the right kind."""
    never: frozenset[str] = frozenset()

    def match(self, found: frozenset[str]) -> bool:
        if not all(found & group for group in self.needs) or found & self.never:
            return False
        return self.also is None or not found.difference(_FILLERS, self.also, *self.needs)

    @property
    def vocabulary(self) -> frozenset[str]:
        return self.never.union(_FILLERS, self.also or (), *self.needs)


def only(*needs: str, also: str = "") -> Words:
    """Each argument lists alternatives, parted by spaces."""
    return Words(tuple(frozenset(group.split()) for group in needs), frozenset(also.split()))


def containing(*needs: str, never: str = "") -> Words:
    return Words(tuple(frozenset(group.split()) for group in needs), None, frozenset(never.split()))


def plain(heading: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading[:MAX_HEADING_CHARACTERS]).casefold()))


def less_remark(heading: str) -> str:
    """Without the (hours) of "time (hours)"."""
    return _REMARK.sub("", heading[:MAX_HEADING_CHARACTERS])


def words_in(heading: str, vocabulary: Collection[str] = ()) -> frozenset[str]:
    """In lower case and without accents. BIRTHDATE is two words if the vocabulary has both."""
    letters = unicodedata.normalize("NFKD", heading[:MAX_HEADING_CHARACTERS].replace("#", " no "))
    text = _HUMPS.sub(" ", "".join(each for each in letters if not unicodedata.combining(each))).casefold()
    return frozenset(part for word in _WORD.findall(text) for part in _parts(word, vocabulary) or [word])


def has_word(heading: str, words: str) -> bool:
    wanted = frozenset(words.split())
    return bool(words_in(heading, wanted | _FILLERS | {"time", "date", "flag"}) & wanted)


def _parts(word: str, vocabulary: Collection[str], most: int = 4) -> list[str]:
    """Empty if it is not made of known words."""
    if word in vocabulary:
        return [word]
    if most > 1 and len(word) <= _LONGEST_COMPOUND:
        for length in range(len(word) - 2, 1, -1):
            if word[:length] in vocabulary and (rest := _parts(word[length:], vocabulary, most - 1)):
                return [word[:length], *rest]
    return []
