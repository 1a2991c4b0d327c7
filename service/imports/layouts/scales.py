"""Reads the scale of a column, such as per 100,000, from a heading, a title or a footnote."""

import re
import unicodedata

_NAMED = {
    "hundred thousand": 1e5,
    "ten thousand": 1e4,
    "thousand": 1e3,
    "million": 1e6,
    "hundred": 1e2,
    "lakh": 1e5,
    "mille": 1e3,
    "mil": 1e3,
    "cent": 1e2,
    "tausend": 1e3,
}
_SUFFIXES = {"k": 1e3, "m": 1e6, "thousand": 1e3, "million": 1e6}
_AMOUNT = (
    r"(?:(?:10 ?(?:\^|\*\*) ?|1(?:\.0)?e)[+−-]?(?P<power>0?\d)"
    r"|(?P<digits>\d{1,3}(?:[,.' ]\d{3}){1,3}|\d{1,9})(?: ?(?P<suffix>k|m|thousand|million)(?![a-z]))?"
    rf"|(?:one |a )?(?P<name>{'|'.join(_NAMED)})s?(?![a-z]))(?!\d)"
)
_PER = re.compile(rf"(?:per|pro|je|pour|por|out of|/) ?{_AMOUNT}")
_ANYWHERE = re.compile(rf"(?<![\d.,]){_AMOUNT}")
_PERCENT = re.compile(r"(?<![\d ])(?<!\d) ?%|[a-z)] %|percent|\bpct\b")
_THOUSANDS = re.compile(r"(?<![\d,.])(?<!\d )['’]?000s?\b")
_SIGNS = {"%": 1e2, "‰": 1e3, "ppm": 1e6, "fpmh": 1e6}
_SIGN = re.compile(rf"(?:^|[(\[]|\bin )({'|'.join(_SIGNS)})(?:[)\],]|$)")
_UNKNOWN = re.compile(
    r"\bfits?\b|\b1 in\b|\bper (?!(?:person|capita|year|annum|month|week|day|hour|unit|patient|woman|man|head))"
)
_SUPERSCRIPT = re.compile("(?<=10)(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])")


def scale_stated(text: str) -> float | None:
    """The scale in "per 100,000" and the like, or None. A slash needs a power of ten, since titles hold dates."""
    for match in _PER.finditer(_normalize(text)):
        if (amount := _amount(match)) > 1 and (_is_round(amount) or match[0].startswith("per")):
            return amount
    return _SIGNS[sign[1]] if (sign := _SIGN.search(_normalize(text))) else None


def scale_in_heading(heading: str) -> float | None:
    """The scale in a heading, or None. It may also stand alone, as in "1000 qx", "rate_100k", "(%)" or "('000)"."""
    text = _normalize(heading)
    bare = (amount for match in _ANYWHERE.finditer(text) if _is_round(amount := _amount(match)))
    signs = 1e2 if _PERCENT.search(text) else 1e3 if "‰" in text or _THOUSANDS.search(text) else None
    signs = signs or (1e6 if re.search(r"\b(?:ppm|fpmh)\b", text) else None)
    return scale_stated(heading) or signs or next(bare, None)


def suggests_scale(heading: str) -> bool:
    """Whether the heading suggests a scale, even one that cannot be read, such as "FIT" or "1 in"."""
    return bool(_UNKNOWN.search(_normalize(heading)))


def _normalize(text: str) -> str:
    """R's read.csv writes "per 100,000" as per.100.000."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub("^", text)).casefold().replace("_", " ")
    return " ".join(re.sub(r"(?<=[a-z])\.|\.(?=[a-z])", " ", text).split())


def _amount(match: re.Match[str]) -> float:
    if match["power"]:
        return float(10 ** int(match["power"]))
    if match["name"]:
        return _NAMED[match["name"]]
    return float(re.sub(r"\D", "", match["digits"])) * _SUFFIXES.get(match["suffix"], 1)


def _is_round(amount: float) -> bool:
    return bool(re.fullmatch("100+", f"{amount:.0f}"))
