"""A plant or a component in which defects keep arising.

A visit's date is the day on which the inspection begins, so visits are an interval and an inspection time apart. The
legal limit is on the days between those dates.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Refusal, Solution, Target, refusals_under
from engine.models import delay_time
from engine.models.delay_time import Metrics, Policy, Problem
from engine.models.delay_time.problem import MAX_INTERVAL, MIN_INTERVAL
from engine.planning.days import UNLIMITED, OpenDays
from engine.planning.interval import MAX_LEVEL, IntervalSubject

_SOLVE_SHARE = 0.6  # of the time left
_GAPS_TRIED = 3  # days either side of a component's best interval, since its metrics can oscillate
_GAPS_CHECKED = 45  # likewise, against the target


@lru_cache(maxsize=8_192)
def _metrics(problem: Problem, policy: Policy) -> Metrics:
    return delay_time.evaluate(problem, policy)


@lru_cache(maxsize=64)
def _known_optimum(problem: Problem, target: Target | None, longest: float | None) -> list[Solution[Policy, Metrics]]:
    """A place for it, which the subjects of a roster share: it depends on none of their dates."""
    return []


@dataclass(frozen=True, eq=False)
class DelayTimeSubject(IntervalSubject):
    calendar: OpenDays
    problem: Problem
    target: Target | None
    max_interval: float | None
    deadline: Deadline

    @property
    def _target(self) -> Target | None:
        return self.target

    @property
    def _max_interval(self) -> float:
        return self.max_interval or math.inf

    @cached_property
    def _shortest_gap(self) -> int:
        """The plant runs between any two visits."""
        return self.calendar.days_within(self.problem.inspection_time) + 1

    def _policy(self, interval: float) -> Policy:
        running = min(interval, self._max_interval) - self.problem.inspection_time
        return Policy(min(max(running, MIN_INTERVAL), MAX_INTERVAL))

    def _solve(self, interval: float | None) -> Solution[Policy, Metrics]:
        if interval is not None:
            return Solution(self._policy(interval), _metrics(self.problem, self._policy(interval)), "")
        longest = self.max_interval
        if longest is not None and self._legal_gap < UNLIMITED:
            if self._legal_gap < self._shortest_gap:
                detail = 'in a plan this runs from date to date: make it a day or more longer than "inspection_time"'
                raise Refusal("/problem/search/max_interval", detail)
            longest = self._policy(self.calendar.time(self._legal_gap)).interval
        if known := _known_optimum(self.problem, self.target, longest):
            return known[0]
        with refusals_under("/problem"):
            found = delay_time.optimize(self.problem, self.target, longest, self.deadline.share(_SOLVE_SHARE))
        known += [found] * found.converged
        return found

    def _evaluated(self, policy: Policy) -> Evaluated[Any, Any]:
        return Evaluated(policy, _metrics(self.problem, policy))

    def _interval_of(self, policy: Policy) -> float | None:
        return policy.interval and policy.interval + self.problem.inspection_time

    def _loss(self, metrics: Metrics) -> float:
        return metrics.loss

    def _losses(self, intervals: Floats) -> Floats:
        running = (intervals - self.problem.inspection_time).clip(MIN_INTERVAL, MAX_INTERVAL).tolist()
        return np.array([_metrics(self.problem, Policy(each)).loss for each in running])

    def _whole_gaps(self, length: float) -> set[int]:
        around, steps = super()._whole_gaps, range(-_GAPS_TRIED, _GAPS_TRIED + 1) if self.problem.onset else [0]
        return {max(gap, self._shortest_gap) for step in steps for gap in around(length + step)}

    @cached_property
    def _every(self) -> float:
        return round(super()._every)

    @cached_property
    def gaps(self) -> tuple[int, int]:
        (shortest, longest), every = super().gaps, int(self._every)
        if self.target is not None and self.problem.onset is not None and every < UNLIMITED:
            near = range(max(shortest, every - _GAPS_CHECKED), min(longest, every + _GAPS_CHECKED) + 1)
            missing = [gap for gap in near if not self._keeps_target(gap)]
            shortest = max([shortest, *(gap + 1 for gap in missing if gap < every)])
            longest = min([longest, *(gap - 1 for gap in missing if gap > every)])
        return max(shortest, self._shortest_gap), longest

    @property
    def _start(self) -> float:
        """No inspection stops the plant at its origin."""
        previous = self.calendar.previous
        return -self.calendar.length(self.problem.inspection_time) if previous is None else previous

    def _count_to_date(self, wanted: Floats) -> int:
        if (onset := self.problem.onset) is None:
            return wanted.size
        calendar, sensitivity = self.calendar, self.problem.sensitivity
        arisen = max(calendar.length(onset.time_at(MAX_LEVEL)), calendar.today)
        missed = MAX_LEVEL / -math.log1p(-sensitivity) if sensitivity < 1 else 0.0
        hidden = min(calendar.length(self.problem.delay.time_at(MAX_LEVEL)), missed * self._every)
        return int(np.count_nonzero(wanted < arisen + hidden)) + 1
