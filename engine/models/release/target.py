"""The best release time that meets a target.

The faults found only rise with time, and the gain is concave. So the answer is where the target starts to hold, on
one side or the other of the best time without it.
"""

import numpy as np

from engine.core import Deadline, Evaluated, Solution, Target, TargetUnreachable
from engine.models.release.evaluate import evaluate
from engine.models.release.optimize import optimize
from engine.models.release.problem import Metrics, Policy, Problem
from engine.numerics.constrained_scalar import constrained_minimum

_METHOD = "root of the target"
_LAST_TIME = 1e70  # no policy can name a later one
_GROWTH = 3.0  # of the time, from one try to the next
_NEVER_ALL = (
    "no policy meets this: however long testing lasts, a fault may be left. Write a limit that allows some, such as {}"
)


def optimize_for_target(problem: Problem, target: Target) -> Solution[Policy, Metrics]:
    """The release time with the greatest expected gain that meets the target."""
    at_once, free = Evaluated(Policy(0.0), evaluate(problem, Policy(0.0))), None
    _check_allows_a_fault(problem, target)
    endless = target.is_met(evaluate(problem, Policy(_LAST_TIME)))
    if endless or problem.testing or problem.saving <= 0:  # free testing has no best time, unless the target ends it
        free = optimize(problem)
    if free is not None and target.is_met(free.metrics):
        return target.finished(free, free)
    best_time = free.policy.time if free else 0.0
    if target.is_met(at_once.metrics) and free is not None:
        times = [0.0, best_time]
    elif endless or target.is_met(at_once.metrics):
        times = _bracket(problem, target, best_time)
    else:
        nearest = [at_once.metrics, evaluate(problem, Policy(best_time if free else _LAST_TIME))]
        raise target.unreachable(target.value(min(nearest, key=target.excess)))

    def measure(time: float) -> tuple[float, float]:
        metrics = evaluate(problem, Policy(time))
        return -metrics.expected_gain, target.excess(metrics)

    policy = Policy(constrained_minimum(measure, np.array(times), Deadline()).x)
    return target.finished(Solution(policy, evaluate(problem, policy), _METHOD, baselines={"none": at_once}), free)


def _check_allows_a_fault(problem: Problem, target: Target) -> None:
    """A very long test would meet these targets, but only by rounding."""
    faults = problem.rates.size
    if target.metric == "expected_remaining" and target.sign > 0 and target.limit <= 0:
        raise TargetUnreachable(_NEVER_ALL.format(0.01), 0.0)
    if target.metric == "expected_found" and target.sign < 0 and target.limit >= faults:
        raise TargetUnreachable(_NEVER_ALL.format(faults - 0.01), faults)


def _bracket(problem: Problem, target: Target, start: float) -> list[float]:
    """Two times from `start` on, of which only one meets the target."""
    is_met = target.is_met(evaluate(problem, Policy(start)))
    time = max(_GROWTH * start, 1 / float(problem.finding_rates.mean()))
    while time < _LAST_TIME and target.is_met(evaluate(problem, Policy(time))) == is_met:
        start, time = time, _GROWTH * time
    return [start, min(time, _LAST_TIME)]
