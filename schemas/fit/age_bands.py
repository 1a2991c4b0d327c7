"""Age bands as statistical offices label them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from schemas.fields import fault

_NUMBER = r"(\d{1,15}(?:\.\d+)?)"
_WORDS = re.compile(r"aged?s?|years?|yrs?|old\b|jahren?|\by_?|\s")
_CLOSED = re.compile(rf"\[?{_NUMBER}(?:[-–—−]|to|bis)(<|under|unter)?{_NUMBER}")
_BRACKETED = re.compile(rf"\[{_NUMBER}[,;]{_NUMBER}[)\[]")
_OPEN = re.compile(
    rf"(?:>=|≥|ge){_NUMBER}|{_NUMBER}(?:\+|plus|(?:and|or|&|und)(?:over|older|above|up|more|mehr|älter))"
)
_BELOW = re.compile(rf"(?:<|under|unter|lessthan|lt){_NUMBER}")


@dataclass(frozen=True)
class AgeBand:
    start: float
    end: float | None = None  # as written: None if the label gives none, and infinite if it is open
    may_be_inclusive: bool = False  # whether "50-54" could mean up to the 55th birthday


def parse_band(label: str, end: float | None, index: int) -> AgeBand:
    """The band that an `age` label and any `age_to` describe. A refusal points at bands[index]."""
    text = _WORDS.sub("", label.casefold())
    if re.fullmatch(_NUMBER, text):
        return AgeBand(float(text), end, end is not None)
    if end is not None:
        raise fault('"age" is not one number, so it gives the end itself: remove this', "bands", index, "age_to")
    if match := _CLOSED.fullmatch(text):
        return AgeBand(float(match[1]), float(match[3]), not match[2])
    if match := _BRACKETED.fullmatch(text):
        return AgeBand(float(match[1]), float(match[2]))
    if match := _OPEN.fullmatch(text):
        return AgeBand(float(match[1] or match[2]), math.inf)
    if match := _BELOW.fullmatch(text):
        return AgeBand(0.0, float(match[1]))
    detail = 'this is not an age band: write one such as "50-54", "85+", "<1" or 50, and leave out totals'
    raise fault(detail, "bands", index, "age")


def edges(bands: Sequence[AgeBand], indexes: Sequence[int]) -> list[float]:
    """Where each of the sorted bands begins, and where the last ends. Neighbours show whether ends are inclusive."""
    extra = 1.0
    for band, following, index in zip(bands, bands[1:], indexes[1:], strict=False):
        gap = 0.0 if band.end is None else following.start - band.end
        if following.start == band.start or gap < 0:
            detail = "this band overlaps another: give each age once, for one population"
            raise fault(detail, "bands", index, "age")
        if gap not in (0, 1 if band.may_be_inclusive else 0):
            raise fault(f"the band before this one ends at {band.end:g}: add the ages between", "bands", index, "age")
        if band.may_be_inclusive:
            extra = gap
    starts, last = [band.start for band in bands], bands[-1]
    if last.end is None:
        return [*starts, 2 * starts[-1] - starts[-2] if len(starts) > 1 else math.inf]
    end = last.end + extra * last.may_be_inclusive
    if end <= last.start or last.end < last.start:
        raise fault("this band ends before it begins: correct it", "bands", indexes[-1], "age")
    return [*starts, end]
