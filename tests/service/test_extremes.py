"""Requests at the edge of what the schemas allow: a short run of the mutation fuzzer, and what its long runs found."""

import pytest

from benchmarks.fuzz.mutations import Case
from tests.calls import call, refusals
from workers.routes import ROUTES


@pytest.mark.parametrize("route", ROUTES)
def test_extreme_values_are_answered_or_refused(route):
    for seed in range(3):
        case = Case(route, seed, effort=0.3, overrun=30)
        case.run()
        assert case.outcomes.keys() & {"answered", "refused", "out of range"}


def test_a_best_policy_that_no_request_could_hold_is_refused():
    lifetime = {"type": "weibull", "shape": 0.02, "scale": 100, "hazard_ratio": 0.2}
    body = {"lifetime": lifetime, "costs": {"inspection": 10, "downtime": 1}, "search": {"form": "periodic"}}
    assert "too far apart" in refusals("hidden-failure/optimize", body)[""]


def test_an_instant_sojourn_gives_no_negative_delay():
    body = {
        "onset": {"type": "lognormal", "mu": 4.1, "sigma": 0.25, "lifetime_risk": 0.15, "hazard_ratio": 0.15},
        "sojourn": {"type": "exponential", "mean": 4e-30},
        "start": 50,
        "horizon": 80,
        "policy": {"times": [63.295284901812906, 71.27183172395392]},
    }
    assert 0 <= call("screening/evaluate", body)["metrics"]["expected_resolved_delay"] < 1e-12
