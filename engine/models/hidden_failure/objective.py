"""The expected cost as the search sees it, up to a closing check or without end."""

from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.misses import carried, miss_powers
from engine.models.hidden_failure.problem import Problem
from engine.models.hidden_failure.tail import sound_checks
from engine.search.grids import GridDensity
from engine.search.objective import Derivatives, Objective, PairCosts

_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], dtype=float)
_LAST_LEVEL = 28.0  # the cumulative hazard past which no inspection pays


class ClosedCost(Objective):
    """The last time is the closing check, at `end`, which costs `closing`."""

    vectorised = has_hessian = True

    def __init__(self, problem: Problem, end: float, closing: float) -> None:
        self.problem, self.end, self.closing = problem, end, closing
        self.multimodal = not problem.lifetime.is_plain
        self.kinks = np.array([knot for knot in problem.remaining.knots if knot > problem.start])
        self.left_discontinuities = np.array(problem.remaining.atoms)
        self._credit = problem.costs.downtime * problem.sound_at_start * problem.uptime.total
        self._final_downtime = problem.costs.downtime

    def _legs(self, times: Floats) -> Floats:
        """What each leg costs if the programme is still going."""
        costs = self.problem.costs
        legs = np.empty(times.shape)
        legs[..., 0] = times[..., 0] - self.problem.start
        np.subtract(times[..., 1:], times[..., :-1], out=legs[..., 1:])
        final = self.closing + self._final_downtime * legs[..., -1]
        legs = costs.inspection + costs.downtime * legs
        legs[..., -1] = final
        return legs

    def value(self, times: Floats) -> float:
        return float(self.values(times[None])[0])

    def values(self, schedules: Floats) -> Floats:
        problem = self.problem
        sound = problem.sound(schedules[:, :-1])
        spent: Floats = (self._legs(schedules) * problem.going(sound)).sum(axis=1) - self._credit
        return spent + problem.alarm_cost * sound.sum(axis=1) if problem.alarm_cost else spent

    def derivatives(self, times: Floats) -> Derivatives:
        problem, count = self.problem, times.size - 1
        hit, rate, legs = problem.sensitivity, problem.costs.downtime, self._legs(times)
        sound = problem.sound(times[:-1])
        going = problem.going(sound)
        at = np.maximum(times[:-1], 1e-14 * self.end)  # the density may be infinite at 0
        densities = problem.sound_at_start * problem.remaining.density(np.concatenate((at, at * (1 + 1e-8))))
        density, rise = densities[:count], (densities[count:] - densities[:count]) / (1e-8 * at)
        stake = hit * carried(legs[:0:-1], problem.miss)[::-1] + problem.alarm_cost  # of being sound at each
        waiting = rate * going
        waiting[-1] = self._final_downtime * going[-1]
        gradient = waiting.copy()
        gradient[:-1] -= waiting[1:] + density * stake
        felt = -hit * density[:, None] * miss_powers(problem.miss, count)  # ∂R_k/∂x_i
        felt[:, :-1] *= rate
        felt[:, -1:] *= self._final_downtime
        half = np.zeros((count + 1, count + 1))
        half[:-1, 1:] = felt
        half[:-1, :-1] -= felt
        hessian = half + half.T
        hessian.flat[: -1 : count + 2] -= rise * stake
        return Derivatives(float(legs @ going + problem.alarm_cost * sound.sum()) - self._credit, gradient, hessian)

    @cached_property
    def _spread(self) -> GridDensity:
        problem, edges = self.problem, self.problem.uptime.edges
        return GridDensity.of(problem.remaining, np.append(edges[edges < self.end], self.end), problem.start, self.end)

    @cached_property
    def _far_tail(self) -> Floats:
        """Waiting for a distant closing check is dear, so inspections go on where little probability is left."""
        life = self.problem.remaining
        if life.log_survival_at(self.end * (1 - 1e-9)) > -12:
            return np.empty(0)
        return life.inverse(np.linspace(4, _LAST_LEVEL, 97)).clip(self.problem.start, self.end)

    def grid(self, size: int) -> Floats:
        grid = self._spread.grid(size)
        return np.union1d(grid, self._far_tail[:: 1 + 300 // size]) if self._far_tail.size else grid

    def pair_costs(self, grid: Floats) -> PairCosts:
        problem, costs = self.problem, self.problem.costs
        sound = problem.sound(grid)
        found = problem.sensitivity * (1 - sound)
        saved = self.closing + costs.downtime * (self.end - grid)
        rounding = 4e-15 * saved[0]  # keeps a path from adding inspections for gains that are only noise
        single = costs.inspection + problem.alarm_cost * sound - found * saved + rounding
        pair = np.outer(found, problem.sensitivity * saved - costs.inspection)
        single[-1] = pair[:, -1] = 0.0
        return PairCosts(float(saved[0]) - self._credit, single, pair, problem.miss)


class EndlessCost(ClosedCost):
    """The last time is the first of the tail, so the last gap is `then_every`. Grids reach only to `end`."""

    def __init__(self, problem: Problem, end: float) -> None:
        super().__init__(problem, end, problem.costs.inspection / problem.sensitivity)
        self._final_downtime = problem.costs.downtime / problem.sensitivity
        self.least_gap = 1e-10 * (problem.start + problem.uptime.total)

    def tail(self, last: Floats, gap: Floats) -> Floats:
        """The cost of the tail's inspections of a sound unit, and of the time that they span."""
        problem, gap = self.problem, np.maximum(gap, self.least_gap)
        most_terms = 32 if not self.multimodal else 128 if gap.size > 200 else 4_000
        checks = sound_checks(problem, last, gap, 32, most_terms)
        return (problem.costs.inspection + problem.alarm_cost + problem.costs.downtime * gap) * checks

    def _last(self, schedules: Floats) -> Floats:
        return schedules[:, -2] if schedules.shape[1] > 1 else np.full(len(schedules), self.problem.start)

    def values(self, schedules: Floats) -> Floats:
        last = self._last(schedules)
        return super().values(schedules) + self.tail(last, schedules[:, -1] - last)

    def derivatives(self, times: Floats) -> Derivatives:
        listed, last = super().derivatives(times), self._last(times[None])[0]
        gap = max(times[-1] - last, self.least_gap)
        width = min(1e-4 * gap, 1e-2 * last if last else gap)
        tails = self.tail(np.abs(last + width * _STENCIL[:, 0]), gap + width * (_STENCIL[:, 1] - _STENCIL[:, 0]))
        right, left, up, down, both, neither = tails[1:] - tails[0]
        mixed = (both + neither - right - left - up - down) / 2
        moving = slice(-min(times.size, 2), None)
        assert listed.hessian is not None
        listed.gradient[moving] += np.array([right - left, up - down])[moving] / (2 * width)
        listed.hessian[moving, moving] += (
            np.array([[right + left, mixed], [mixed, up + down]])[moving, moving] / width**2
        )
        return Derivatives(listed.value + float(tails[0]), listed.gradient, listed.hessian)
