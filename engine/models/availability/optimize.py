"""The best schedule of a given number of inspections per cycle."""

import math
from operator import itemgetter

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.solution import Evaluated, Solution
from engine.models.availability import heuristics as seeds
from engine.models.availability.dynamic_programme import proposals
from engine.models.availability.evaluate import Metrics, Policy, evaluate
from engine.models.availability.newton import polish
from engine.models.availability.problem import Season
from engine.models.availability.reduction import Ring

_METHOD = "cyclic dynamic programme, polished by Newton's method"
_COARSE_POINTS = 12
_FINEST_POINTS = 128
_FINE_WORK = 2e6  # pairs of grid points in one pass
_NEGLIGIBLE = 1e-13  # shocks per cycle: every schedule is then up all the time, to rounding


def optimize(season: Season, inspections: int, cycle: float, deadline: Deadline) -> Solution[Policy, Metrics]:
    def priced(times: Floats) -> Evaluated[Policy, Metrics]:
        policy = Policy(tuple(times.tolist()), cycle)
        return Evaluated(policy, evaluate(season, policy))

    periods = round(cycle / season.period)
    repeats = math.gcd(inspections, periods)
    ring = Ring.of(season, inspections // repeats, periods // repeats)
    periodic = equal_risk = priced(np.arange(inspections) * cycle / max(inspections, 1))
    if inspections == 0 or len(ring.season.drops) == 0:
        baselines = {"periodic": periodic, "equal_risk": equal_risk}
        return Solution(periodic.policy, periodic.metrics, "closed form", baselines=baselines)

    equal_risk = priced(_calendar(season, ring, seeds.equal_risk(ring), repeats))
    best, converged = periodic, True
    if periods * season.rates @ season.widths > _NEGLIGIBLE:
        phases, converged = _search(ring, deadline)
        best = priced(_calendar(season, ring, phases, repeats))
    best = max(periodic, equal_risk, best, key=lambda each: each.metrics.availability)
    return Solution(best.policy, best.metrics, _METHOD, converged, {"periodic": periodic, "equal_risk": equal_risk})


def _search(ring: Ring, deadline: Deadline) -> tuple[Floats, bool]:
    """Wide windows cover ground, and the narrowest decide. A stage is repeated for as long as it gains."""
    rng = np.random.default_rng(0)  # only staggers the grids

    def improved(phases: Floats, reach: int, points: int) -> tuple[Floats, float]:
        rivals = proposals(ring, phases, reach, points, rng)
        polished = [polish(ring, rival, deadline) for rival in rivals if not np.allclose(rival, phases, 0, 1e-11)]
        return max([(phases, ring.uptime(phases)), *polished], key=itemgetter(1))

    guesses = (seed(ring) for seed in (seeds.periodic, seeds.locally_best))
    phases, _ = max((improved(guess, 1, _COARSE_POINTS) for guess in guesses), key=itemgetter(1))
    phases, uptime = polish(ring, phases, deadline)
    fine = min(int(math.sqrt(_FINE_WORK / ring.count)), _FINEST_POINTS)
    widest = min(ring.count, ring.periods)
    wide = [(widest // 4**level, _COARSE_POINTS) for level in range(8) if widest // 4**level > 1]
    stages = [*wide, (1, _COARSE_POINTS), (1, fine)]
    for done, (reach, points) in enumerate(stages):
        deadline.report(done, len(stages))
        gained = True
        while gained:
            if deadline.expired:
                return phases, False
            before, (phases, uptime) = uptime, improved(phases, reach, points)
            gained = uptime - before > 1e-9 * min(uptime, ring.periods - uptime) + 1e-14 * uptime
    return phases, not deadline.expired


def _calendar(season: Season, ring: Ring, phases: Floats, repeats: int) -> Floats:
    """The times of a whole cycle, in the caller's unit."""
    turn, index = np.divmod(np.arange(ring.count * repeats) * ring.periods, ring.count)
    within = np.interp(np.minimum(phases, 1 - 1e-11), ring.season.edges, season.edges)[index]
    times = turn * season.period + within
    # Rounding must not put an inspection before the end of a storm so fierce that the last digit matters.
    for _ in range(2):
        early = (within - times % season.period) % season.period
        times = np.where(
            (early < season.period / 2) & (early * season.rates.max() > 1e-12), np.nextafter(times, np.inf), times
        )
    return np.maximum.accumulate(times)
