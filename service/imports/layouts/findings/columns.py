"""The columns that hold grades and levels, in a file of events or in the roster's own."""

import re
from collections.abc import Sequence
from dataclasses import replace

from service.imports.layouts.events import Codes, code_of
from service.imports.layouts.findings.scales import GRADED, MEASURED, Scales, models_of
from service.imports.layouts.findings.units import is_length, unit_key
from service.imports.layouts.layout import PartialBody
from service.imports.table import Cell, Column, NumericCell
from service.imports.words import HeadingPattern, has_word, normalize, only

NAMES = ("finding", "grade", "level")
UNIT = "level_unit"
READ_WORDS = "measured graded examined screened seen taken messdatum"

_LAST = "last latest"
_TAKEN = f"{_LAST} measured observed actual found current inspection test"
_ANY = "reading value measurement measured messwert wert"
_GRADES = "grade grading stage rating category score condition zustand"
_LEVELS = "level thickness diameter depth size width length wear loss wanddicke dicke durchmesser"
_FINDINGS = "finding findings befund result outcome ergebnis"
_LENGTHS = "mm cm m um µm μm inch inches mil mils"
_COMPOUND_UNIT = re.compile(r"[a-zμ]{1,5}/[a-z]{1,3}|%|ppm|[km]?pa|m?bar|psi|mmhg|[mk]?g|°[cf]")
_NOT_FOUND = "nominal design original initial required allowable limit tmin previous"


def _column(name: str, *aliases: str | HeadingPattern) -> Column:
    return Column(name, "code", aliases=aliases, never=_NOT_FOUND, may_be_empty=True, is_extra=True, is_raw=True)


def finding_columns(plan: PartialBody, codes: Codes, is_log: bool, beside_log: bool = False) -> list[Column]:
    """Those of `NAMES` that the body's models need.

    A list of subjects has columns such as "Value" and "Diameter" that are no findings, so it takes fewer headings.
    Beside a log it takes only those that say "last".
    """
    models, scales = models_of(plan), Scales(plan, codes)
    known = {*map(code_of, scales.states), *(label for labels in codes.states.values() for label in labels)}

    def heading(words: str, also: str = "") -> HeadingPattern:
        return only(*[_LAST] * beside_log, words, also=f"{_TAKEN} {also}")

    def is_something_else(text: str, header: Sequence[str], below: Sequence[Cell]) -> bool:
        if beside_log and normalize(text) in NAMES[1:]:
            return True
        is_vague = normalize(text) in ("state", "category", "condition")
        return is_vague and known.isdisjoint(code_of(_text(cell)) for cell in below)

    sizes, anything = f"wall remaining {_LENGTHS} {_ANY}", _ANY if is_log else "reading"
    grades: list[str | HeadingPattern]
    grades = [heading(_GRADES if is_log else "grade grading", "state code condition")]
    grades += [*["state"] * (not beside_log), heading("state condition")]
    # "Minimum thickness" may be the limit, and "Diameter" beside "Reading" the pipe's own.
    levels = [
        only(f"{_LAST} measured", f"{_LEVELS} {_ANY}", also=f"{_TAKEN} {sizes} min minimum max maximum"),
        heading("reading", f"{sizes} {_LEVELS}"),
        heading(_LEVELS if is_log else "level thickness wanddicke", sizes),
        heading(anything, sizes),
    ]
    columns = [] if is_log else [_column("finding", heading(_FINDINGS))]
    if GRADED in models:
        columns.append(_column("grade", *grades, *[heading(f"{anything} level")] * (MEASURED not in models)))
    if MEASURED in models:
        columns.append(_column("level", *levels))
    return [replace(each, rules_out=is_something_else) for each in columns]


def may_hold_findings(heading: str) -> bool:
    """Whether the heading has a word for a finding, a grade or a level."""
    return has_word(heading, f"{_FINDINGS} {_GRADES} {_LEVELS} reading") and not has_word(heading, _NOT_FOUND)


def _holds_no_units(text: str, header: Sequence[str], below: Sequence[Cell]) -> bool:
    """ "Unit" may head the subjects, or a part of the plant."""
    units = [unit_key(_text(cell)) for cell in below]
    is_vague = normalize(text) in ("unit", "units", "einheit")
    return is_vague and not any(is_length(unit) or _COMPOUND_UNIT.fullmatch(unit) for unit in units)


UNIT_COLUMN = Column(
    UNIT,
    "text",
    aliases=("UoM", "unit of measure", "unit of measurement", "Maßeinheit", "unit", "units", "Einheit"),
    rules_out=_holds_no_units,
    is_extra=True,
)
"""The unit of each row's level."""


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell.value:.15g}" if isinstance(cell, NumericCell) else ""
