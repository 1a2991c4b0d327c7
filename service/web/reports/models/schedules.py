"""A schedule in words, as a table, and drawn beneath the hazard."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core import SAME_TIME
from engine.distributions import Distribution
from schemas.schedules import Schedule
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line, Timeline
from service.web.reports.document import MAX_ROWS, ReportTable, TableRow, truncation_note

OVERHANG = 1.04  # an axis runs this far past the last mark, to keep it off the edge

_MAX_NAMED = 5  # inspections, in one sentence
_MAX_DRAWN = 2_000  # repeats, which is more than a chart has pixels
_SAMPLES = 240  # points of a hazard curve
_NEARLY_ALL = 0.999  # the share of events that a chart with no horizon covers
# A chart of an endless schedule shows at least the first few inspections, and stops before they run together.
_MIN_SHOWN, _MAX_SHOWN, _MAX_REPEATS_SHOWN = 4, 60, 40


def times_within(policy: Schedule, start: float, end: float) -> list[float]:
    """The ages of the inspections up to `end`, for drawing: repeats too dense to be told apart are thinned out."""
    listed, gap = policy.times, policy.then_every
    times = [time for time in listed if time <= end * (1 + SAME_TIME)]
    if gap is None:
        return times
    last = listed[-1] if listed else start
    repeats = math.floor(max(end * (1 + SAME_TIME) - last, 0) / gap)
    return times + [last + gap * index for index in range(1, repeats + 1, repeats // _MAX_DRAWN + 1)]


def advice(policy: Schedule, start: float, horizon: float, noun: str = "age") -> str:
    """The schedule as an instruction, with no capital and no full stop."""
    times, gap = list(policy.times), policy.then_every
    if gap is not None and (times[-1] if times else start) + gap > horizon * (1 + SAME_TIME):
        gap = None
    digits = words.digits_to_distinguish(
        times[:_MAX_NAMED] if not times or times[0] == start else [start, *times[:_MAX_NAMED]], 3
    )
    shown = [words.precise(time, digits) for time in times]
    until = "" if horizon == math.inf else f" up to {noun} {words.exact(horizon)}"
    if not times:
        if gap is None:
            return "make no inspection"
        return f"inspect {_every(gap)}, first at {noun} {words.precise(start + gap)}{until and ',' + until}"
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
    return f"at intervals of {words.precise(gap)}"


def table(policy: Schedule, start: float, noun: str = "Age") -> list[ReportTable]:
    """A table of the listed times and their gaps, or none for fewer than two."""
    times, gap = policy.times[:MAX_ROWS], policy.then_every
    if len(times) < 2:
        return []
    digits = words.digits_to_distinguish(times)
    rows = [
        TableRow(f"{index + 1}", [words.precise(time, digits), words.precise(time - before)])
        for index, (before, time) in enumerate(zip([start, *times], times, strict=False))
    ]
    note = truncation_note(len(times), len(policy.times), "inspections")
    note += "" if gap is None else f"After these, inspect at intervals of {words.precise(gap)}."
    return [ReportTable("The schedule", ["No.", noun, "Wait before it"], rows, note)]


def hazard_chart(
    event: Distribution, what: str, start: float, end: float, timelines: Sequence[Timeline], remark: str
) -> Chart:
    """The hazard of the event called `what`, from `start` to `end`. If it has no hazard, its cumulative chance."""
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
        return Chart(f"Inspections and the chance of {what}", f"{caption} {remark}", x, y, [line], timelines)
    y = Axis(f"Hazard of {what}, per unit time", low=0)
    caption = f"The curve is the hazard: the rate of {what} at each age, among those still free of it."
    usual = float(np.quantile(even, 0.95))
    if not np.isfinite(hazards[[0, -1]]).all() and 0 < 2 * usual < even.max():
        y, caption = replace(y, high=2 * usual), caption + " It rises beyond the top of the chart."
    line = Line("", ages.tolist(), hazards.tolist(), "context", shaded=True)
    return Chart(f"Inspections and the hazard of {what}", f"{caption} {remark}", x, y, [line], timelines)


def tail_age(event: Distribution, start: float) -> float:
    """The age by which the event has come to nearly all those for whom it still lies ahead."""
    now, never = event.log_survival_at(start), event.log_survival_at(math.inf)
    level = -float(np.logaddexp(now + math.log1p(-_NEARLY_ALL), never + math.log(_NEARLY_ALL)))
    age = event.time_at(level) if 0 < level < math.inf else start
    return age if start < age < math.inf else start


def chart_end(event: Distribution, start: float, horizon: float, policy: Schedule) -> float:
    """The last age to draw: the horizon, or else far enough to show the first inspections and nearly every event."""
    if horizon < math.inf:
        return horizon
    times, gap = policy.times, policy.then_every or 0.0
    early = [
        *times,
        *((times[-1] if times else start) + gap * index for index in range(1, _MAX_REPEATS_SHOWN + 1) if gap),
    ]
    over = tail_age(event, start)
    over = min(over, early[min(len(early), _MAX_SHOWN) - 1]) if gap else over
    reach = max([over, *(early[:_MIN_SHOWN] if gap else times)])
    return start + OVERHANG * (reach - start) if reach > start else 2 * start or 1.0
