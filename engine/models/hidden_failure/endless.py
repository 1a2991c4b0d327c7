"""The best schedule when there is no horizon: listed times, then one gap for ever."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS, Schedule
from engine.models.hidden_failure.objective import ClosedCost, EndlessCost
from engine.models.hidden_failure.problem import Problem
from engine.search.best import best_times
from engine.search.constraints import Constraints, Window
from engine.search.discrete import Slots, best_on_slots
from engine.search.free import best_free
from engine.search.newton import polish
from engine.search.periodic_newton import Lattice, on_steps, polished
from engine.search.state import Candidate, Task, least

LISTED_UNTIL = 1e-6  # the chance that the programme is still going after the last listed time
_SOLVED_UNTIL = 1e-9


@dataclass(frozen=True)
class EndlessSearch:
    """A candidate's last time is the first of its tail."""

    problem: Problem
    constraints: Constraints
    deadline: Deadline

    @cached_property
    def _least_gap(self) -> float:
        return max(self.constraints.min_gap, self.constraints.step or 0.0)

    @cached_property
    def _retests(self) -> float:
        """How many tests it takes to be nearly sure of finding a failure."""
        miss = self.problem.miss
        return min(math.log(_SOLVED_UNTIL) / math.log1p(-self.problem.sensitivity), MAX_INSPECTIONS) if miss else 0.0

    @cached_property
    def _far(self) -> float:
        failed = self.problem.remaining.time_at(-math.log(_SOLVED_UNTIL))
        return min(failed, 1e100) + self._least_gap * (self._retests + 2)

    @cached_property
    def _objective(self) -> EndlessCost:
        return EndlessCost(self.problem, self._far)

    @cached_property
    def _typical_gap(self) -> float:
        """The best for a constant hazard of the same mean, to first order."""
        problem, costs = self.problem, self.problem.costs
        balance = (costs.inspection + problem.alarm_cost) / (costs.downtime * (1 / problem.sensitivity - 0.5) or 1e-300)
        gap = min(math.sqrt(balance * problem.uptime.total), self._far - problem.start, self.constraints.max_gap)
        return max(gap, self._least_gap, self._objective.least_gap)

    @cached_property
    def task(self) -> Task:
        problem, constraints = self.problem, self.constraints
        reach = 4 * (self._far - problem.start) + 2 * MAX_INSPECTIONS * self._least_gap
        window = Window(problem.start, problem.start + reach, problem.history.last)
        task = Task.of(self._objective, window, replace(constraints, count=None, until_horizon=False), self.deadline)
        if 2 not in task.chain.counts:
            detail = 'no endless schedule keeps within these limits: lower "min_gap" or "step", or raise "max_gap"'
            raise Refusal("/search", detail)
        return replace(task, chain=replace(task.chain, most=MAX_INSPECTIONS + 1))

    def schedule(self, candidate: Candidate) -> Schedule:
        edges = np.append(self.problem.start, candidate.times)
        gap = max(float(edges[-1] - edges[-2]), self._objective.least_gap)
        return Schedule.at(edges[1:-1], self._on_step(gap))

    def _on_step(self, gap: float) -> float:
        return (
            gap if self.constraints.step is None else self.constraints.step * max(round(gap / self.constraints.step), 1)
        )

    def _listed(self, times: Floats) -> Floats:
        """The times up to the first after which the programme has nearly surely ended."""
        going = self.problem.going(self.problem.sound(times))[1:]
        return times[: min(np.count_nonzero(going >= LISTED_UNTIL) + 1, MAX_INSPECTIONS)]

    def periodic(self, anchors: Floats) -> Schedule:
        if self.constraints.count == 0:
            return self.schedule(self._with_best_gap(np.empty(0)))
        first, gap = self._best_lattice(anchors)
        times = first + gap * np.arange(self.constraints.count or MAX_INSPECTIONS)
        return Schedule.at(times if self.constraints.count else self._listed(times), self._on_step(gap))

    def _best_lattice(self, anchors: Floats) -> tuple[float, float]:
        task, objective, chain, step = self.task, self._objective, self.task.chain, self.constraints.step
        least_gap = max(chain.min_gap, objective.least_gap)
        size = 48 if objective.multimodal else 12
        ladder = self._typical_gap * np.geomspace(1e-3, 8, size)
        points = np.stack(np.meshgrid(objective.grid(size), ladder), axis=-1).reshape(-1, 2)
        if objective.multimodal and anchors.size > 1:  # lattices through two of the anchors
            generator = np.random.default_rng(0)
            ends = np.sort(generator.choice(anchors[:40], (3_000, 2)), axis=1)
            gaps = np.diff(ends)[:, 0] / np.ceil(40 ** generator.random(3_000) - 1 + 1e-9)
            firsts = ends[:, 0] - gaps * np.floor(20 ** generator.random(3_000) - 1)
            points = np.concatenate((points, np.column_stack((firsts, gaps))))
        points = points.clip([chain.first_low, least_gap], [chain.first_high, chain.max_gap])
        if step is not None:
            points = np.round((points - [task.window.start, 0]) / step) * step + [task.window.start, 0]

        def values(rows: Floats) -> Floats:
            return objective.values(np.cumsum(rows.clip(0), axis=1))

        sides = np.array([(-1.0, 0.0), (1.0, 0.0), (0.0, -1.0), (0.0, 1.0)])
        limits = np.array([-chain.first_low, chain.first_high, -least_gap, chain.max_gap])
        estimates, parts = np.full(len(points), np.inf), 1 + len(points) // 500
        for part in range(parts):
            if not (part and task.must_stop()):
                estimates[part::parts] = np.nan_to_num(values(points[part::parts]), nan=np.inf, posinf=np.inf)
        best, best_value = points[estimates.argmin()], math.inf
        for turn in range(10 if objective.multimodal else 1):
            if turn and task.must_stop():
                break
            point = points[estimates.argmin()]
            reach = max(objective.kinks[-1:].sum(), self.problem.start + self.problem.uptime.total) - point[0]
            lattice = Lattice(task, values, _no_slopes, sides, limits, int(np.clip(reach / point[1] + 2, 2, 1e4)))
            found = polished(lattice, point, best_value) if step is None else on_steps(lattice, point, step)
            if found is not None and found[1] < best_value:
                best, best_value = found
            estimates[(np.abs(points - point) <= [0.2 * point[1], 0.03 * point[1]]).all(axis=1)] = np.inf
        return max(float(best[0]), chain.first_low), max(float(best[1]), least_gap)

    def _with_best_gap(self, times: Floats, hint: float | None = None) -> Candidate:
        """Only what the tail adds is compared, so that a tail of tiny weight still gets its own best gap."""
        problem, chain, step = self.problem, self.task.chain, self.constraints.step
        low, high = max(chain.min_gap, self._objective.least_gap), chain.max_gap
        last = times[-1] if times.size else problem.start
        if not times.size:
            low, high = max(low, chain.first_low - last), min(high, chain.first_high - last)
            if low > high:
                raise Refusal(
                    "/search", "with no listed time these gap limits cannot be met: allow an inspection or more"
                )
        waiting = problem.costs.downtime * problem.going(problem.sound(times))[-1] / problem.sensitivity
        gap = hint or self._typical_gap
        for span, size in (
            (1e4, 41 if times.size else 2_001),
            (1.6, 21),
            (1.05, 21),
            *[(1.005, 101)] * (not times.size),
        ):
            gaps = (gap * np.geomspace(1 / span, span, size)).clip(low, high)
            gaps = gaps if step is None else np.round(gaps / step) * step
            costs = waiting * gaps + self._objective.tail(np.full(size, last), gaps)
            gap = (
                gap
                if costs[size // 2] <= costs.min() * (1 + 1e-12) and low <= gap <= high
                else float(gaps[costs.argmin()])
            )
        return self.task.priced(np.append(times, last + self._on_step(gap)))

    @cached_property
    def unlimited(self) -> tuple[Candidate, bool]:
        """The best schedule of any count, solved well past where it will be cut; and whether that converged."""
        problem, converged = self.problem, True
        times = self._by_density()
        smooth = not self._objective.multimodal and np.count_nonzero(problem.sound(times) > 0.01) >= 4
        if self.constraints.step is not None or not (smooth or times.size > 400):
            times, converged = self._as_if_closed(times)
        best = self.task.priced(times)
        for _ in range(4):
            times = self._extended(best.times)
            best = polish(self.task, times) if self.constraints.step is None else self.task.priced(times)
            if best.times.size > MAX_INSPECTIONS or self._listed(best.times).size < best.times.size:
                break
        return best, converged and best.settled

    def _by_density(self) -> Floats:
        """Gaps as 1/√hazard, within the gap limits."""
        problem, chain, edges = self.problem, self.task.chain, self.problem.uptime.edges
        edges = np.append(edges[edges < self._far], self._far)
        edges = np.interp(np.arange(8 * edges.size - 7) / 8, np.arange(edges.size), edges)
        widths, hazards = np.diff(edges), np.diff(np.minimum(-problem.remaining.log_survival(edges), 50))
        costs = problem.costs
        eagerness = costs.downtime * (1 / problem.sensitivity - 0.5) / (costs.inspection + problem.alarm_cost or 1e-300)
        visits = np.sqrt(eagerness * hazards * widths).clip(widths / chain.max_gap, widths / chain.min_gap)
        total = np.append(0, np.cumsum(np.nan_to_num(visits)))
        return chain.fit(np.interp(np.arange(1, min(max(total[-1], 2), MAX_INSPECTIONS) + 1), total, edges))

    def _as_if_closed(self, fallback: Floats) -> tuple[Floats, bool]:
        """Up to a far horizon whose closing check is priced as testing until the failure is found."""
        problem, costs, constraints = self.problem, self.problem.costs, self.constraints
        closing = (costs.inspection + costs.downtime * self._least_gap * problem.miss) / problem.sensitivity
        end = min(self._far, fallback[-1]) if fallback.size >= MAX_INSPECTIONS else self._far
        end = max(end, self.task.chain.first_low + 2 * self._least_gap)
        if constraints.step is not None:
            end = problem.start + constraints.step * math.ceil((end - problem.start) / constraints.step)
        window = Window(problem.start, end, problem.history.last, pinned=True)
        limits = Constraints(min_gap=constraints.min_gap, max_gap=constraints.max_gap, step=constraints.step)
        try:
            found = best_times(ClosedCost(problem, end, closing), window, limits, self.deadline.share(0.6), False)
        except Refusal:  # the limits cannot be met on the way to that exact horizon
            return self._snapped(fallback), True
        return found.times, found.converged

    def _snapped(self, times: Floats) -> Floats:
        snapped = None if self.constraints.step is None else Slots.of(self.task, self.constraints).snap(times)
        return self.task.chain.fit(times) if snapped is None else snapped

    def _extended(self, times: Floats) -> Floats:
        problem = self.problem
        tailed = self._with_best_gap(times[: MAX_INSPECTIONS - 1]).times
        times = np.append(tailed, tailed[-1] + (tailed[-1] - tailed[-2]) * np.arange(1, MAX_INSPECTIONS))
        going = problem.going(problem.sound(times))
        return times[: min(np.count_nonzero(going >= 10 * _SOLVED_UNTIL) + 1, MAX_INSPECTIONS + 1)]

    def free(self, periodic: Schedule) -> tuple[Schedule, bool]:
        if self.constraints.count == 0:
            return periodic, True
        whole, converged = self.unlimited
        if self.constraints.count is None:
            listed = self._listed(whole.times[:-1])
            hint = float(whole.times[listed.size] - listed[-1])
            return self.schedule(self._with_best_gap(listed, hint)), converged
        best = self._of_count(self.constraints.count, whole.times, periodic)
        return self.schedule(best), best.settled

    def _of_count(self, count: int, whole: Floats, periodic: Schedule) -> Candidate:
        task = replace(self.task, count=count + 1)
        assert periodic.then_every is not None
        rival = task.priced(np.append(periodic.times, periodic.times[-1] + periodic.then_every))
        padded = np.append(whole, whole[-1] + (whole[-1] - whole[-2]) * np.arange(1, count + 1))
        starts = [self._with_best_gap(padded[:count]).times, rival.times]
        if self._objective.multimodal and count < min(whole.size, 40):
            generator = np.random.default_rng(0)
            pool = np.append(whole[: 4 * count + 20], self._objective.grid(20))
            rows = np.sort(generator.choice(pool, (3_000, count)), axis=1)
            rows = np.column_stack((rows, rows[:, -1] + self._typical_gap * 4 * 200 ** -generator.random(3_000)))
            rows = np.array([task.chain.fit(row) for row in rows[np.argsort(task.estimates(rows))[:200]]])
            starts += list(rows[np.argsort(task.estimates(rows))[:10]])
        best = best_free(task, starts, rival)
        if self.constraints.step is not None:
            return best_on_slots(Slots.of(task, self.constraints), best.times, rival) or rival
        return least(best, self._with_best_gap(best.times[:-1], float(best.times[-1] - best.times[-2])))


def _no_slopes(point: Floats) -> None:
    return None
