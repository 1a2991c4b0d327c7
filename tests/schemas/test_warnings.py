"""`relative_risk`, and the warnings for a valid request that is likely to ask the wrong question."""

import math

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from engine.core import Deadline
from engine.fit.lifetime import LifetimeFitter
from schemas.distributions import Distribution
from tests.calls import call
from tests.engine.planning.checks import PUMP, body, on, roster
from workers.operations.table import OPERATIONS

ONSET = {"type": "lognormal", "mu": 4.2, "sigma": 0.3, "lifetime_risk": 0.12}
SCREENING = {
    "onset": ONSET,
    "sojourn": {"type": "exponential", "mean": 3},
    "test": {"sensitivity": 0.85},
    "costs": {"inspection": 1, "surfaced": 500},
    "horizon": 80,
}


def told(result, words):
    return any(words in warning for warning in result["warnings"])


@pytest.mark.parametrize("risk", [0.3, 5])
def test_relative_risk_is_a_power_of_the_whole_survival_function(risk):
    given = {**ONSET, "hazard_ratio": 2, "upper": 90, "relative_risk": risk}
    ages = np.array([30.0, 60, 89, 120])
    with_hazard_ratio = 1 - stats.lognorm(0.3, scale=math.exp(4.2)).sf([*np.minimum(ages, 90), 90]) ** 2
    expected = (1 - 0.12 * with_hazard_ratio[:-1] / with_hazard_ratio[-1]) ** risk
    assert TypeAdapter(Distribution).validate_python(given).to_engine().survival(ages) == pytest.approx(expected)


def test_a_simulation_agrees_at_a_relative_risk():
    asked = {**SCREENING, "onset": {**ONSET, "relative_risk": 4}, "policy": {"times": [50, 55, 60, 65, 70]}}
    simulated = call("screening/simulate", {**asked, "runs": 200_000, "seed": 3})
    exact = call("screening/evaluate", asked)["metrics"]["expected_cost"]
    assert abs(simulated["metrics"]["expected_cost"] - exact) < 4 * simulated["standard_errors"]["expected_cost"]


def at_65(onset=ONSET, **risks):
    subject = {"origin": on(-round(65 * 365.25)), **risks}
    return call("plans", body({**SCREENING, "onset": onset}, "screening", "year", subject=subject))


def test_a_higher_relative_risk_gets_more_tests_and_a_hazard_ratio_a_warning():
    usual, raised, with_hazard_ratio = at_65(), at_65(relative_risk=5), at_65(hazard_ratio=5)
    assert len(raised["visits"]) > len(usual["visits"])
    assert [told(plan, "relative_risk") for plan in (usual, raised, with_hazard_ratio)] == [False, False, True]


def test_the_relative_risks_of_a_subject_and_its_distribution_multiply():
    assert at_65({**ONSET, "relative_risk": 2}, relative_risk=3)["visits"] == at_65(relative_risk=6)["visits"]


def test_a_roster_gives_the_warning_itself():
    subjects = [{"id": "a", "origin": on(-23_000), "hazard_ratio": 5}]
    assert told(roster(body(SCREENING, "screening", "year", subjects=subjects)), "relative_risk")


@pytest.mark.parametrize(
    ("calendar", "warned"),
    [
        *(({"country": each}, True) for each in ("GB", "CH", "CA")),
        ({"country": "GB", "subdivision": "SCT"}, False),
        ({"country": "NL"}, False),
    ],
)
def test_regional_holidays(calendar, warned):
    assert told(call("plans", body(PUMP, calendar=calendar)), "subdivision") == warned


def test_an_exponential_that_alone_had_a_fit_is_no_finding():
    one_look = [{"lower": 0, "upper": 5, "count": 3}, {"lower": 5, "count": 40}]
    assert told(call("fit/lifetime", {"records": one_look}), "Only the exponential")
    assert not told(call("fit/lifetime", {"records": one_look, "families": ["exponential"]}), "Only the exponential")


@pytest.mark.parametrize(
    ("model", "problem", "change", "cost"),
    [
        ("screening", SCREENING, {"surfaced": 0}, "costs.surfaced"),
        ("hidden-failure", PUMP, {"downtime": 0}, "costs.downtime"),
        ("replacement", None, {"unplanned": 1, "planned": 1}, "costs.unplanned"),
        ("damage", None, {"unplanned": 1, "planned": 1}, "costs.unplanned"),
        ("release", None, {"fix_in_field": 1, "fix_in_test": 1}, "costs.fix_in_field"),
    ],
)
def test_doing_nothing_for_want_of_a_cost_names_the_cost(model, problem, change, cost):
    problem = problem or OPERATIONS[f"{model}/optimize"].example
    assert not told(call(f"{model}/optimize", problem), cost)
    assert told(call(f"{model}/optimize", {**problem, "costs": {**problem["costs"], **change}}), cost)


def test_an_onset_far_below_the_horizon():
    early = {**SCREENING, "onset": {"type": "exponential", "mean": 4}, "policy": {"times": [2, 4]}}
    assert told(call("screening/evaluate", early), "one single onset")
    assert told(call("screening/evaluate", early), 'use the model "delay-time"')
    assert not told(call("screening/evaluate", {**early, "onset": ONSET}), "one single onset")


@pytest.mark.parametrize("slow", [["weibull"], ["weibull", "uniform"], ["weibull", "gamma", "uniform"]], ids=" ".join)
def test_a_family_that_ran_out_of_time_is_named_in_a_warning(monkeypatch, slow):
    request = {**OPERATIONS["fit/lifetime"].example, "families": ["exponential", "weibull", "gamma", "uniform"]}
    assert not told(call("fit/lifetime", request), "time limit")
    fit = LifetimeFitter.fit

    def fit_without_time(self, name, confidence, deadline):
        return fit(self, name, confidence, Deadline.after(0) if name in slow else deadline)

    monkeypatch.setattr(LifetimeFitter, "fit", fit_without_time)
    result = call("fit/lifetime", request)
    assert [each["family"] for each in result["candidates"] if each["error"]] == slow
    assert told(result, f"The time limit stopped the fit of {', '.join(slow)}, which may")
    assert not told(result, "these records cannot show")
