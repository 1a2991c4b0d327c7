"""Discounting, minimal repair, missed failures, a legal limit and targets."""

import math
import re

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from benchmarks.stress import replacement_options as stress
from schemas.models.replacement import ReplacementOptimizeRequest, ReplacementProblem
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.models.test_replacement import EVIDENT, HIDDEN, best, fixed, metrics_of, mixture, with_costs

GAMMA = {"type": "gamma", "shape": 2.5, "scale": 20}
MINIMAL = EVIDENT | {"repair": "minimal"}
FALLIBLE = HIDDEN | {"test": {"sensitivity": 0.6, "specificity": 0.97}}


def given(values):
    return {name: value for name, value in values.items() if value is not None}


def no_costs(body):
    return {name: value for name, value in body.items() if name != "costs"}


def target(metric, **limit):
    return {"search": {"target": {"metric": metric, **limit}}}


@pytest.mark.parametrize("case", known_answers("replacement-options"))
def test_known_answers(case):
    assert_known_answer(case)


@pytest.mark.parametrize(
    ("interval", "count", "sensitivity", "rate"),
    [
        (7, 9, 0.6, 0.01),
        (30, None, 0.3, 0),
        (40, None, 1, 0.05),
        (0.01, 8000, 0.002, 0.02),
        (0.3, 200, 1e-12, 0),
        (5, 1, 0.5, 0.1),
    ],
)
def test_misses_and_discounting_match_a_sum_of_every_interval(interval, count, sensitivity, rate):
    def worked_by(times, rate):
        if not rate:
            return times * special.gammaincc(2.5, times / 20) + 50 * special.gammainc(3.5, times / 20)
        failed = (1 + 20 * rate) ** -2.5 * special.gammainc(2.5, times * (rate + 1 / 20))
        return (1 - np.exp(-rate * times) * special.gammaincc(2.5, times / 20) - failed) / rate

    test = {"sensitivity": sensitivity, "specificity": 1 - interval / 1000}
    body = HIDDEN | {"lifetime": GAMMA, "test": test, "discount_rate": rate}
    table = stress.hidden_metrics(
        ReplacementProblem.model_validate(body).to_engine(), worked_by, interval, count or 200
    )
    wanted = {name: values[-1] for name, values in given(table).items()}
    assert metrics_of(body, count and count * interval, interval) == pytest.approx(wanted, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("age", [30, 400, None])
@pytest.mark.parametrize("repair", ["renewal", "minimal"])
def test_discounted_evident_failures_match_quadrature(repair, age):
    life, end = stats.gamma(2.5, scale=20), age or 2000

    def kept(t):
        return math.exp(-0.02 * t) * (life.sf(t) if repair == "renewal" else 1)

    failures = integrate.quad(lambda t: kept(t) * life.pdf(t) / life.sf(t), 0, end, epsrel=1e-11)[0]
    renewed = kept(end) + failures * (repair == "renewal")
    found = metrics_of(EVIDENT | {"lifetime": GAMMA, "repair": repair, "discount_rate": 0.02}, age)
    assert found["present_value"] == pytest.approx((kept(end) + 10 * failures) / (1 - renewed), rel=1e-9)
    assert found["cost_rate"] == pytest.approx(0.02 * found["present_value"], rel=1e-14)


def test_a_unit_that_is_mended_for_ever_fails_at_its_final_hazard():
    found = best(MINIMAL, lifetime=GAMMA | {"shape": 0.8})
    assert found["policy"]["age"] is None
    assert found["metrics"]["cost_rate"] == pytest.approx(10 / 20)
    assert "falls to 0" in best(MINIMAL, lifetime={"type": "lognormal", "mu": 4, "sigma": 0.3})["warnings"][0]
    assert "run_to_failure" not in best(MINIMAL)["baselines"]


def test_discounted_repairs_that_grow_exponentially_have_a_closed_form():
    body = MINIMAL | {"lifetime": {"type": "gompertz", "rate": 0.01, "growth": 0.0995}, "discount_rate": 0.1}
    assert metrics_of(body, None)["present_value"] == pytest.approx(10 * 0.01 / 0.0005, rel=1e-8)
    assert best(body, discount_rate=0.05)["baselines"] == {}


@pytest.mark.parametrize("body", [EVIDENT, MINIMAL, FALLIBLE])
def test_a_vanishing_discount_rate_changes_nothing(body):
    plain, discounted = best(body), best(body, discount_rate=1e-14)
    assert given(discounted["policy"]) == pytest.approx(given(plain["policy"]), rel=1e-5)
    assert discounted["metrics"]["cost_rate"] == pytest.approx(plain["metrics"]["cost_rate"], rel=1e-9)


@pytest.mark.parametrize("rate", [0, 0.01])
@pytest.mark.parametrize(
    ("body", "age", "interval"),
    [
        (EVIDENT, 70, None),
        (MINIMAL, 260, None),
        (MINIMAL | {"lifetime": GAMMA}, None, None),
        (MINIMAL | {"lifetime": mixture((0.6, fixed(20)), (0.4, GAMMA))}, 45, None),
        (FALLIBLE, 120, 15),
        (FALLIBLE, None, 40),
        (FALLIBLE, None, None),
        (HIDDEN | {"lifetime": GAMMA | {"lifetime_risk": 0.7}}, None, 25),
        (no_costs(FALLIBLE), 90, 30),
    ],
)
def test_simulation_agrees(body, age, interval, rate):
    body = body | {"discount_rate": rate}
    drawn = call("replacement/simulate", {**body, "policy": {"age": age, "interval": interval}, "runs": 10_000})
    for name, value in metrics_of(body, age, interval).items():
        assert drawn["metrics"][name] == pytest.approx(value, abs=4 * (drawn["standard_errors"][name] or 0) + 1e-9)


@pytest.mark.parametrize("seed", range(1, 4))
def test_random_optima_beat_a_constrained_brute_force(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    request, result = ReplacementOptimizeRequest.model_validate(body), best(body)
    ours, theirs = stress.brute_force(request, result, rng)
    assert ours <= theirs * (1 + 1e-7)


def test_the_best_tooth_of_the_cost_is_found():
    body = with_costs(HIDDEN, downtime=0, inspection=0.5)
    result = best(body | target("availability", at_least=0.98))
    tips = []
    for count in range(1, 9):
        interval = optimize.brentq(lambda k, m=count: metrics_of(body, m * k, k)["availability"] - 0.98, 1, 100)
        tips.append(metrics_of(body, count * interval, interval)["cost_rate"])
    assert 0 < np.argmin(tips) < 7
    assert result["metrics"]["cost_rate"] == pytest.approx(min(tips), rel=1e-9)
    assert result["metrics"]["availability"] >= 0.98
    assert result["warnings"] == [] and result["baselines"]["unconstrained"]["metrics"]["cost_rate"] == 0


def test_the_time_unit_changes_nothing():
    def solved(each):
        body = with_costs(FALLIBLE, downtime=0.1 / each, inspection=1) | target("availability", at_least=0.97)
        return best(body, lifetime=GAMMA | {"scale": 20 * each}, discount_rate=0.01 / each)

    plain, scaled = solved(1e-3), solved(1e9)
    assert scaled["policy"]["interval"] / 1e12 == pytest.approx(plain["policy"]["interval"], rel=1e-7)
    assert scaled["metrics"]["present_value"] == pytest.approx(plain["metrics"]["present_value"], rel=1e-8)


def test_without_costs_the_age_is_the_highest_that_keeps_the_failure_rate():
    result = best(no_costs(MINIMAL) | target("failure_rate", at_most=0.08))
    assert result["policy"]["age"] == pytest.approx(400, rel=1e-9)  # (T/100)^2.5 / T = 0.08
    assert result["metrics"]["cost_rate"] is None
    assert "present_value" not in result["metrics"]
    assert best(no_costs(EVIDENT) | target("failure_rate", at_most=0.08))["policy"]["age"] is None


@pytest.mark.parametrize("body", [EVIDENT, HIDDEN])
def test_a_target_that_does_not_bind_changes_nothing(body):
    result, free = best(body | target("availability", at_least=0.5)), best(body)
    assert result["policy"] == free["policy"] == result["baselines"]["unconstrained"]["policy"]


@pytest.mark.parametrize(
    ("body", "metric", "side", "limit"),
    [
        (EVIDENT, "expected_cycle", "at_least", 200),
        (EVIDENT | {"discount_rate": 0.01}, "present_value", "at_most", 0.1),
        (with_costs(EVIDENT, planned=None), "failure_rate", "at_most", 1e-3),
        (HIDDEN | {"search": {"interval": 30}}, "availability", "at_least", 0.999),
        (FALLIBLE | {"search": {"max_interval": 5}}, "expected_cycle", "at_least", 1000),
    ],
)
def test_the_best_value_in_a_refusal_can_be_pasted_in(body, metric, side, limit):
    def asked(value):
        return body | {"search": body.get("search", {}) | {"target": {"metric": metric, side: value}}}

    reached = float(
        re.search(r"reached is (\S+)\. ", refusals("replacement/optimize", asked(limit))["/search/target"])[1]
    )
    assert best(asked(reached))["metrics"][metric] == pytest.approx(reached, rel=2e-5)


def test_a_target_bounds_a_replacement_that_costs_nothing():
    body = with_costs(EVIDENT, planned=0)
    result = best(body | target("expected_cycle", at_least=50))
    assert result["metrics"]["expected_cycle"] == pytest.approx(50) and "unconstrained" not in result["baselines"]
    assert list(refusals("replacement/optimize", body | target("failure_rate", at_most=1e-3))) == ["/costs/planned"]


def test_a_legal_limit_rules_out_never_and_keeps_an_earlier_minimum():
    lifetime = mixture((0.05, fixed(30)), (0.95, fixed(100)))
    assert [best(EVIDENT, lifetime=lifetime, search={"max_interval": each})["policy"]["age"] for each in (40, 90)] == [
        30,
        90,
    ]
    result = best(with_costs(HIDDEN, downtime=0, planned=None), search={"max_interval": 12})
    assert result["policy"] == {"age": None, "interval": 12} and result["warnings"] == []


def test_likely_mistakes_are_warned_of():
    assert "discount_rate" in best(EVIDENT, discount_rate=5)["warnings"][0]
    assert "availability" in best(HIDDEN | target("failure_rate", at_most=1e-3))["warnings"][0]


@pytest.mark.parametrize(
    ("verb", "body", "pointer"),
    [
        ("optimize", no_costs(EVIDENT), "/costs"),
        ("optimize", no_costs(EVIDENT) | target("cost_rate", at_most=1), "/search/target/metric"),
        ("optimize", EVIDENT | target("present_value", at_most=1), "/search/target/metric"),
        ("optimize", with_costs(HIDDEN, inspection=0) | target("availability", at_least=0.9), "/costs/inspection"),
        (
            "optimize",
            HIDDEN | target("availability", at_least=1) | {"costs": {"unplanned": 1, "inspection": 1}},
            "/search/target",
        ),
        ("optimize", HIDDEN | {"repair": "minimal"}, "/repair"),
        ("optimize", EVIDENT | {"test": {"sensitivity": 0.9}}, "/test/sensitivity"),
        ("optimize", EVIDENT | {"discount_rate": 1e-200}, "/discount_rate"),
        ("optimize", HIDDEN | {"search": {"interval": 9, "max_interval": 8}}, "/search/interval"),
        ("optimize", with_costs(EVIDENT, planned=None) | {"search": {"max_interval": 8}}, "/costs/planned"),
        ("optimize", with_costs(MINIMAL, planned=None), "/costs/planned"),
        (
            "optimize",
            no_costs(HIDDEN) | {"lifetime": GAMMA | {"lifetime_risk": 0.5}} | target("availability", at_least=0.9),
            "/search/max_interval",
        ),
        ("evaluate", MINIMAL | {"policy": {"age": None}}, "/policy/age"),
        ("simulate", MINIMAL | {"lifetime": fixed(50), "policy": {"age": 51}}, "/policy/age"),
    ],
)
def test_bad_input_is_refused_by_field(verb, body, pointer):
    assert list(refusals(f"replacement/{verb}", body)) == [pointer]
