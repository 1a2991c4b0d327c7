"""Whether a unit failed, from a column of flags, words or codes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.core.refusal import Refusal
from schemas.fields import Schema, fault
from service.imports.layouts.vocabulary import FAILURE
from service.imports.table import Cell, Column, RowError, Table, listed, narrow, quote
from service.imports.words import has_word, less_remark, only, words_in

MAX_CODES = 100

YES = frozenset({"1", "true", "yes", "y", "t", "wahr", "ja", "vrai", "oui"})
NO = frozenset({"0", "false", "no", "n", "f", "falsch", "nein", "faux", "non"})

_FAILED = frozenset({*FAILURE.split(), "f", "event", "broken", "broke"})
_CENSORED = "censored censor censoring cens cnsr censure suspended suspension suspensions susp zensiert"
_SURVIVING = "sound alive living survived surviving survivor running working operating ok"
_SOUND = frozenset({*_CENSORED.split(), *_SURVIVING.split(), "s", "c", "in service", "no event", "no failure"})
_SOUND |= {
    "active",
    "operational",
    "not failed",
    "right censored",
    "right-censored",
    "still running",
    "still sound",
    "still in service",
}
_UNSETTLED = "cens censor censoring censure"  # written by some for the censored, and by others for the rest
_FLAG = "flag indicator ind status state code observed occurred y n f s yes no still right not un non 0 1"
_WHOLE = re.compile(r"([+-]?\d+)(?:[.,]0*)?")
_NUMBERED = re.compile(r"^\d ?[:=-] ?")  # as in "1:DECEASED"
_TICKS = frozenset("x✓✔")
_LEGEND = re.compile(r"\b(\w+)\s*[=:]\s*([^\W\d_]+(?: [^\W\d_]{2,})?)")
_LEGEND_AFTER = re.compile(r"([^\W\d_]+) ?\((\d)\)")
_NEGATED = re.compile(r"no[ _]?(?:failure|event|death)(?!s)", re.IGNORECASE)
_EXAMPLE = '"codes": {"failed": ["2"], "sound": ["1"]}'


def event_column(required: bool) -> Column:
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
    return Column("event", "code", required, headings, may_be_empty=True, is_told_by=_are_events)


def _are_events(cells: Sequence[Cell]) -> bool:
    """A result of "OK" or "failed" is left out: it is an inspection's, and the failure came before it."""
    seen = {code_of(str(cell)) for cell in cells} - {""}
    return seen <= (_FAILED | _SOUND) - {"ok", "sound", "working", "f"} and bool(seen & _FAILED and seen & _SOUND)


@lru_cache(maxsize=1024)
def code_of(text: str) -> str:
    """The same for texts that differ in case, spacing or a decimal ending of zeros."""
    spaced = " ".join(narrow(text).casefold().split())
    return whole[1] if (whole := _WHOLE.fullmatch(spaced)) else spaced


def _as_code(value: object) -> object:
    is_plain = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return code_of(str(value)) if is_plain else value


CodeList = Annotated[
    list[Annotated[str, Field(strict=True, max_length=200), BeforeValidator(_as_code)]], Field(max_length=MAX_CODES)
]


class Codes(Schema):
    """The texts in the column of events, in any case; "" is an empty cell."""

    failed: CodeList = Field(default_factory=list)
    """Those that mean it failed."""
    sound: CodeList = Field(default_factory=list)
    """Those that mean it was still sound."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if both := sorted(set(self.failed) & set(self.sound)):
            raise fault(f"{quote(both[0])} is in both lists: keep it in one", "sound")
        return self


def failures(table: Table, codes: Codes | None) -> dict[int, bool]:
    """Whether it failed, by row. A row whose code is not known is left out, and added to the table's errors."""
    heading = table.headings["event"]
    unreadable = {error.row for error in table.errors if error.column in ("event", None)}
    cells = {row.number: str(row.values.get("event", "")) for row in table.all_rows if row.number not in unreadable}
    seen = Counter(map(code_of, cells.values()))
    stated = dict.fromkeys(codes.failed, True) | dict.fromkeys(codes.sound, False) if codes else _legend(heading)
    # Beside codes that are stated, a 0 or a letter that is not could mean anything.
    known = _in_words(code for code in seen if len(code) > 1) | stated if stated else _customary(table, set(seen))
    unknown = [code for code in seen if code and code not in known]
    if any(map(_WHOLE.fullmatch, unknown)) or 2 * sum(seen[code] for code in unknown) > seen.total():
        counts = ' If they are numbers of units, map "inspected" or "suspended" in "columns".' * (len(unknown) > 2)
        raise Refusal(
            "/codes",
            f"{quote(heading)} holds {listed(sorted(seen))}, and {listed(unknown)} may mean failed or still sound: "
            f"list every code, as {_EXAMPLE}.{counts}".removesuffix("."),
        )
    for number, text in cells.items():
        if code_of(text) not in known:
            what = f"{quote(text)} is not known" if text else "this cell is empty"
            table.errors.append(
                RowError(number, "event", f'{what}: write it as in the other rows, or add it to "codes"')
            )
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
    """As in "status (1=censored, 2=dead)" or "Failed (1) / Suspended (0)". One flag gives the other."""
    said = {code_of(code): words.casefold() for code, words in _LEGEND.findall(heading)}
    said |= {code: word.casefold() for word, code in _LEGEND_AFTER.findall(heading)} if heading.count("(") > 1 else {}
    meanings = _in_words(said.values())
    legend = {code: meanings[words] for code, words in said.items() if words in meanings}
    for code, other in (("0", "1"), ("1", "0")):
        if said.keys() == legend.keys() == {code}:
            return legend | {other: not legend[code]}
    return legend


def _customary(table: Table, seen: set[str]) -> dict[str, bool]:
    """Words mean what they say. A flag means what its heading says."""
    heading = table.headings["event"]
    is_boolean = "t" in seen  # otherwise F is a failure
    flags = {code: code in YES for code in seen & (YES | NO) if code != "f" or is_boolean}
    name = less_remark(heading)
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
    if flags and marks_sound and has_word(name, _UNSETTLED) and not has_word(name, "censored"):
        table.remarks.append(
            f"1 under {quote(heading)} was read as censored, that is, still sound. Some files mean the opposite: if "
            'this one does, add "codes": {"failed": ["1"], "sound": ["0"]}.'
        )
    return _in_words(seen) | {code: is_set != marks_sound for code, is_set in flags.items()}
