"""A Weibull fit, with its intervals, to censored and truncated records: against relife, surpyval and lifelines.
Then the same with five covariates, against relife and lifelines, whose accelerated Weibull is the same model.

Every side starts from numpy arrays. Each answer is scored by one likelihood, written out here.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lifelines
import numpy as np
import pandas
import surpyval
from relife.lifetime_models import ParametricProportionalHazard, Weibull

from benchmarks.figures import Figure, seconds
from engine.core import Deadline, Flags, Floats
from engine.fit.lifetime import LifetimeFitter
from engine.fit.records import Records
from engine.fit.regression import RegressionFitter

Fit = Callable[[Floats, Flags, Floats], tuple[float, float]]  # to shape and scale
Regression = Callable[[Floats, Flags, Floats, Floats], tuple[float, float, Floats]]  # and the log hazard ratios

_LOG_RATIOS = np.array([0.6, -0.4, 0.25, 0.1, 0.0])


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


def _our_regression(age: Floats, failed: Flags, entry: Floats, values: Floats) -> tuple[float, float, Floats]:
    records = Records(age, np.where(failed, age, np.inf), entry, np.ones(age.size), values.T)
    found = RegressionFitter(records, list("abcde"), {}, fits_risk=False).fit("weibull", 0.95, Deadline())
    return found.parameters["shape"], found.parameters["scale"], np.log(list(found.hazard_ratios.values()))


def _relife_regression(age: Floats, failed: Flags, entry: Floats, values: Floats) -> tuple[float, float, Floats]:
    model = ParametricProportionalHazard(Weibull()).fit(age, list(values.T.copy()), event=failed, entry=entry)
    *log_ratios, shape, rate = model.get_params()
    return shape, 1 / rate, np.array(log_ratios)


def _lifelines_regression(age: Floats, failed: Flags, entry: Floats, values: Floats) -> tuple[float, float, Floats]:
    table = pandas.DataFrame(values, columns=list("abcde")).assign(age=age, failed=failed, entry=entry)
    found = lifelines.WeibullAFTFitter().fit(table, "age", "failed", entry_col="entry").params_
    shape, by_scale = np.exp(found["rho_"]["Intercept"]), found["lambda_"]
    return shape, np.exp(by_scale["Intercept"]), -shape * by_scale[list("abcde")].to_numpy()


def _fleet_with_covariates(size: int) -> tuple[Floats, Flags, Floats, Floats]:
    """As `_fleet`, with two covariates of 0 or 1 and three that are normal. They run over records and covariates."""
    rng = np.random.default_rng(size)
    values = np.column_stack([rng.integers(2, size=(size, 2)), rng.normal(size=(size, 3))])
    entry = np.where(rng.random(size) < 2 / 3, rng.uniform(0, 50, size), 0.0)
    life = 70 * ((entry / 70) ** 3 + rng.standard_exponential(size) / np.exp(values @ _LOG_RATIOS)) ** (1 / 3)
    end = entry + rng.uniform(5, 60, size)
    return np.minimum(life, end), life < end, entry, values


def _regression_likelihood(fit: Regression, age: Floats, failed: Flags, entry: Floats, values: Floats) -> float:
    shape, scale, log_ratios = fit(age, failed, entry, values)
    log_ratio = values @ log_ratios
    log_hazard = np.log(shape / scale) + (shape - 1) * np.log(age[failed] / scale) + log_ratio[failed]
    return float(log_hazard.sum() - np.exp(log_ratio) @ ((age / scale) ** shape - (entry / scale) ** shape))


def _figure(
    what: str, ours: Any, libraries: dict[str, Any], score: Callable[..., float], fleet: tuple[Any, ...]
) -> Figure:
    """How many times as fast as the fastest library; 0 unless our fit is as good as the best of theirs."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        lead = score(ours, *fleet) - max(score(fit, *fleet) for fit in libraries.values())
        times = {name: seconds(partial(fit, *fleet), 0.5) for name, fit in libraries.items()}
        own = seconds(partial(ours, *fleet), 0.5)
    is_as_good = lead > -1e-12 * fleet[0].size
    theirs = ", ".join(f"{name} {1e3 * taken:.1f} ms" for name, taken in times.items())
    detail = f"{1e3 * own:.2f} ms; {theirs}; log-likelihood {lead:+.0e} on the best of them"
    return Figure(what, min(times.values()) / own if is_as_good else 0.0, "×", detail, at_least=2)


def measure() -> Iterator[Figure]:
    libraries: dict[str, Fit] = {"relife": _relife, "surpyval": _surpyval, "lifelines": _lifelines}
    for size in (100, 2_000, 100_000):
        what = f"Weibull fit, {size:,} censored and truncated records"
        yield _figure(what, _ours, libraries, _log_likelihood, _fleet(size))
    regressions: dict[str, Regression] = {"relife": _relife_regression, "lifelines": _lifelines_regression}
    what, fleet = "Weibull fit, 100,000 such records with five covariates", _fleet_with_covariates(100_000)
    yield _figure(what, _our_regression, regressions, _regression_likelihood, fleet)
