"""A Weibull fit, with its intervals, to censored and truncated records: against relife, surpyval and lifelines.

Every side starts from numpy arrays. Each answer is scored by one likelihood, written out here.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import lifelines
import numpy as np
import surpyval
from relife.lifetime_models import Weibull

from benchmarks.figures import Figure, seconds
from engine.core import Deadline, Flags, Floats
from engine.fit.lifetime import LifetimeFitter
from engine.fit.records import Records

Fit = Callable[[Floats, Flags, Floats], tuple[float, float]]  # to shape and scale


def _ours(age: Floats, failed: Flags, entry: Floats) -> tuple[float, float]:
    records = Records(age, np.where(failed, age, np.inf), entry, np.ones(age.size))
    found = LifetimeFitter(records).fit("weibull", 0.95, Deadline()).parameters
    return found["shape"], found["scale"]


def _relife(age: Floats, failed: Flags, entry: Floats) -> tuple[float, float]:
    shape, rate = Weibull().fit(age, event=failed, entry=entry).get_params()
    return shape, 1 / rate


def _surpyval(age: Floats, failed: Flags, entry: Floats) -> tuple[float, float]:
    scale, shape = surpyval.Weibull.fit(age, c=1 - failed, tl=entry).params
    return shape, scale


def _lifelines(age: Floats, failed: Flags, entry: Floats) -> tuple[float, float]:
    found = lifelines.WeibullFitter().fit(age, failed, entry=entry)
    return found.rho_, found.lambda_


def _fleet(size: int) -> tuple[Floats, Flags, Floats]:
    """Two thirds were already in service when the records began, and about two thirds are still sound."""
    rng = np.random.default_rng(size)
    entry = np.where(rng.random(size) < 2 / 3, rng.uniform(0, 50, size), 0.0)
    life = 70 * ((entry / 70) ** 3 + rng.standard_exponential(size)) ** (1 / 3)
    end = entry + rng.uniform(5, 60, size)
    return np.minimum(life, end), life < end, entry


def _log_likelihood(fit: Fit, age: Floats, failed: Flags, entry: Floats) -> float:
    shape, scale = fit(age, failed, entry)
    log_hazard = np.log(shape / scale) + (shape - 1) * np.log(age[failed] / scale)
    return float(log_hazard.sum() - ((age / scale) ** shape - (entry / scale) ** shape).sum())


def measure() -> Iterator[Figure]:
    libraries: dict[str, Fit] = {"relife": _relife, "surpyval": _surpyval, "lifelines": _lifelines}
    for size in (100, 2_000, 100_000):
        fleet = _fleet(size)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            lead = _log_likelihood(_ours, *fleet) - max(_log_likelihood(fit, *fleet) for fit in libraries.values())
            times = {name: seconds(partial(fit, *fleet), 0.5) for name, fit in libraries.items()}
            ours = seconds(partial(_ours, *fleet), 0.5)
        is_as_good = lead > -1e-12 * size
        theirs = ", ".join(f"{name} {1e3 * taken:.1f} ms" for name, taken in times.items())
        yield Figure(
            f"Weibull fit, {size:,} censored and truncated records",
            min(times.values()) / ours if is_as_good else 0.0,
            "×",
            f"{1e3 * ours:.2f} ms; {theirs}; log-likelihood {lead:+.0e} on the best of them",
            at_least=2,
        )
