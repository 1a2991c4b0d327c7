"""Numbers, dates and lists as a person would write them."""

import math
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise

DIGITS = 4
_MAX_DIGITS = 15
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def number(value: float, digits: int = DIGITS) -> str:
    """To `digits` significant digits, but a whole part of ordinary size is never rounded."""
    if not math.isfinite(value):
        return "infinite"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return scientific(Decimal(f"{value:.{digits}g}"))
    rounded = round(value) if abs(value) >= 10**digits else f"{value:.{digits}g}"
    return f"{Decimal(rounded):,f}".replace("-", "−")


def setting(value: float, digits: int = DIGITS) -> str:
    """A number to act on. A short one is kept whole: it lies on a grid or a jump, and rounding could step over it."""
    is_short = math.isclose(float(f"{value:.7g}"), value, rel_tol=1e-12)
    return number(value, max(digits, 7) if is_short else digits)


def exact(value: float) -> str:
    return number(value, 12)


def scientific(value: Decimal) -> str:
    exponent = value.adjusted()
    return f"{value.scaleb(-exponent).normalize():f}×10{str(exponent).translate(_RAISED)}".replace("-", "−")


def percent(share: float, digits: int = 3) -> str:
    """Only a certainty reads 100%."""
    while digits < 9 and share < 1 - 1e-11 and number(100 * share, digits) == "100":
        digits += 1
    return number(100 * share, digits) + "%"


def digits_apart(values: Sequence[float], least: int = DIGITS) -> int:
    """Enough digits to tell neighbours apart, and to show the gap between them to a tenth."""
    gaps = [abs(b - a) / max(abs(a), abs(b)) for a, b in pairwise(values) if not math.isclose(a, b, rel_tol=1e-10)]
    return min(max(least, math.ceil(-math.log10(min(gaps, default=1.0))) + 2), _MAX_DIGITS)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def some(parts: Sequence[str], most: int) -> str:
    more = f" … ({len(parts):,} in all)" if len(parts) > most else ""
    return ", ".join(parts[:most]) + more


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def label(name: str) -> str:
    """Of one of our own fields."""
    return capital(name.replace("_", " "))


def month(when: date) -> str:
    """In English, as the rest of the report is, whatever the locale."""
    return _MONTHS[when.month - 1]


def day(when: date | str) -> str:
    when = date.fromisoformat(when) if isinstance(when, str) else when
    return f"{when.day} {month(when)} {when.year}"


def printable(text: str) -> str:
    """XML forbids control characters, and direction marks in one user's text would reorder ours."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else " " if each.isspace() else "\ufffd" for each in text)
