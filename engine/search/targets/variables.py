"""What a refinement under a target moves: all the times, or the first time and the gap of a periodic schedule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats
from engine.numerics.active_set import best_step
from engine.search.differences import initial_hessian
from engine.search.newton import after_move, derivatives_at, quadratic_model, refine
from engine.search.objective import Derivatives
from engine.search.periodic_family import PeriodicFamily
from engine.search.periodic_refinement import periodic_derivatives, periodic_scales, periodic_step, refine_periodic
from engine.search.state import SearchState
from engine.search.targets.problem import ConstrainedProblem


@dataclass(frozen=True)
class LocalModel:
    """The loss and the metric around one point."""

    loss: Derivatives
    metric: Derivatives
    scales: Floats  # a natural length for each variable
    move: Callable[[float, Floats], Floats]  # the best within the limits, for the metric's weight and a Hessian
    left_gradients: Floats | None = None  # of the loss and the metric, for a move to the left from a kink

    def gradients(self, move: Floats) -> Floats:
        """A row for the loss and one for the metric, on the side to which each variable moves."""
        rights = np.array([self.loss.gradient, self.metric.gradient])
        return rights if self.left_gradients is None else np.where(move < 0, self.left_gradients, rights)


class Variables(ABC):
    def __init__(self, state: SearchState, problem: ConstrainedProblem) -> None:
        self.state, self.problem = state, problem
        self._of_loss, self._of_metric = state.minimising(problem.loss), state.minimising(problem.metric)

    @abstractmethod
    def times(self, point: Floats) -> Floats: ...

    @abstractmethod
    def moved(self, point: Floats, move: Floats) -> Floats:
        """The point after this move, within the limits."""

    @abstractmethod
    def model(self, point: Floats, loss: float, metric: float) -> LocalModel:
        """At a point that has these values."""

    @abstractmethod
    def towards_target(self, point: Floats, to_beat: float) -> Floats:
        """Lowers the metric until it is within its bound, or cannot reach `to_beat`."""

    def first_hessian(self, point: Floats, model: LocalModel, multiplier: float) -> Floats:
        """An estimate of the Lagrangian's, for objectives that have none."""
        gradient = model.loss.gradient + multiplier * model.metric.gradient
        size = abs(model.loss.value) + abs(multiplier * model.metric.value)
        state = self.state.minimising(self.problem.lagrangian(multiplier))
        return initial_hessian(state, point, Derivatives(size, gradient))


class FreeTimes(Variables):
    def __init__(self, state: SearchState, problem: ConstrainedProblem, kinks: Floats) -> None:
        super().__init__(state, problem)
        self._kinks = kinks

    def times(self, point: Floats) -> Floats:
        return point

    def moved(self, point: Floats, move: Floats) -> Floats:
        return after_move(self.state, point, move, self._kinks)

    def towards_target(self, point: Floats, to_beat: float) -> Floats:
        return refine(self._of_metric, point, to_beat, enough=self.problem.bound).times

    def model(self, point: Floats, loss: float, metric: float) -> LocalModel:
        found = derivatives_at(self._of_loss, point, loss), derivatives_at(self._of_metric, point, metric)
        no_hessian = np.zeros((1, 1))
        first = quadratic_model(self._of_loss, point, found[0], no_hessian, self._kinks, False)
        rights = lefts = np.array([each.gradient for each in found])
        if first.left_gradient is not first.right_gradient:  # a time is on a kink
            second = quadratic_model(self._of_metric, point, found[1], no_hessian, self._kinks, False)
            lefts = np.nan_to_num([first.left_gradient, second.left_gradient], neginf=0.0)
        right_walls, left_walls = (
            np.where(np.isinf(each), each, 0.0) for each in (first.right_gradient, first.left_gradient)
        )

        def move(weight: float, hessian: Floats) -> Floats:
            right, left = rights[0] + weight * rights[1] + right_walls, lefts[0] + weight * lefts[1] + left_walls
            programme = replace(first, right_gradient=right, left_gradient=left, hessian=hessian)
            return best_step(programme, self._kinks.size > 0, self.state.must_stop).move

        return LocalModel(*found, first.scales, move, None if lefts is rights else lefts)


class FirstAndGap(Variables):
    def __init__(self, state: SearchState, problem: ConstrainedProblem, count: int) -> None:
        super().__init__(state, problem)
        self._families = PeriodicFamily(self._of_loss, count), PeriodicFamily(self._of_metric, count)

    def times(self, point: Floats) -> Floats:
        return self._families[0].schedule(point)

    def moved(self, point: Floats, move: Floats) -> Floats:
        family, moved = self._families[0], point + move
        if family.allows(moved):
            return moved
        projected = family.project(moved[None])
        return np.asarray(projected[0]) if projected.size else point

    def towards_target(self, point: Floats, to_beat: float) -> Floats:
        found = refine_periodic(self._families[1], point, to_beat)
        return point if found is None else first_and_gap(found.times)

    def model(self, point: Floats, loss: float, metric: float) -> LocalModel:
        family = self._families[0]
        found = periodic_derivatives(family, point, loss), periodic_derivatives(self._families[1], point, metric)

        def move(weight: float, hessian: Floats) -> Floats:
            gradient = found[0].gradient + weight * found[1].gradient
            best, gain = periodic_step(family, point, Derivatives(0.0, gradient, hessian))
            return best if gain > 0 else np.zeros(2)

        return LocalModel(*found, periodic_scales(family, point), move)


def first_and_gap(times: Floats) -> Floats:
    """The point of a periodic schedule of two or more times."""
    return np.array([times[0], (times[-1] - times[0]) / (times.size - 1)])
