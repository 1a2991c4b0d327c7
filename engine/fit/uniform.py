"""The uniform fit: by Nelder-Mead and without intervals, since its likelihood has kinks, often at the maximum."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import optimize

from engine.core import Deadline, Floats
from engine.distributions import Uniform
from engine.fit.lifetime_estimate import NO_MAXIMUM, LifetimeEstimate, NoEstimate
from engine.fit.records import LikelihoodTerms, Records
from engine.numerics import newton

_STARTS = np.array([[0.3, 0.3], [1.2, 0.3], [0.3, 2.0], [1.2, 2.0]])  # each end near the records, and far
_RULED_OUT = 'the values in "fixed" rule out some of the records: widen them'


def fit_uniform(records: Records, fixed: Mapping[str, float], deadline: Deadline) -> LifetimeEstimate:
    """`fixed` may hold "low" or "high". Raises `NoEstimate`, or `OutOfTime` at the deadline."""
    terms, known = LikelihoodTerms.of(records), {name: fixed[name] for name in ("low", "high") if name in fixed}
    first = min(float(records.upper.min()), known.get("high", math.inf)) / terms.unit
    last = max(float(records.lower.max()), known.get("low", 0.0)) / terms.unit * (1 + 1e-12)

    def ends(x: Floats) -> tuple[float, float]:
        low = known["low"] / terms.unit if "low" in known else first * math.cos(x[0]) ** 2
        return low, known["high"] / terms.unit if "high" in known else last * math.cosh(min(abs(x[1]), 200))

    def loss(x: Floats) -> float:
        newton.check_deadline(deadline)
        low, high = ends(x)
        return min(-terms.value(Uniform(low, high)), 1e300) if low < high else 1e300

    search = partial(optimize.minimize, loss, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-13})
    best = min(map(search, _STARTS), key=lambda found: found.fun)
    if best.fun >= 1e300:
        raise NoEstimate(_RULED_OUT if known else NO_MAXIMUM)
    low, high = ends(best.x)
    low = low if low > 1e-12 * first else 0.0
    parameters = {"low": low * terms.unit, "high": high * terms.unit} | known
    return LifetimeEstimate(parameters, {}, terms.log_likelihood(-best.fun), 2 - len(known))
