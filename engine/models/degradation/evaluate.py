"""The metrics of a schedule."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.core import MAX_INSPECTIONS, Floats, Refusal, Schedule
from engine.models.degradation.forward import MAX_WORK, OnsetNodes, WorkLimit, WorkLimitExceeded, payoff_totals
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.problem import Bounds, Costs, Metrics, Problem, Recurrence, list_inspections
from engine.models.degradation.renewal import cycles_within_repairs, expected_cycles
from engine.models.degradation.tables import ProcessTables


def evaluate(problem: Problem, policy: Schedule) -> Metrics:
    """The metrics of a schedule up to the horizon."""
    return Evaluator(problem).evaluate(policy)


class Evaluator:
    """Evaluates any number of schedules for one problem, whose tables it builds once."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tables = problem, ProcessTables(problem)
        self._period = problem.recurrence.period if problem.recurrence else problem.horizon

    def evaluate(self, policy: Schedule) -> Metrics:
        """The metrics of a schedule up to the horizon. Refuses one that takes more than `MAX_WORK`."""
        times = policy.expand(0.0, self.problem.horizon, MAX_INSPECTIONS)
        try:
            metrics = self._one_cycle(times)
            if self.problem.recurrence is None:
                return metrics
            return replace(metrics, recurrence=self._bounds(self.problem.recurrence, policy, metrics.expected_cost))
        except WorkLimitExceeded:
            raise Refusal(
                "/policy",
                f"evaluating these inspections takes over {MAX_WORK:,} steps, the limit: use fewer, "
                "space them evenly, give a constant sensitivity, or estimate the cost with simulate",
            ) from None

    def _one_cycle(self, times: Floats) -> Metrics:
        problem, at_onset = self.problem, self.tables.payoffs.at_onset
        nodes = OnsetNodes(self.tables, times)
        totals = payoff_totals(self.tables, nodes, WorkLimit(MAX_WORK)).T
        tested = totals[:, :-1]

        begun = problem.onset.mass(np.append(0.0, times), nodes.epochs)
        carried = np.append(0.0, tested[Payoff.RISK] - tested[Payoff.RISK_AVERTED])
        surfaced = begun * at_onset[Payoff.RISK] + carried - totals[Payoff.RISK]
        untreated = begun.sum() * at_onset[Payoff.SURFACING] - tested[Payoff.SURFACING_AVERTED].sum()
        sound = problem.onset.survival(times)
        attended, found = (sound + tested[Payoff.HIDDEN]).clip(0, 1), tested[Payoff.DETECTED].clip(0, 1)
        false_alarms = (1 - problem.specificity) * sound
        costs = Costs(
            detected=max(float(tested[Payoff.REPAIR].sum()), 0.0),
            surfaced=max(float(untreated - totals[Payoff.SURFACING, -1]), 0.0),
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
        no_onset, within = self.problem.no_onset, cost
        if recurrence.period < self.problem.horizon:
            times = policy.expand(0.0, recurrence.period, MAX_INSPECTIONS)
            within = self._shortened._one_cycle(times).expected_cost
        repairs = recurrence.max_repairs
        return Bounds(
            infinite_horizon_bound=cost / no_onset if no_onset > 0 else None,
            period_bound=within * self._cycles,
            repairs_bound=None if repairs is None else within * cycles_within_repairs(no_onset, repairs),
        )

    @cached_property
    def _shortened(self) -> "Evaluator":
        return Evaluator(replace(self.problem, horizon=self._period))

    @cached_property
    def _cycles(self) -> float:
        return expected_cycles(self.problem.onset, self._period)
