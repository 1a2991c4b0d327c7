"""A schedule in words, as a table, and drawn beneath the hazard that it answers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.core.schedule import SAME_TIME
from engine.distributions import Distribution
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line, Row
from service.web.reports.document import MAX_ROWS, Entry, Table, first_of

_MAX_NAMED = 5
_MAX_DRAWN = 2_000
_SAMPLES = 240
_NEARLY_ALL = 0.999


def times_within(policy: dict[str, Any], start: float, end: float) -> list[float]:
    """To be drawn: repeats too dense to be told apart are thinned out."""
    listed, gap = policy["times"], policy.get("then_every")
    times = [time for time in listed if time <= end * (1 + SAME_TIME)]
    if gap is None:
        return times
    last = listed[-1] if listed else start
    repeats = math.floor(max(end * (1 + SAME_TIME) - last, 0) / gap)
    return times + [last + gap * index for index in range(1, repeats + 1, repeats // _MAX_DRAWN + 1)]


def advice(policy: dict[str, Any], start: float, horizon: float, noun: str = "age") -> str:
    times, gap = list(policy["times"]), policy.get("then_every")
    if gap is not None and (times[-1] if times else start) + gap > horizon * (1 + SAME_TIME):
        gap = None
    digits = words.digits_apart(
        times[:_MAX_NAMED] if not times or times[0] == start else [start, *times[:_MAX_NAMED]], 3
    )
    shown = [words.setting(time, digits) for time in times]
    until = "" if horizon == math.inf else f" up to {noun} {words.exact(horizon)}"
    if not times:
        if gap is None:
            return "make no inspection"
        return f"inspect {_every(gap)}, first at {noun} {words.setting(start + gap)}{until and ',' + until}"
    gaps = np.diff(times)
    is_even = gaps.size > 0 and gaps[0] > 0 and bool(np.allclose(gaps, gaps[0], rtol=1e-6, atol=0))
    if gap is not None and (not gaps.size or (is_even and math.isclose(gap, gaps[0], rel_tol=1e-6))):
        return f"inspect at {noun} {shown[0]} and then {_every(gap)}{until}"
    onward = "" if gap is None else f", then {_every(gap)}{until}"
    if is_even and len(times) > 2:
        return f"inspect {len(times):,} times, {_every(gaps[0])} from {noun} {shown[0]} to {shown[-1]}{onward}"
    if len(times) <= _MAX_NAMED:
        listed = f"once, at {noun}" if len(times) == 1 and not onward else f"at {noun}{'s' * (len(times) > 1)}"
        return f"inspect {listed} {words.joined(shown)}{onward}"
    if gap is not None and horizon == math.inf:
        return f"inspect at {noun}s {words.joined(shown[:3])}, and go on as listed below"
    return f"inspect {len(times):,} times, first at {noun}s {words.joined(shown[:3])} and last at {shown[-1]}{onward}"


def _every(gap: float) -> str:
    return f"at intervals of {words.setting(gap)}"


def table(policy: dict[str, Any], start: float, noun: str = "Age") -> list[Table]:
    times, gap = policy["times"][:MAX_ROWS], policy.get("then_every")
    if len(times) < 2:
        return []
    digits = words.digits_apart(times)
    entries = [
        Entry(f"{index + 1}", [words.setting(time, digits), words.setting(time - before)])
        for index, (before, time) in enumerate(zip([start, *times], times, strict=False))
    ]
    note = first_of(len(times), len(policy["times"]), "inspections")
    note += "" if gap is None else f"After these, inspect at intervals of {words.setting(gap)}."
    return [Table("The schedule", ["No.", noun, "Wait before it"], entries, note)]


def hazard_chart(event: Distribution, what: str, start: float, end: float, rows: Sequence[Row]) -> Chart:
    """`what` names the event. One that can come at a fixed moment has no hazard to draw, so its chance is drawn."""
    knots = np.array([knot for knot in event.knots if start < knot < end][: 2 * _SAMPLES])
    ages = np.unique(np.concatenate((np.linspace(start, end, _SAMPLES), knots, np.nextafter(knots, 0))))
    x = Axis("Age", low=start, high=end)
    hazards = event.hazard(ages)
    even = event.hazard(np.linspace(start, end, _SAMPLES))
    even = even[np.isfinite(even)]
    if event.atoms or not even.any():
        line = Line("", ages.tolist(), event.cdf(ages).tolist(), "context", shaded=True)
        caption = f"The curve is the chance of {what} by each age, counted from age 0."
        y = Axis(f"Chance of {what} by this age", "share", 0)
        return Chart(f"Inspections and the chance of {what}", caption, x, y, [line], rows)
    y = Axis(f"Hazard of {what}, per unit time", low=0)
    caption = f"The curve is the hazard: the rate of {what} at each age, among those still free of it."
    usual = float(np.quantile(even, 0.95))
    if not np.isfinite(hazards[[0, -1]]).all() and 0 < 2 * usual < even.max():
        y, caption = replace(y, high=2 * usual), caption + " It rises beyond the top of the chart."
    line = Line("", ages.tolist(), hazards.tolist(), "context", shaded=True)
    return Chart(f"Inspections and the hazard of {what}", caption, x, y, [line], rows)


def nearly_over(event: Distribution, start: float) -> float:
    """The age by which the event has come to nearly all those for whom it still lies ahead."""
    now, never = event.log_survival_at(start), event.log_survival_at(math.inf)
    level = -float(np.logaddexp(now + math.log1p(-_NEARLY_ALL), never + math.log(_NEARLY_ALL)))
    age = event.time_at(level) if 0 < level < math.inf else start
    return age if start < age < math.inf else start


def drawn_until(event: Distribution, start: float, horizon: float, policy: dict[str, Any], is_long: bool) -> float:
    """The horizon or, without one, far enough to show the first inspections and nearly every event.

    A programme that `is_long` lists inspections far into the tail, and those are left out.
    """
    if horizon < math.inf:
        return horizon
    times, gap = policy["times"], policy.get("then_every") or 0.0
    early = [*times, *((times[-1] if times else start) + gap * index for index in range(1, 41) if gap)]
    over = nearly_over(event, start)
    over = min(over, early[min(len(early), 60) - 1]) if gap else over
    reach = max([over, *(early[:4] if is_long else times or early[:4])])
    return start + 1.04 * (reach - start) if reach > start else 2 * start or 1.0
