import math

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from benchmarks.stress import draws
from engine.distributions.panels import panel_edges, probability_rule, survival_integral
from schemas.distributions import Distribution

ADAPTER = TypeAdapter(Distribution)


def build(**fields):
    return ADAPTER.validate_python(fields).to_engine()


@pytest.mark.parametrize(
    ("fields", "reference"),
    [
        (dict(type="exponential", mean=4), stats.expon(scale=4)),
        (dict(type="weibull", shape=0.6, scale=3), stats.weibull_min(0.6, scale=3)),
        (dict(type="weibull", shape=2, scale=3, hazard_ratio=4), stats.weibull_min(2, scale=1.5)),
        (dict(type="gamma", shape=0.4, scale=5), stats.gamma(0.4, scale=5)),
        (dict(type="gamma", shape=30, scale=0.1), stats.gamma(30, scale=0.1)),
        (dict(type="loglogistic", shape=3, scale=2), stats.fisk(3, scale=2)),
        (dict(type="lognormal", mu=1, sigma=0.7), stats.lognorm(0.7, scale=math.e)),
        (dict(type="normal", mean=1, sd=2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (dict(type="uniform", low=1, high=6), stats.uniform(1, 5)),
        (dict(type="gompertz", rate=0.1, growth=0.5), stats.gompertz(0.2, scale=2)),
        (dict(type="exponential", rate=0.5, upper=3), stats.truncexpon(1.5, scale=2)),
        (dict(type="piecewise_linear", times=[0, 100], rates=[0, 200]), stats.weibull_min(2)),
    ],
)
def test_families_agree_with_scipy(fields, reference):
    distribution = build(**fields)
    chances = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])
    times = reference.ppf(chances)
    assert distribution.cdf(times) == pytest.approx(chances, rel=1e-8)
    assert distribution.density(times) == pytest.approx(reference.pdf(times), rel=1e-9)
    assert distribution.inverse(-np.log1p(-chances)) == pytest.approx(times, rel=1e-8)
    assert survival_integral(distribution).total == pytest.approx(reference.mean(), rel=1e-9)


def test_modifiers_apply_in_the_stated_order():
    distribution = build(type="weibull", shape=2, scale=10, hazard_ratio=3, upper=8, lifetime_risk=0.4)
    assert distribution.survival_at(5) == pytest.approx(1 - 0.4 * math.expm1(-0.75) / math.expm1(-1.92))
    assert distribution.survival_at(1e9) == pytest.approx(0.6)


def test_a_repeated_time_is_a_jump():
    distribution = build(type="piecewise_linear", times=[0, 2, 2, 4], rates=[0, 1, 3, 5])
    assert distribution.hazard(np.array([1.0, 2.0, 3.0, 9.0])) == pytest.approx([0.5, 3, 4, 5])
    assert distribution.log_survival_at(5) == pytest.approx(-(1 + 8 + 5))


def test_gamma_keeps_its_digits_where_survival_underflows():
    distribution = build(type="gamma", shape=2, scale=1)
    assert distribution.log_survival_at(5000) == pytest.approx(math.log(5001) - 5000, rel=1e-13)
    assert distribution.time_at(5000 - math.log(5001)) == pytest.approx(5000, rel=1e-10)


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        (dict(type="weibull", shape=0.1, scale=1e-3), 1e-3 * math.factorial(10)),
        (dict(type="weibull", shape=500, scale=1e9), 1e9 * math.gamma(1.002)),
        (dict(type="lognormal", mu=0, sigma=4), math.exp(8)),
        (dict(type="loglogistic", shape=1.05, scale=1), math.pi / 1.05 / math.sin(math.pi / 1.05)),
        (dict(type="loglogistic", shape=1, scale=1), math.inf),
        (dict(type="fixed", value=7), 7),
    ],
)
def test_means_of_extreme_shapes(fields, mean):
    assert survival_integral(build(**fields)).total == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_two_routes_to_the_mean_and_sampling_agree(seed):
    rng = np.random.default_rng(seed)
    distribution = build(**draws.distribution(rng, draws.time_unit(rng)))
    nodes, weights = probability_rule(distribution, panel_edges(distribution, 0, math.inf))
    mean = survival_integral(distribution).total
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert (nodes * weights).sum() == pytest.approx(mean, rel=1e-8)
    capped = np.minimum(distribution.sample(rng, 4000), 2 * mean)
    error = 4.5 * capped.std() / math.sqrt(capped.size) + 1e-9 * mean
    assert capped.mean() == pytest.approx(survival_integral(distribution, 0, 2 * mean).total, abs=error)


def test_panels_are_not_split_for_rounding_in_a_far_tail():
    assert panel_edges(build(type="normal", mean=1, sd=0.04), 0, 6e-20, 1e-7).size < 200


def test_the_smallest_hazard_ratio_keeps_the_density_accurate():
    scaled, same = build(type="weibull", shape=3, scale=1, hazard_ratio=1e-9), build(type="weibull", shape=3, scale=1e3)
    times = np.array([300.0, 1000, 2000])
    assert scaled.density(times) == pytest.approx(same.density(times), rel=1e-5)
