"""Numbers, dates and lists as a person would write them."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import Any

DIGITS = 4
_MAX_DIGITS = 15
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ACRONYMS = ("pfd", "sil")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def number(value: float, digits: int = DIGITS) -> str:
    """The value to `digits` significant digits. A whole part of ordinary size is never rounded."""
    if not math.isfinite(value):
        return "infinite"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return scientific(Decimal(f"{value:.{digits}g}"))
    rounded = round(value) if abs(value) >= 10**digits else f"{value:.{digits}g}"
    return f"{Decimal(rounded):,f}".replace("-", "−")


def precise(value: float, digits: int = DIGITS) -> str:
    """A number to act on. One of up to 7 digits is not rounded: it may lie on a grid or at a discontinuity."""
    is_short = math.isclose(float(f"{value:.7g}"), value, rel_tol=1e-12)
    return number(value, max(digits, 7) if is_short else digits)


def exact(value: float) -> str:
    """The value to 12 digits, as it was typed."""
    return number(value, 12)


def scientific(value: Decimal) -> str:
    """The value as in 2.5×10⁻⁷."""
    exponent = value.adjusted()
    return f"{value.scaleb(-exponent).normalize():f}×10{str(exponent).translate(_RAISED)}".replace("-", "−")


def percent(share: float, digits: int = 3) -> str:
    """A share of 1 as a percentage. Only a certainty reads 100%."""
    while digits < 9 and share < 1 - 1e-11 and number(100 * share, digits) == "100":
        digits += 1
    return number(100 * share, digits) + "%"


def digits_to_distinguish(values: Sequence[float], min_digits: int = DIGITS) -> int:
    """Enough digits to tell neighbours apart, and to show the gap between them to a tenth."""
    gaps = [abs(b - a) / max(abs(a), abs(b)) for a, b in pairwise(values) if not math.isclose(a, b, rel_tol=1e-10)]
    return min(max(min_digits, math.ceil(-math.log10(min(gaps, default=1.0))) + 2), _MAX_DIGITS)


def counted(count: int, noun: str) -> str:
    """The count with its noun, as in "1 visit" or "1,200 visits"."""
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def joined(parts: Sequence[str]) -> str:
    """The parts as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def abridged(values: Sequence[Any], as_text: Callable[[Any], str], max_values: int, separator: str = ", ") -> str:
    """The first values as text, and the count of all if some are left out."""
    more = f" … ({len(values):,} in all)" if len(values) > max_values else ""
    return separator.join(map(as_text, values[:max_values])) + more


def capitalized(text: str) -> str:
    """The text with its first letter in upper case, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def label(name: str) -> str:
    """A field's name as a heading."""
    return capitalized(" ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_")))


def month(when: date) -> str:
    """The month's short name, in English whatever the locale."""
    return _MONTHS[when.month - 1]


def day(when: date) -> str:
    """The date as in "2 Jan 2030"."""
    return f"{when.day} {month(when)} {when.year}"


def printable(text: str) -> str:
    """The text without control characters, which XML forbids, or direction marks, which would reorder ours."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else " " if each.isspace() else "\ufffd" for each in text)
