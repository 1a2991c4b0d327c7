"""The target as the ordinary search sees it."""

from dataclasses import dataclass

from engine.core import Floats
from engine.search import tuning
from engine.search.newton import NO_KINKS, has_many_kinks
from engine.search.state import Candidate, SearchState, SideConstraint
from engine.search.targets.problem import INFEASIBLE, ConstrainedProblem
from engine.search.targets.sqp import refine_under_target
from engine.search.targets.variables import FirstAndGap, FreeTimes


@dataclass
class TargetConstraint(SideConstraint):
    problem: ConstrainedProblem
    multiplier: float  # an estimate, and then that of the best optimum so far
    _least: float = INFEASIBLE

    def _noted(self, found: Candidate) -> Candidate:
        if found.value < self._least and found.multiplier:
            self._least, self.multiplier = found.value, found.multiplier
        return found

    def evaluate(self, state: SearchState, times: Floats) -> Candidate:
        return self.problem.candidate(times, *self.problem.measure(state, times), self.multiplier)

    def refine(self, state: SearchState, times: Floats, to_beat: float) -> Candidate:
        if has_many_kinks(state.objective, times):
            across = FreeTimes(state, self.problem, NO_KINKS)
            times = refine_under_target(across, times, self.multiplier, to_beat, tuning.STEPS_ACROSS_KINKS)[0]
        variables = FreeTimes(state, self.problem, state.objective.kinks)
        return self._noted(refine_under_target(variables, times, self.multiplier, to_beat)[1])

    def refine_periodic(self, state: SearchState, count: int, point: Floats, to_beat: float) -> Candidate:
        variables = FirstAndGap(state, self.problem, count)
        return self._noted(refine_under_target(variables, point, self.multiplier, to_beat)[1])


def under_target(state: SearchState, problem: ConstrainedProblem, multiplier: float) -> SearchState:
    """The same search for the constrained problem, whose multiplier is about this."""
    return state.minimising(problem.lagrangian(multiplier), TargetConstraint(problem, multiplier))
