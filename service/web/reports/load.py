"""The charts of a roster's load by week."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

from schemas.planning.calendars import WEEKDAYS, open_dates
from schemas.planning.rosters.requests import Capacity, RosterRequest
from service.web.reports import words
from service.web.reports.chart import Axis, Bars, Chart, Layer, Line

_MIN_WEEKS, _WEEKS_AS_BARS = 8, 105  # in the first chart: up to two years
_MAX_STEPS = 1_200  # in the chart that runs to the end
_MAX_CAPACITY_RATIO = 3  # to the busiest week: a line any higher would flatten the bars


def charts(request: RosterRequest, load: Mapping[date, float], in_places: bool) -> list[Chart]:
    """`load` counts each day's visits or, with `in_places`, sums their durations."""
    monday = request.as_of.toordinal() - request.as_of.weekday()  # weeks are numbered from this one
    by_week: dict[int, float] = defaultdict(float)
    for day, count in load.items():
        if day >= request.as_of:
            by_week[(day.toordinal() - monday) // 7] += count
    fewest = _MIN_WEEKS if request.until is None else min(_MIN_WEEKS, (request.until.toordinal() - monday) // 7 + 1)
    weeks = max(max(by_week, default=0) + 1, fewest)
    first = min(by_week) if by_week and min(by_week) >= _WEEKS_AS_BARS // 2 else 0
    near = range(first, min(weeks, first + _WEEKS_AS_BARS))
    edges = range(monday + 7 * near.start, monday + 7 * near.stop + 1, 7)
    loads, counted = [by_week[week] for week in near], "Places taken" if in_places else "Visits"
    layers: list[Layer] = [Bars(counted, [edge + 3.5 for edge in edges[:-1]], loads, width=5)]
    caption = _caption(request, in_places)
    if request.capacity:
        places = _weekly_places(request, request.capacity, edges)
        if 0 < max(places) <= _MAX_CAPACITY_RATIO * max(loads):
            layers.append(Line.steps("Capacity", edges, places, "baseline"))
            caption += " The line sums the capacity of the week's open days."
    x, y = (
        Axis("Date", "date", edges[0], edges[-1]),
        Axis(f"{counted} in the week", "number" if in_places else "whole", 0),
    )
    if near.stop == weeks:
        return [Chart("The load per week", caption, x, y, layers)]
    stride = weeks // _MAX_STEPS + 1
    peaks = [max(by_week[week + offset] for offset in range(stride)) for week in range(0, weeks, stride)]
    whole = Line.steps("", [monday + 7 * stride * step for step in range(len(peaks) + 1)], peaks, shaded=True)
    whole_caption = "Every visit that the plans list." + f" Each step is the busiest of {stride} weeks." * (stride > 1)
    return [
        Chart("The load per week, for the first two years", caption, x, y, layers),
        Chart("The load per week, to the end", whole_caption, Axis("Date", "date"), y, [whole]),
    ]


def _caption(request: RosterRequest, in_places: bool) -> str:
    what = "sums the durations of" if in_places else "counts"
    caption = f"Each bar {what} the visits that the plans list from one Monday to Sunday."
    if request.until:
        caption += f" After {words.day(request.until)}, only visits that were already agreed are listed."
    models = {each.model for each in request.all_classes.values()}
    if models & {"hidden-failure", "screening"}:
        caption += " A subject needs no more of them once a fault is found, so the real load will be lower."
    if models & {"replacement", "condition"}:
        caption += " What follows a repair or a replacement is not counted."
    return caption


def _weekly_places(request: RosterRequest, capacity: Capacity, edges: range) -> list[float]:
    """The capacity of the open days from each edge to the next."""
    days = open_dates(request.calendar, request.as_of).days
    places = [0.0] * (len(edges) - 1)
    for ordinal in days[days.searchsorted(edges[0]) : days.searchsorted(edges[-1])].tolist():
        day = date.fromordinal(ordinal)
        usual = capacity.weekdays.get(WEEKDAYS[day.weekday()], capacity.per_day)
        places[(ordinal - edges[0]) // 7] += capacity.dates.get(day, usual)
    return places
