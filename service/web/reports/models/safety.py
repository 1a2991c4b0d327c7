"""The saw-tooth of a safety function's probability of failure on demand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from engine.core import Floats
from engine.models.safety import Policy, Problem, segments
from engine.models.safety.pfd import chances_at
from engine.models.safety.problem import SIL_LIMITS, sil_of
from schemas.models.safety import SafetyMetrics, SafetyOptimizeRequest, SafetyPolicy, SafetyProblem
from service.web.reports import words
from service.web.reports.chart import Axis, Band, Bars, Chart, Layer, Line, Timeline
from service.web.reports.document import ReportTable, TableRow
from service.web.reports.models.base import ModelReport, role_at

ONLY_THE_PFD = "This is only the PFD part of a SIL verification."

_POINTS = 1_500  # about so many are drawn
_MAX_TEETH = 500  # more would run together, and are drawn as their outline


class SafetyReport(ModelReport[SafetyProblem, SafetyPolicy, SafetyMetrics]):
    title = "Proof tests of a safety function"
    baselines: ClassVar = {"unconstrained": ("Without the target", "without the target")}

    def advice(self, policy: SafetyPolicy) -> str:
        return advice(policy, self.request.mission)

    def summary(self) -> str:
        metrics = self.answer.metrics
        cost = f" Testing costs {words.number(metrics.cost_rate)} per unit time." if metrics.cost_rate else ""
        return f"{verdict(metrics)}{cost} {ONLY_THE_PFD}"

    def charts(self) -> list[Chart]:
        problem, metrics = self.request.to_engine(), self.answer.metrics
        intervals = Policy(self.answer.policy.intervals).in_order(problem)
        times = [np.arange(1, np.ceil(problem.mission / each - 1e-9)) * each for each in intervals]
        xs, ys = saw_tooth(problem, times)
        marks = timelines(dict(zip(problem.tests, times, strict=True)))
        chart = pfd_chart(self.request, metrics, Axis("Time since renewal", low=0, high=problem.mission), xs, ys)
        return [replace(chart, timelines=marks), *([_shares(metrics)] if len(metrics.subsystems) > 1 else [])]

    def tables(self) -> list[ReportTable]:
        return [subsystems_table(self.request, self.answer.metrics)]


def advice(policy: SafetyPolicy, mission: float) -> str:
    """The policy as an instruction, with no capital and no full stop."""
    made = [f"“{name}” every {words.precise(each)}" for name, each in policy.intervals.items() if each < mission]
    others = [f"“{name}”" for name, each in policy.intervals.items() if each >= mission]
    if not made:
        return "make no test before the renewal at the mission's end"
    return f"make the test {words.joined(made)}" + (f", and leave out {words.joined(others)}" if others else "")


def verdict(metrics: SafetyMetrics) -> str:
    """A sentence with the average PFD and its band."""
    band = f"in the band of SIL {metrics.sil}" if metrics.sil else "too high for any SIL"
    return f"The average probability of failure on demand (PFD) is {_pfd(metrics.pfd)}, which is {band}."


def _pfd(value: float) -> str:
    """With enough digits not to be rounded into another band."""
    digits = next((each for each in range(4, 17) if sil_of(float(f"{value:.{each}g}")) == sil_of(value)), 17)
    return words.number(value, digits)


def saw_tooth(problem: Problem, times: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Times through the mission and the PFD at each, when each test is made at its own `times`."""
    cut = segments.at_times(problem.mission, times)
    offsets = np.linspace(0, 1, int(np.clip(_POINTS // cut.width.size, 2, 40)))[:, None] * cut.width
    xs, ys = (cut.start + offsets).T.ravel(), chances_at(problem, cut, offsets)[0].T.ravel()
    if cut.width.size <= _MAX_TEETH:
        return xs, ys
    firsts = np.unique(np.searchsorted(xs, np.linspace(0, xs[-1], _MAX_TEETH, endpoint=False)))
    extremes = np.column_stack((np.minimum.reduceat(ys, firsts), np.maximum.reduceat(ys, firsts)))
    return np.column_stack((xs[firsts], xs[np.append(firsts[1:], xs.size) - 1])).ravel(), extremes.ravel()


def timelines(times: Mapping[str, Floats]) -> list[Timeline]:
    """A line of marks for each test, the rarest first."""
    tests = sorted(times.items(), key=lambda each: each[1].size)
    return [Timeline(name, own[:: own.size // _POINTS + 1].tolist(), role_at(i)) for i, (name, own) in enumerate(tests)]


def pfd_chart(request: SafetyProblem, metrics: SafetyMetrics, x: Axis, xs: Floats, ys: Floats) -> Chart:
    """The saw-tooth with its average, the band of the SIL that this reaches, and any target on it."""
    ends, level = [float(xs[0]), float(xs[-1])], sil_of(metrics.pfd)
    limit = _limit_on_pfd(request)
    top = 1.08 * max(float(ys.max()), metrics.pfd) or None
    layers: list[Layer] = [
        Band(
            f"Band of SIL {level}" if level else "No SIL",
            ends,
            [(1.0, *SIL_LIMITS)[level]] * 2,
            [(*SIL_LIMITS, 0.0)[level]] * 2,
        ),
        Line("PFD", xs.tolist(), ys.tolist()),
        Line(f"Average, {_pfd(metrics.pfd)}", ends, [metrics.pfd] * 2, "baseline"),
    ]
    if limit is not None and top is not None and limit < 5 * top:
        layers.append(Line(f"Target, {words.number(limit)}", ends, [limit] * 2, "other"))
        top = max(top, 1.08 * limit)
    caption = (
        "The PFD rises between tests, and falls at each by what that test reveals. What no test reveals builds up "
        "until the renewal. The SIL is judged by the average, not by the peaks."
    )
    y = Axis("Probability of failure on demand (PFD)", low=0, high=top)
    return Chart("The PFD through the mission", caption, x, y, layers)


def _limit_on_pfd(request: SafetyProblem) -> float | None:
    target = request.search.target if isinstance(request, SafetyOptimizeRequest) else None
    if target is None:
        return None
    if target.metric == "sil" and target.at_least:
        return SIL_LIMITS[int(np.ceil(target.at_least)) - 1]
    if target.metric == "risk_reduction_factor" and target.limit >= 1:
        return 1 / target.limit
    return target.limit if target.metric == "pfd" else None


def _shares(metrics: SafetyMetrics) -> Chart:
    places, pfds = range(len(metrics.subsystems)), [each.pfd for each in metrics.subsystems]
    names = {float(place): each.name[:24] for place, each in zip(places, metrics.subsystems, strict=True)}
    bars = Bars("", places, pfds, notes=[words.number(each, 3) for each in pfds])
    caption = "Each bar is one subsystem's average PFD. The highest is where better equipment or tests gain most."
    return Chart("Average PFD by subsystem", caption, Axis("Subsystem", names=names), Axis("Average PFD"), [bars])


def subsystems_table(request: SafetyProblem, metrics: SafetyMetrics) -> ReportTable:
    """Each subsystem's PFD, its share, and the standard's approximation."""
    total = sum(each.pfd for each in metrics.subsystems) or 1.0
    rows = [
        TableRow(
            each.name,
            [
                given.vote,
                words.number(each.pfd),
                words.percent(each.pfd / total),
                "–" if each.simplified_pfd is None else words.number(each.simplified_pfd),
            ],
        )
        for given, each in zip(request.subsystems, metrics.subsystems, strict=True)
    ]
    note = "The simplified equations of IEC 61508-6 cover one test, and the votes 1oo1, 2oo2, 1oo2, 2oo3 and 1oo3."
    return ReportTable("Subsystems", ["Subsystem", "Vote", "Average PFD", "Share", "Simplified PFD"], rows, note)
