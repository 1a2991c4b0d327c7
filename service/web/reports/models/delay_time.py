"""The cost rate, and the metric of a target, against the inspection interval."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.models import delay_time as engine
from engine.models.delay_time.panels import panels_of
from schemas.models.delay_time import (
    DelayTimeMetrics,
    DelayTimeOptimizeRequest,
    DelayTimePolicy,
    DelayTimeProblem,
    DelayTimeSearch,
)
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.document import ReportTable
from service.web.reports.models.base import ModelReport, role_at
from service.web.reports.models.curves import MAX_POINTS, sample_curve

_MAX_MARKED = 3  # the answer and two baselines: the fourth style is the curve's own
_SPAN = 3  # times the answer, on either axis
_MAX_SPAN = 10  # times the answer, to take in a baseline or the limit
_HEADROOM = 1.3  # above the highest value that is marked
_QUANTITIES = {
    "cost_rate": "cost per unit time",
    "failure_rate": "failures per unit time",
    "detection_probability": "share of defects found",
    "inspection_rate": "inspections per unit time",
}


class DelayTimeReport(ModelReport[DelayTimeProblem, DelayTimePolicy, DelayTimeMetrics]):
    title = "Inspection for defects that keep arising"
    baselines: ClassVar = {
        "unconstrained": ("Without the target", "without the target"),
        "none": ("No inspection", "with no inspection"),
        "half_delay": ("Half the mean delay", "when inspecting at half the mean delay"),
    }

    def advice(self, policy: DelayTimePolicy) -> str:
        if policy.interval is None:
            return "make no inspection, and mend each failure"
        advice = f"inspect at intervals of {words.precise(policy.interval)}"
        if self.request.onset is not None:
            return f"{advice}, counted from each renewal"
        return advice + " of running time" * bool(self.request.inspection_time)

    def charts(self) -> list[Chart]:
        target = self._search.target
        names = ["cost_rate"] * bool(self.request.costs) + [target.metric if target else "failure_rate"]
        return [self._chart(name) for name in dict.fromkeys(names)]

    def tables(self) -> list[ReportTable]:
        return []  # the advice holds the whole policy

    @property
    def _search(self) -> DelayTimeSearch:
        return self.request.search if isinstance(self.request, DelayTimeOptimizeRequest) else DelayTimeSearch()

    @cached_property
    def _curve(self) -> dict[float, engine.Metrics]:
        """The metrics by interval, in order."""
        problem, chosen, found = self.request.to_engine(), self.answer.policy.interval, {}
        end = _SPAN * (chosen or panels_of(problem.delay).edge_at(0.8) or 1.0)  # a defect may never fail
        marked = [each.policy.interval for each in self.alternatives[:_MAX_MARKED]] + [self._search.max_interval]
        near = [each for each in marked if each and each <= end * _MAX_SPAN / _SPAN]
        end = max([end, *(_HEADROOM * each for each in near)])

        def loss(interval: float) -> float:
            found[interval] = engine.evaluate(problem, engine.Policy(interval))
            return found[interval].loss

        spread = end * np.linspace(0, 1, MAX_POINTS - len(near) + 1)[1:] ** 1.5  # the cost is steepest near 0
        sample_curve(loss, [*near[:1], *sorted([*near[1:], *spread.tolist()])])
        return dict(sorted(found.items()))

    def _chart(self, name: str) -> Chart:
        quantity, target, longest = _QUANTITIES[name], self._search.target, self._search.max_interval
        xs, ys = list(self._curve), [getattr(each, name) for each in self._curve.values()]
        end = xs[-1] if xs else self.answer.policy.interval or 1.0  # every interval may have been refused
        shown = [each for each in self.alternatives[:_MAX_MARKED] if (each.policy.interval or 0) <= end]
        ours, limit = getattr(self.answer.metrics, name), target.limit if target and target.metric == name else None
        highest = max(getattr(each.metrics, name) for each in shown)
        ceiling = _HEADROOM * max(min(highest, _SPAN * ours), ours, min(ys, default=ours))
        if name in ("failure_rate", "detection_probability"):  # these are bounded as the interval shrinks
            ceiling = 1.0 if metrics.is_share(name) else _HEADROOM * max([*ys, ours])

        layers: list[Layer] = [Line("At each interval", xs, ys, "context")] if xs else []
        for index, each in enumerate(shown):
            interval, value = each.policy.interval, getattr(each.metrics, name)
            if value > ceiling or any(each.policy == earlier.policy for earlier in shown[:index]):
                continue
            if interval is not None:
                layers.append(Points(f"{each.label}: {words.precise(interval)}", [interval], [value], role_at(index)))
            elif name == "cost_rate" or index == 0:
                layers.append(Line(each.label + ": never" * (index == 0), [0, end], [value] * 2, role_at(index)))
        if limit is not None and 0 <= limit <= ceiling:
            layers.append(Line(f"Target: {metrics.formatted(name, limit)}", [0, end], [limit] * 2))
        elif longest is not None and longest <= end:
            layers.append(Line(f"Longest allowed: {words.precise(longest)}", [longest] * 2, [0, ceiling]))

        caption = f"The curve shows the {quantity} in the long run, at each interval"
        caption += ": the flatter it is, the less the choice matters." if name == "cost_rate" else "."
        y = Axis(words.capitalized(quantity), "share" if metrics.is_share(name) else "number", 0, ceiling or None)
        title = f"{words.capitalized(quantity.removesuffix(' per unit time'))} against the inspection interval"
        return Chart(title, caption, Axis("Inspection interval", low=0), y, layers)
