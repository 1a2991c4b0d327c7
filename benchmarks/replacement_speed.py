"""Age replacement of a Weibull lifetime against RePyability, relife and reliability; discounted and with minimal
repair against relife.

Every side starts from four numbers, builds its own model and returns an age. Each age is scored by one cost rate,
written out here; a figure is 0 if any library's age is cheaper than ours.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import surpyval
from reliability.Repairable_systems import optimal_replacement_time
from relife.lifetime_models import Weibull as RelifeWeibull
from relife.policies import AgeReplacementPolicy, NonHomogeneousPoissonAgeReplacementPolicy
from relife.stochastic_processes import NonHomogeneousPoissonProcess
from repyability import NonRepairable
from scipy.integrate import quad

from benchmarks.figures import Figure, seconds
from engine.core import Deadline
from engine.distributions import Weibull
from engine.models import replacement
from workers.operations.table import OPERATIONS

# relife starts its search below an age of 1, so it is quickest when the scale is small; RePyability does not mind.
PROBLEMS = {"scale 1,000": (2.5, 1000.0, 1.0, 5.0), "scale 1": (2.5, 1.0, 1.0, 5.0)}
VARIANTS = {  # of the problem at scale 1: the discount rate, and whether repair is minimal
    "discounted": (0.3, False),
    "with minimal repair": (0.0, True),
    "discounted, with minimal repair": (0.3, True),
}
FLEET = 1_000
ROUNDING = 1e-12


def _ours(shape, scale, planned, unplanned):
    problem = replacement.Problem(Weibull(shape, scale), replacement.Costs(planned, unplanned))
    return replacement.optimize(problem).policy.age


def _ours_from_json(shape, scale, planned, unplanned):
    operation = OPERATIONS["replacement/optimize"]
    lifetime = {"type": "weibull", "shape": shape, "scale": scale}
    body = {"lifetime": lifetime, "costs": {"planned": planned, "unplanned": unplanned}}
    return operation.run(operation.request_type.model_validate(body), Deadline()).policy.age


def _relife(shape, scale, planned, unplanned):
    return AgeReplacementPolicy(RelifeWeibull(shape, 1 / scale)).compute_optimal_ar(cp=planned, cf=unplanned)


def _repyability(shape, scale, planned, unplanned):
    unit = NonRepairable(surpyval.Weibull.from_params([scale, shape]))
    unit.set_costs_planned_and_unplanned(cp=planned, cu=unplanned)
    return unit.find_optimal_replacement()


def _reliability(shape, scale, planned, unplanned):
    quiet = {"show_time_plot": False, "show_ratio_plot": False, "print_results": False}
    return optimal_replacement_time(planned, unplanned, scale, shape, **quiet).ORT


def _cost_rate(age, shape, scale, planned, unplanned):
    failed = -math.expm1(-((age / scale) ** shape))
    cycle = quad(lambda t: math.exp(-((t / scale) ** shape)), 0, age, epsabs=0, epsrel=1e-13)[0]
    return (planned + (unplanned - planned) * failed) / cycle


def _one(name, problem) -> Figure:
    libraries = {"RePyability": _repyability, "relife": _relife, "reliability": _reliability}
    best_other = min(_cost_rate(float(solve(*problem)), *problem) for solve in libraries.values())
    is_as_good = _cost_rate(_ours(*problem), *problem) <= best_other * (1 + ROUNDING)
    theirs = {library: seconds(partial(solve, *problem), 0.5) for library, solve in libraries.items()}
    ours, from_json = (seconds(partial(solve, *problem), 0.5) for solve in (_ours, _ours_from_json))
    detail = f"{ours * 1e6:.0f} µs ({from_json * 1e6:.0f} µs with validation) against " + ", ".join(
        f"{library} {taken * 1e3:.2f} ms" for library, taken in theirs.items()
    )
    ratio = min(theirs.values()) / ours if is_as_good else 0.0
    return Figure(f"one age replacement, {name}, against the fastest library", ratio, "×", detail, at_least=20)


def _variant(name, rate, is_minimal) -> Figure:
    shape, scale, planned, unplanned = PROBLEMS["scale 1"]

    def solve_ours():
        costs = replacement.Costs(planned, unplanned)
        problem = replacement.Problem(Weibull(shape, scale), costs, discount_rate=rate, minimal_repair=is_minimal)
        with np.errstate(all="ignore"):
            return replacement.optimize(problem).policy.age

    def solve_theirs():
        lifetime = RelifeWeibull(shape, 1 / scale)
        if is_minimal:
            policy = NonHomogeneousPoissonAgeReplacementPolicy(NonHomogeneousPoissonProcess(lifetime))
            return policy.compute_optimal_ar(cr=unplanned, cp=planned, discounting_rate=rate).item()
        return float(AgeReplacementPolicy(lifetime).compute_optimal_ar(cp=planned, cf=unplanned, discounting_rate=rate))

    def kept(t):
        """The discounted chance that the unit is still in place."""
        return math.exp(-rate * t - (0 if is_minimal else (t / scale) ** shape))

    def cost_rate(age):
        failures = quad(lambda t: kept(t) * shape * (t / scale) ** shape / t, 0, age, epsabs=0, epsrel=1e-13)[0]
        return (planned * kept(age) + unplanned * failures) / quad(kept, 0, age, epsabs=0, epsrel=1e-13)[0]

    ages = solve_ours(), solve_theirs()
    ours, theirs = seconds(solve_ours, 0.5), seconds(solve_theirs, 0.5)
    detail = f"{ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms, for ages of {ages[0]:.8f} and {ages[1]:.8f}"
    ratio = theirs / ours if cost_rate(ages[0]) <= cost_rate(ages[1]) * (1 + ROUNDING) else 0.0
    return Figure(f"one age replacement, {name}, against relife", ratio, "×", detail, at_least=1)


def _fleet() -> Figure:
    """One lifetime and many costs, which is what relife takes as an array."""
    rng = np.random.default_rng(0)
    shape, scale, planned, unplanned = 2.5, 1.0, np.ones(FLEET), rng.uniform(3, 20, FLEET)
    solve_ours = partial(replacement.weibull_optima, shape, scale, planned, unplanned)
    solve_theirs = partial(_relife, shape, scale, planned, unplanned)
    is_as_good = all(
        _cost_rate(our_age, shape, scale, *costs) <= _cost_rate(their_age, shape, scale, *costs) * (1 + ROUNDING)
        for our_age, their_age, *costs in zip(solve_ours()[0], solve_theirs().ravel(), planned, unplanned, strict=True)
    )
    ours, theirs = seconds(solve_ours), seconds(solve_theirs)
    detail = f"{ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms"
    ratio = theirs / ours if is_as_good else 0.0
    return Figure(f"{FLEET:,} age replacements in one array, against relife", ratio, "×", detail, at_least=1)


def measure() -> Iterator[Figure]:
    with warnings.catch_warnings(action="ignore"):
        figures = [*(_one(name, problem) for name, problem in PROBLEMS.items()), _fleet()]
        figures += [_variant(name, *variant) for name, variant in VARIANTS.items()]
    yield from figures
