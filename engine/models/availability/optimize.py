"""The best schedule of a given number of inspections per cycle."""

import math
from operator import itemgetter

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Solution
from engine.models.availability import heuristics
from engine.models.availability.dynamic_programme import best_on_grid
from engine.models.availability.evaluate import evaluate
from engine.models.availability.newton import refine
from engine.models.availability.problem import Metrics, Policy, Problem
from engine.models.availability.reduction import ReducedProblem

_COARSE_POINTS = 12  # grid points in each window, in every stage but the last
_MAX_FINE_POINTS = 128  # and in the last
_MAX_FINE_PAIRS = 2e6  # pairs of grid points in one pass, which bounds its time
_MIN_GAIN = 1e-9  # as a share of the uptime or the downtime, whichever is less: below it a stage ends
_NEGLIGIBLE = 1e-13  # shocks per cycle: every schedule is then up all the time, to rounding


def optimize(problem: Problem, inspections: int, cycle: float, deadline: Deadline) -> Solution[Policy, Metrics]:
    """The `inspections` times per `cycle` with the highest availability. Baselines: `periodic` and `equal_risk`."""

    def evaluated(times: Floats) -> Evaluated[Policy, Metrics]:
        policy = Policy(tuple(times.tolist()), cycle)
        return Evaluated(policy, evaluate(problem, policy))

    periods = round(cycle / problem.period)
    repeats = math.gcd(inspections, periods)
    reduced = ReducedProblem.of(problem, inspections // repeats, periods // repeats)
    best = periodic = equal_risk = evaluated(np.arange(inspections) * cycle / max(inspections, 1))
    method, converged = "closed form", True
    if inspections and reduced.drops.size:
        method = "cyclic dynamic programme, refined by Newton's method"
        equal_risk = evaluated(_cycle_times(problem, reduced, heuristics.equal_risk(reduced), repeats))
        if periods * problem.rates @ problem.widths > _NEGLIGIBLE:
            phases, converged = _search(reduced, deadline)
            best = evaluated(_cycle_times(problem, reduced, phases, repeats))
        best = max(periodic, equal_risk, best, key=lambda each: each.metrics.availability)
    return Solution(best.policy, best.metrics, method, converged, {"periodic": periodic, "equal_risk": equal_risk})


def _search(reduced: ReducedProblem, deadline: Deadline) -> tuple[Floats, bool]:
    """The best phases, and whether the search finished. Windows narrow by stages, each repeated while it gains."""
    rng = np.random.default_rng(0)  # only staggers the grids

    def improved(phases: Floats, width: int, points: int) -> tuple[Floats, float]:
        candidates = best_on_grid(reduced, phases, width, points, rng)
        refined = [refine(reduced, each, deadline) for each in candidates if not np.allclose(each, phases, 0, 1e-11)]
        return max([(phases, reduced.uptime(phases)), *refined], key=itemgetter(1))

    guesses = np.arange(reduced.count) / reduced.count, heuristics.by_inspection_density(reduced)
    phases, _ = max((improved(guess, 1, _COARSE_POINTS) for guess in guesses), key=itemgetter(1))
    phases, uptime = refine(reduced, phases, deadline)
    fine = min(int(math.sqrt(_MAX_FINE_PAIRS / reduced.count)), _MAX_FINE_POINTS)
    widest = min(reduced.count, reduced.periods)
    wide = [(widest // 4**level, _COARSE_POINTS) for level in range(8) if widest // 4**level > 1]
    stages = [*wide, (1, _COARSE_POINTS), (1, fine)]
    for done, (width, points) in enumerate(stages):
        deadline.report(done, len(stages))
        gained = True
        while gained:
            if deadline.expired:
                return phases, False
            before, (phases, uptime) = uptime, improved(phases, width, points)
            gained = uptime - before > _MIN_GAIN * min(uptime, reduced.periods - uptime) + 1e-14 * uptime
    return phases, not deadline.expired


def _cycle_times(problem: Problem, reduced: ReducedProblem, phases: Floats, repeats: int) -> Floats:
    """The times of a whole cycle, in the caller's unit."""
    whole, index = np.divmod(np.arange(reduced.count * repeats) * reduced.periods, reduced.count)
    within = np.interp(np.minimum(phases, 1 - 1e-11), reduced.edges, problem.edges)[index]
    times = whole * problem.period + within
    # Rounding must not put an inspection before a drop from a rate so high that the last digit matters.
    for _ in range(2):
        early = (within - times % problem.period) % problem.period
        is_early = (early < problem.period / 2) & (early * problem.rates.max() > 1e-12)
        times = np.where(is_early, np.nextafter(times, np.inf), times)
    return np.maximum.accumulate(times)
