"""Which visit of a new plan is which of the previous one."""

from bisect import bisect_right
from collections.abc import Sequence


def match(previous: Sequence[int], days: Sequence[int], until: int) -> dict[int, int]:
    """The index in `previous` for each index in `days` that has one. Both are rising.

    Equal days match first. Between those, visits match in order. What is left of `previous` matches what is left of the
    days up to `until`.
    """
    place_of = {day: place for place, day in enumerate(previous)}
    found = {index: place_of[day] for index, day in enumerate(days) if day in place_of}
    kept, taken = [days[index] for index in found], set(found.values())
    between: dict[int, list[int]] = {}
    for place in reversed(range(len(previous))):
        if place not in taken:
            between.setdefault(bisect_right(kept, previous[place]), []).append(place)
    for index, day in enumerate(days):
        if index not in found and (places := between.get(bisect_right(kept, day))):
            found[index] = places.pop()
    left = sorted(place for places in between.values() for place in places)
    unmatched = [index for index, day in enumerate(days) if index not in found and day <= until]
    return found | dict(zip(unmatched, left, strict=False))


def count_listed(previous: Sequence[int], days: Sequence[int], until: int) -> int:
    """How many of the days are listed: those up to `until`, and on to the last that is a visit of `previous`."""
    within = bisect_right(days, until)
    return within if within == len(days) else max(within, 1 + max(match(previous, days, until), default=-1))
