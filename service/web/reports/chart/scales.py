"""An axis's range, and round ticks for it in any unit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from service.web.reports import words
from service.web.reports.chart.parts import Axis

_DAY_STEPS = (1, 2, 7, 14)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12_000, 24_000, 60_000)
_LAST_DAY = date.max.toordinal()


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, value: float) -> float:
        """The value's place along the axis, from 0 to 1. Values far outside are clamped, so that clipping works."""
        return min(max((value - self.low) / (self.high - self.low), -20.0), 20.0)

    def holds(self, value: float) -> bool:
        """Whether the value lies within the axis."""
        return -1e-9 <= self.share(value) <= 1 + 1e-9


def scale_for(axis: Axis, values: Iterable[float], max_ticks: int, rounded: bool = False) -> Scale:
    """The axis's range and ticks for these values. With `rounded`, an end that fits the data moves out to a tick."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low = min(finite) if axis.low is None else axis.low
    high = max(finite) if axis.high is None else axis.high
    if high - low <= max(1e-13 * abs(low), 1e-290):
        margin = 1.0 if axis.kind in ("date", "whole") or abs(low) < 1e-280 else abs(low) / 10
        low, high = (low - margin if axis.low is None and low else low), low + margin
    if axis.names:
        return Scale(low, high, dict(list(axis.names.items())[:: math.ceil(len(axis.names) / (max_ticks + 1))]))
    if axis.kind == "date":
        return Scale(low, high, _dates(max(math.ceil(low), 1), min(math.floor(high), _LAST_DAY), max_ticks))
    step = _round_step((high - low) / max_ticks, 1 if axis.kind == "whole" else 0)
    first, last = float(Decimal(low) / step), float(Decimal(high) / step)
    if rounded and axis.low is None:
        low = float((first := math.floor(first + 1e-9)) * step)
    if rounded and axis.high is None:
        high = float((last := math.ceil(last - 1e-9)) * step)
    ticks = [index * step for index in range(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)]
    return Scale(low, high, dict(zip(map(float, ticks), _labels(ticks, axis.kind == "share"), strict=True)))


def _round_step(min_step: float, floor: int) -> Decimal:
    exponent = math.floor(math.log10(min_step))
    steps = (Decimal(lead).scaleb(exponent) for lead in (1, 2, 5, 10))
    return max(next(step for step in steps if step >= min_step * (1 - 1e-9)), Decimal(floor)).normalize()


def _labels(ticks: list[Decimal], as_percent: bool) -> list[str]:
    """All in one notation."""
    if as_percent:
        return [text + "%" for text in _labels([tick.scaleb(2) for tick in ticks], False)]
    plain = [f"{tick:,f}".replace("-", "−") if tick else "0" for tick in ticks]
    short = [words.scientific(tick) if tick else "0" for tick in ticks]
    longest, shortest = (max(map(len, texts), default=0) for texts in (plain, short))
    return short if longest > 7 and shortest < longest else plain


def _dates(first: int, last: int, max_ticks: int) -> dict[float, str]:
    for step in _DAY_STEPS:
        if last - first <= step * max_ticks:
            days = (date.fromordinal(each) for each in range(first, last + 1) if (each - 1) % step == 0)
            return {each.toordinal(): words.day(each) for each in days}
    step = next((step for step in _MONTH_STEPS if last - first <= 30.44 * step * max_ticks), _MONTH_STEPS[-1])
    months = range(12 * date.fromordinal(first).year, 12 * date.fromordinal(last).year + 12)
    starts = (date(each // 12, each % 12 + 1, 1) for each in months if each % step == 0)
    return {
        each.toordinal(): str(each.year) if step >= 12 else f"{words.month(each)} {each.year}"
        for each in starts
        if first <= each.toordinal() <= last
    }
