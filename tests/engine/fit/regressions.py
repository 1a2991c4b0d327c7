"""Simulated records with covariates, a lifetime risk or minimal repair, and their likelihoods by scipy.stats."""

import numpy as np

from tests.engine.fit.records import scipy_distribution

RATIOS = {"outdoor": 2.0, "load": 0.7}


def _baseline(distribution):
    return scipy_distribution({name: value for name, value in distribution.items() if name != "lifetime_risk"})


def _draw_covariates(ratios, rng):
    values = {"outdoor": int(rng.integers(2)), "load": float(rng.normal(0.5, 1))}
    return {name: values[name] for name in ratios}


def _ratio(ratios, values):
    return np.prod([ratio ** values[name] for name, ratio in ratios.items()])


def draw_lives(distribution, ratios, size, rng, exact=0.5, late=0.3):
    """Units enter late or at birth, and are either observed all the time or inspected three times."""
    truth, risk = _baseline(distribution), distribution.get("lifetime_risk", 1)
    values = [_draw_covariates(ratios, rng) for _ in range(size)]
    lives = truth.isf(rng.random(size) ** (1 / np.array([_ratio(ratios, each) for each in values])))
    lives[rng.random(size) > risk] = np.inf
    entries = np.where(rng.random(size) < late, truth.ppf(rng.uniform(0, 0.4, size)), 0.0)
    visits = np.sort(entries + rng.uniform(0, truth.ppf(0.999 if risk < 1 else 0.8), (3, size)), axis=0).T
    records = []
    for life, entry, seen, own in zip(lives.tolist(), entries.tolist(), visits.tolist(), values, strict=True):
        lower = max([entry, *(visit for visit in seen if visit < life)])
        upper = min((visit for visit in seen if visit >= life), default=None)
        if upper and rng.random() < exact:
            lower = upper = life
        if life > entry:
            records.append({"lower": lower, "upper": upper, "entry": entry, "covariates": own})
    return records


def draw_repairs(distribution, ratios, units, rng, level=3.0):
    """Each unit is observed until a baseline unit expects up to `level` failures, and some only from a later age."""
    truth, records = _baseline(distribution), []
    for unit in range(units):
        own, (first, last) = _draw_covariates(ratios, rng), np.sort(rng.uniform(0, level, 2))
        first *= unit % 3 == 0
        levels = rng.uniform(first, last, rng.poisson(_ratio(ratios, own) * (last - first)))
        entry, end, *ages = truth.isf(np.exp(-np.array([first, last, *levels]))).tolist()
        shared = {"unit": f"U{unit}", "entry": entry if first else 0.0, "covariates": own}
        records += [*({"lower": age, "upper": age, **shared} for age in ages), {"lower": end, **shared}]
    return records


def _columns(ratios, records):
    rows = [
        (
            r["lower"],
            r.get("upper") or np.inf,
            r.get("entry", 0),
            r.get("count", 1),
            _ratio(ratios, r.get("covariates")),
        )
        for r in records
    ]
    return np.array(rows).T


def log_likelihood(distribution, ratios, records):
    base, risk = _baseline(distribution), distribution.get("lifetime_risk", 1)
    lower, upper, entry, count, ratio = _columns(ratios, records)
    before, after, entered = (1 - risk + risk * base.sf(ages) ** ratio for ages in (lower, upper, entry))
    density = risk * ratio * base.pdf(lower) * base.sf(lower) ** (ratio - 1)
    seen = np.where(lower == upper, density, np.where(upper < np.inf, before - after, before))
    return count @ np.log(seen / entered)


def poisson_log_likelihood(distribution, ratios, records):
    """Σ log intensity at the failures, less the failures expected between each unit's entry and its end."""
    base, (lower, upper, entry, count, ratio) = _baseline(distribution), _columns(ratios, records)
    intensity, expected = np.log(ratio) + base.logpdf(lower) - base.logsf(lower), base.logsf(entry) - base.logsf(lower)
    return count @ np.where(upper < np.inf, intensity, -ratio * expected)
