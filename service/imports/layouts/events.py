"""Whether a unit failed, from a column of flags, words or codes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.core import Refusal
from schemas.fields import Schema, fault
from service.imports.layouts.vocabulary import FAILURE
from service.imports.options import Name
from service.imports.table import Cell, Column, ImportedTable, quote, quote_list, to_half_width
from service.imports.words import has_word, only, strip_remark, words_in

MAX_CODES = 100

YES = frozenset({"1", "true", "yes", "y", "t", "wahr", "ja", "vrai", "oui"})
NO = frozenset({"0", "false", "no", "n", "f", "falsch", "nein", "faux", "non"})

_FAILED = frozenset({*FAILURE.split(), "f", "event", "broken", "broke"})
_CENSORED = "censored censor censoring cens cnsr censure suspended suspension suspensions susp zensiert"
_SURVIVING = "sound alive living survived surviving survivor running working operating ok"
_STILL = ("still running", "still sound", "still in service", "in service", "active", "operational")
_NOT_FAILED = ("no event", "no failure", "not failed", "right censored", "right-censored")
_SOUND = frozenset({*_CENSORED.split(), *_SURVIVING.split(), "s", "c", *_STILL, *_NOT_FAILED})
_AMBIGUOUS = "cens censor censoring censure"  # under these, some files flag the censored and others the failed
_FLAG = "flag indicator ind status state code observed occurred y n f s yes no still right not un non 0 1"
_WHOLE = re.compile(r"([+-]?\d+)(?:[.,]0*)?")
_NUMBERED = re.compile(r"^\d ?[:=-] ?")  # as in "1:DECEASED"
_TICKS = frozenset("x✓✔")
_LEGEND = re.compile(r"\b(\w+)\s*[=:]\s*([^\W\d_]+(?: [^\W\d_]{2,})?)")
_LEGEND_AFTER = re.compile(r"([^\W\d_]+) ?\((\d)\)")
_NEGATED = re.compile(r"no[ _]?(?:failure|event|death)(?!s)", re.IGNORECASE)
_EXAMPLE = '"codes": {"failed": ["2"], "sound": ["1"]}'


def event_column(required: bool) -> Column:
    """The column that says whether a unit failed."""
    headings = (
        "failed",
        only(f"{_CENSORED} uncensored", also=f"{_FLAG} {FAILURE} event"),
        "status",
        only(f"{FAILURE} event", also=f"{_FLAG} {_SURVIVING} unit os"),
        only("status state fustat fstat outcome stat zustand", also=f"{_FLAG} vital survival os final end unit life"),
        only(_SURVIVING, also=_FLAG),
        "F/S",
        "in service",
        "observed",
        "delta",
        "E",
    )
    return Column("event", "code", required, headings, may_be_empty=True, detect=_are_events)


def _are_events(cells: Sequence[Cell]) -> bool:
    """Whether the cells name both failure and survival. "OK" does not count: it is the result of an inspection."""
    seen = {code_of(str(cell)) for cell in cells} - {""}
    return seen <= (_FAILED | _SOUND) - {"ok", "sound", "working", "f"} and bool(seen & _FAILED and seen & _SOUND)


@lru_cache(maxsize=1024)
def code_of(text: str) -> str:
    """The text in lower case, with single spaces and without a decimal ending of zeros."""
    spaced = " ".join(to_half_width(text).casefold().split())
    return whole[1] if (whole := _WHOLE.fullmatch(spaced)) else spaced


def _as_code(value: object) -> object:
    is_plain = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return code_of(str(value)) if is_plain else value


CodeList = Annotated[
    list[Annotated[str, Field(strict=True, max_length=200), BeforeValidator(_as_code)]], Field(max_length=MAX_CODES)
]


class Codes(Schema):
    """The texts in the column of events or findings, in any case; "" is an empty cell."""

    failed: CodeList = Field(default_factory=list)
    """Those that mean it failed. In `events`: it broke down that day, and was renewed."""
    sound: CodeList = Field(default_factory=list)
    """Without `events`: it was still sound."""
    passed: CodeList = Field(default_factory=list)
    """In `events`: it was inspected and found sound."""
    found_failed: CodeList = Field(default_factory=list)
    """In `events`: it was inspected, found failed, and renewed."""
    renewed: CodeList = Field(default_factory=list)
    """In `events`: it was replaced before it failed."""
    ignored: CodeList = Field(default_factory=list)
    """In `events`: the work was cancelled, missed or of another kind."""
    states: Annotated[dict[Name, CodeList], Field(max_length=MAX_CODES)] = Field(default_factory=dict)
    """For `surveillance`: the file's own labels for each state, as {"mild": ["R1"]}."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        lists = [(name, codes) for name, codes in self if name != "states"]
        for (first, earlier), (second, later) in combinations(lists, 2):
            if both := sorted(set(earlier) & set(later)):
                raise fault(f'{quote(both[0])} is in both lists, this and "{first}": keep it in one', second)
        return self


