"""Requests at the edge of what the schemas allow: a short run of the mutation fuzzer, and what its long runs found."""

import json

import numpy as np
import pytest

from benchmarks.fuzz.mutations import FuzzCase
from engine.core import Refusal
from engine.distributions import Gamma
from engine.numerics.active_set import QuadraticProgramme, best_step
from service.results.completed import CompletedJob
from service.web.reports.rendering import svg
from tests.calls import call, refusals
from workers.operations.routes import ROUTES


@pytest.mark.parametrize("route", ROUTES)
def test_extreme_values_are_answered_or_refused(route):
    for seed in range(3):
        case = FuzzCase(route, seed, seconds=0.3, overrun=30)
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


@pytest.mark.parametrize("shape", [0.02, 1, 30, 1e6])
def test_the_gamma_quantile_holds_at_the_levels_that_a_tiny_hazard_ratio_asks_for(shape):
    gamma, levels = Gamma(shape, 3.0), np.geomspace(700, 1e32, 60)
    assert -gamma.log_survival(gamma.inverse(levels)) == pytest.approx(levels, rel=1e-9)


def test_a_life_far_shorter_than_the_start_gets_no_inspection_before_the_start():
    body = {
        "lifetime": {"type": "weibull", "shape": 1, "scale": 2.146017113901946e-09},
        "costs": {"inspection": 23.70057985607436, "downtime": 7786.155380510421, "false_alarm": 7786155.3805104215},
        "start": 0.9999999999999999,
    }
    for form in ("free", "periodic"):
        policy = call("hidden-failure/optimize", {**body, "search": {"form": form}})["policy"]
        assert all(time >= body["start"] for time in policy["times"])


def test_a_damage_simulation_gives_up_in_mid_block_once_well_past_its_time():
    with pytest.raises(Refusal, match="time limit"):
        call("damage/simulate", ROUTES["damage/simulate"].example, seconds=-10)


def test_a_newton_step_makes_no_move_once_the_time_is_up():
    gradient, room = np.array([1.0, -1.0]), np.full(3, 5.0)
    programme = QuadraticProgramme(gradient, gradient, np.eye(2), np.ones(2), -room, room, -room[:2], room[:2])
    assert best_step(programme, True, lambda: False).move == pytest.approx(-gradient)
    assert not best_step(programme, True, lambda: True).move.any()


@pytest.mark.parametrize(
    "problem",
    [
        {"lifetime": {"type": "lognormal", "mu": 0, "sigma": 20}},
        {"lifetime": {"type": "lognormal", "mu": 0, "sigma": 1}, "start": 1e30, "search": {"max_gap": 1e-3}},
    ],
)
def test_an_endless_schedule_whose_gaps_cannot_be_resolved_is_refused(problem):
    body = problem | {"test": {"sensitivity": 0.7}, "costs": {"inspection": 30, "downtime": 20}}
    assert "too far apart" in refusals("hidden-failure/optimize", body)[""]


def test_a_delay_that_underflows_is_refused():
    delay = {"type": "weibull", "shape": 0.02, "scale": 45, "relative_risk": 2e12}
    body = {"defect_rate": 0.5, "delay": delay, "costs": {"inspection": 600, "failure": 2000}}
    assert "too far apart" in refusals("delay-time/optimize", body)[""]


@pytest.mark.parametrize(
    "problem",
    [
        {"defect_rate": 1, "delay": {"type": "piecewise_constant", "times": [0, 10], "rates": [0, 0]}},
        {"defect_rate": 1, "delay": {"type": "weibull", "shape": 0.02, "scale": 1e-30, "relative_risk": 2e12}},
        {
            "onset": {"type": "normal", "mean": 0, "sd": 1, "hazard_ratio": 1e-9},
            "delay": {"type": "gompertz", "rate": 3e15, "growth": 1, "lifetime_risk": 0.06},
        },
    ],
)
def test_a_delay_time_report_is_drawn_when_no_interval_suggests_itself_or_none_can_be_evaluated(problem):
    body = problem | {"policy": {"interval": None}, "costs": {"inspection": 1, "failure": 10}}
    result = json.dumps(call("delay-time/evaluate", body)).encode()
    request = ROUTES["delay-time/evaluate"].request_type.model_validate(body)
    (drawn,) = svg(CompletedJob("delay-time/evaluate", "job", result, lambda: request, list))
    assert b"against the inspection interval" in drawn
