"""The metrics of a schedule."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS, Schedule
from engine.models.degradation.forward import MAX_WORK, Budget, Cases, TooMuchWork, tally
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.problem import Bounds, Costs, Metrics, Problem, Recurrence, list_inspections
from engine.models.degradation.renewal import cycles_within_repairs, expected_cycles
from engine.models.degradation.tables import Course

_LAG_TOLERANCE = 1e-5  # a density averages most of it away
_LAG_TOLERANCE_AT_ATOMS = 1e-6


def evaluate(problem: Problem, policy: Schedule) -> Metrics:
    return Pricer(problem).price(policy)


class Pricer:
    """Prices any number of schedules for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.course = Course.of(problem)
        self.lag_edges = self.course.lag_edges(_LAG_TOLERANCE_AT_ATOMS if problem.onset.atoms else _LAG_TOLERANCE)

    def price(self, policy: Schedule) -> Metrics:
        times = policy.expand(0.0, self.problem.horizon, MAX_INSPECTIONS)
        try:
            metrics = self.one_cycle(times, Budget(MAX_WORK))
            if self.problem.recurrence is None:
                return metrics
            return replace(metrics, recurrence=self._bounds(self.problem.recurrence, policy, metrics.expected_cost))
        except TooMuchWork:
            raise Refusal(
                "/policy",
                f"following every case through these inspections takes over {MAX_WORK:,} steps, the limit: use fewer, "
                "space them evenly, give a constant sensitivity, or estimate the cost with simulate",
            ) from None

    def one_cycle(self, times: Floats, budget: Budget) -> Metrics:
        problem, at_onset = self.problem, self.course.payoffs.at_onset
        cases = Cases.under(self.course, self.lag_edges, times)
        totals = tally(self.course, cases, budget).T
        tested = totals[:, :-1]

        begun = problem.onset.mass(np.append(0.0, times), cases.stops)
        carried = np.append(0.0, tested[Payoff.RISK] - tested[Payoff.RISK_ENDED])
        surfaced = begun * at_onset[Payoff.RISK] + carried - totals[Payoff.RISK]
        debt = begun.sum() * at_onset[Payoff.DEBT] - tested[Payoff.DEBT_ENDED].sum() - totals[Payoff.DEBT, -1]
        sound = problem.onset.survival(times)
        attended, found = (sound + tested[Payoff.HIDDEN]).clip(0, 1), tested[Payoff.FOUND].clip(0, 1)
        false_alarms = (1 - problem.specificity) * sound
        costs = Costs(
            detected=max(float(tested[Payoff.REPAIR].sum()), 0.0),
            surfaced=max(float(debt), 0.0),
            inspection=problem.inspection * float(attended.sum()),
            false_alarm=problem.false_alarm * float(false_alarms.sum()),
        )
        return Metrics(
            expected_cost=costs.detected + costs.surfaced + costs.inspection + costs.false_alarm,
            costs=costs,
            detection_probability=min(float(found.sum()), 1.0),
            surfaced_probability=float(surfaced.sum().clip(0, 1)),
            expected_inspections=float(attended.sum()),
            expected_false_alarms=float(false_alarms.sum()),
            by_inspection=list_inspections(times, attended, found, false_alarms, surfaced[:-1].clip(0, 1)),
        )

    def _bounds(self, recurrence: Recurrence, policy: Schedule, cost: float) -> Bounds:
        spared, within = self.problem.spared, cost
        if recurrence.period < self.problem.horizon:
            times = policy.expand(0.0, recurrence.period, MAX_INSPECTIONS)
            within = self._shortened.one_cycle(times, Budget(MAX_WORK)).expected_cost
        most = recurrence.max_repairs
        return Bounds(
            infinite_horizon_bound=cost / spared if spared > 0 else None,
            period_bound=within * self._cycles,
            repairs_bound=None if most is None else within * cycles_within_repairs(spared, most),
        )

    @property
    def _period(self) -> float:
        return self.problem.recurrence.period if self.problem.recurrence else self.problem.horizon

    @cached_property
    def _shortened(self) -> "Pricer":
        return Pricer(replace(self.problem, horizon=self._period))

    @cached_property
    def _cycles(self) -> float:
        return expected_cycles(self.problem.onset, self._period)
