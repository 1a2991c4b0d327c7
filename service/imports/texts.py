"""Ids and other text, kept as the file shows them."""

import re
import unicodedata

from service.imports.dates import from_serial
from service.imports.table import BadCell, NumericCell, quote, to_half_width

_SHORTENED = re.compile(r"\d[.,]\d+E\+\d\d")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+0+[0-2]")
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|([0#])|([-/ ()+])|\[[^\]]*\]|_.|(.)')
_LOST_DIGITS = "a spreadsheet has rounded this long number: format the column as text and enter it again"


def read_text(cell: str | NumericCell) -> str:
    """The text that the cell shows. Raises `BadCell` for a long number that a spreadsheet has rounded."""
    if isinstance(cell, str):
        if _SHORTENED.fullmatch(cell):
            raise BadCell(f"{quote(cell)}: {_LOST_DIGITS}")
        return unicodedata.normalize("NFC", cell)
    if cell.date_system:
        return from_serial(cell.value, cell.date_system).isoformat()
    if abs(cell.value) >= 1e15:
        raise BadCell(_LOST_DIGITS)
    digits = f"{cell.value:.15g}"
    return _as_formatted(digits, cell.format) if digits.isdigit() and "0" in cell.format else digits


def read_code(cell: str | NumericCell) -> str:
    """The cell's text without its number format: numpy's 1.000e+00 is "1"."""
    if isinstance(cell, str) and _SCIENTIFIC.fullmatch(cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return to_half_width(read_text(cell._replace(format="General") if isinstance(cell, NumericCell) else cell))


def _as_formatted(digits: str, number_format: str) -> str:
    """The digits as a format such as 000000 or "P-"0000 shows them."""
    pieces = _FORMAT_PIECE.findall(number_format.partition(";")[0])
    placeholders = sum(bool(placeholder) for _, _, placeholder, _, _ in pieces)
    if not placeholders or any(other for *_, other in pieces):
        return digits
    shown = ""
    for quoted, escaped, placeholder, sign, _ in reversed(pieces):
        if placeholder:
            placeholders -= 1
            digits, taken = (digits[:-1], digits[-1:]) if placeholders else ("", digits)
            shown = (taken or placeholder.strip("#")) + shown
        else:
            shown = quoted + escaped + sign + shown
    return shown.strip()
