"""Simulated lifetime records, and their likelihood by scipy.stats."""

import numpy as np
from scipy import stats

SCIPY_FAMILIES = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "normal": lambda mean, sd: stats.truncnorm(-mean / sd, np.inf, mean, sd),
    "gompertz": lambda rate, growth: stats.gompertz(rate / growth, scale=1 / growth),
    "uniform": lambda low, high: stats.uniform(low, high - low),
}


def scipy_distribution(distribution):
    return SCIPY_FAMILIES[distribution["type"]](**parameters(distribution))


def parameters(distribution):
    return {name: value for name, value in distribution.items() if name != "type"}


def draw_records(distribution, size, rng, exact=0.4, late=0.3):
    """Units enter late or at birth, and are either observed all the time or inspected three times."""
    truth = scipy_distribution(distribution)
    entered = np.where(rng.random(size) < late, rng.uniform(0, 0.6, size), 0.0)
    lives, entries = truth.ppf(rng.uniform(entered, 1)), np.where(entered > 0, truth.ppf(entered), 0.0)
    visits = np.sort(truth.ppf(rng.uniform(entered, 0.99, (3, size))), axis=0).T
    records = []
    for life, entry, seen in zip(lives.tolist(), entries.tolist(), visits.tolist(), strict=True):
        lower = max([entry, *(visit for visit in seen if visit < life)])
        upper = min((visit for visit in seen if visit >= life), default=None)
        if upper and rng.random() < exact:
            lower = upper = life
        records.append({"lower": lower, "upper": upper, "entry": entry})
    return records


def log_likelihood(distribution, records):
    fitted = scipy_distribution(distribution)
    rows = [(r["lower"], r.get("upper") or np.inf, r.get("entry", 0), r.get("count", 1)) for r in records]
    lower, upper, entry, count = np.array(rows).T
    seen = np.where(lower == upper, fitted.logpdf(lower), np.log(fitted.sf(lower) - fitted.sf(upper)))
    return count @ (seen - fitted.logsf(entry))