def read_events(table: ImportedTable, codes: Codes | None) -> dict[int, bool]:
    """Whether the unit failed, by row number. A row with an unknown code is left out and marked as bad."""
    heading = table.headings["event"]
    unreadable = {error.row for error in table.errors if error.column in ("event", None)}
    cells = {row.number: str(row.values.get("event", "")) for row in table.all_rows if row.number not in unreadable}
    seen = Counter(map(code_of, cells.values()))
    stated = dict.fromkeys(codes.failed, True) | dict.fromkeys(codes.sound, False) if codes else _legend(heading)
    if stated:  # beside these, a 0 or a letter that is not stated could mean anything
        known = _in_words(code for code in seen if len(code) > 1) | stated
    else:
        known = _default_meanings(table, set(seen))
    unknown = [code for code in seen if code and code not in known]
    if any(map(_WHOLE.fullmatch, unknown)) or 2 * sum(seen[code] for code in unknown) > seen.total():
        counts = ' If they are numbers of units, map "inspected" or "suspended" in "columns".' * (len(unknown) > 2)
        raise Refusal(
            "/codes",
            f"{quote(heading)} holds {quote_list(sorted(seen))}, and {quote_list(unknown)} may mean failed or "
            f"still sound: list every code, as {_EXAMPLE}.{counts}".removesuffix("."),
        )
    for number, text in cells.items():
        if code_of(text) not in known:
            what = f"{quote(text)} is not known" if text else "this cell is empty"
            table.reject(number, "event", f'{what}: write it as in the other rows, or add it to "codes"')
    spellings = {code_of(text): text if not _WHOLE.fullmatch(text) else code_of(text) for text in cells.values()}
    table.conventions += [
        f"{spellings[code][:40] or 'an empty cell'} means {'failed' if known[code] else 'still sound'}"
        for code in sorted(seen.keys() & known.keys())[:20]
    ]
    return {number: known[code] for number, text in cells.items() if (code := code_of(text)) in known}


def _in_words(codes: Iterable[str]) -> dict[str, bool]:
    words = {code: _NUMBERED.sub("", code) for code in codes}
    return {code: word in _FAILED for code, word in words.items() if word in _FAILED or word in _SOUND}


def _legend(heading: str) -> dict[str, bool]:
    """Whether each code means failed, from "status (1=censored, 2=dead)" or "Failed (1) / Suspended (0)"."""
    said = {code_of(code): words.casefold() for code, words in _LEGEND.findall(heading)}
    said |= {code: word.casefold() for word, code in _LEGEND_AFTER.findall(heading)} if heading.count("(") > 1 else {}
    meanings = _in_words(said.values())
    legend = {code: meanings[words] for code, words in said.items() if words in meanings}
    for code, other in (("0", "1"), ("1", "0")):
        if said.keys() == legend.keys() == {code}:
            return legend | {other: not legend[code]}
    return legend


def _default_meanings(table: ImportedTable, seen: set[str]) -> dict[str, bool]:
    """Whether each code means failed: a word by its meaning, and a flag by its heading."""
    heading = table.headings["event"]
    is_boolean = "t" in seen  # otherwise F is a failure
    flags = {code: code in YES for code in seen & (YES | NO) if code != "f" or is_boolean}
    name = strip_remark(heading)
    names_failure = has_word(name, f"{FAILURE} event uncensored")
    names_sound = has_word(name, f"{_CENSORED} {_SURVIVING} service")
    if (names_failure or names_sound) and seen & _TICKS and seen <= {"", *_TICKS}:
        flags = {code: bool(code) for code in seen}
    if seen == {"f"} and (names_failure or names_sound):
        raise Refusal("/codes", f'"F" under {quote(heading)} may mean failed or false: say which, as {_EXAMPLE}')
    if flags and names_sound and (names_failure or "cens" in words_in(name)):
        raise Refusal(
            "/codes",
            f"under {quote(heading)}, 1 may mark the censored or the failed, as both are usual: say which, "
            'as "codes": {"failed": ["1"], "sound": ["0"]}',
        )
    marks_sound = names_sound != (has_word(name, "not un non") or bool(_NEGATED.match(name)))
    if flags and marks_sound and has_word(name, _AMBIGUOUS) and not has_word(name, "censored"):
        table.warnings.append(
            f"1 under {quote(heading)} was read as censored, that is, still sound. Some files mean the opposite: if "
            'this one does, add "codes": {"failed": ["1"], "sound": ["0"]}.'
        )
    return _in_words(seen) | {code: is_set != marks_sound for code, is_set in flags.items()}
