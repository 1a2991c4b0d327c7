import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.stress import screening as stress
from benchmarks.stress.trial import trial
from engine.core import Deadline, Refusal, Schedule
from engine.models.screening import evaluate
from engine.models.screening.optimize import objective_and_window
from engine.models.screening.problem import is_maximised
from engine.search.table import PairTable
from schemas.models.screening import ScreeningOptimize
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.models.schedules import assert_exact_derivatives, assert_simulation_agrees

GOALS = ["delay", "resolved_delay", "detection", "lead_time", "cost"]
EXPONENTIAL = {"type": "exponential", "mean": 4}
SINGULAR = {"type": "gamma", "shape": 0.6, "scale": 7}
PROGRAMME = {
    "onset": {"type": "weibull", "shape": 3, "scale": 70},
    "sojourn": EXPONENTIAL,
    "competing_risk": {"type": "gompertz", "rate": 3e-5, "growth": 0.095},
    "test": {"sensitivity": 0.7, "specificity": 0.9},
    "costs": {"inspection": 1, "false_alarm": 8, "detected": 100, "surfaced": 400, "delay": 10},
    "discount_rate": 0.03,
    "start": 50,
    "history": [44, 48],
    "horizon": 80,
}


def best(**fields):
    return call("screening/optimize", {**PROGRAMME, **fields})


@pytest.mark.parametrize("case", known_answers("screening"))
def test_known_answers(case):
    assert_known_answer(case)


@pytest.mark.parametrize("seed", range(30))
def test_simulation_agrees_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    del body["search"]
    times = np.sort(rng.uniform(body.get("start", 0), body["horizon"], 8)).tolist()
    assert_simulation_agrees("screening", {**body, "policy": {"times": times}}, seed)


@pytest.mark.parametrize(
    ("onset", "sojourn"),
    list(
        itertools.product(
            [
                {"type": "weibull", "shape": 0.4, "scale": 60},
                {"type": "normal", "mean": 55.3, "sd": 0.01},
                {"type": "fixed", "value": 54},
            ],
            [SINGULAR, {"type": "fixed", "value": 4}, {"type": "lognormal", "mu": 1, "sigma": 0.01}, None],
        )
    ),
)
def test_simulation_agrees_on_singular_fixed_and_sharp_shapes(onset, sojourn):
    policy = {"times": [50, 54, 54], "then_every": 2}
    assert_simulation_agrees("screening", {**PROGRAMME, "onset": onset, "sojourn": sojourn, "policy": policy}, 1)


def test_a_singular_sojourn_is_integrated_to_eight_digits():
    onset, sojourn, times = stats.weibull_min(3, scale=70), stats.gamma(0.6, scale=7), [0, 40, 55, 62]

    def found(age, first):
        return onset.pdf(age) * sum(0.7 * 0.3**turn * sojourn.sf(time - age) for turn, time in enumerate(times[first:]))

    expected = sum(integrate.quad(found, times[k - 1], times[k], (k,), epsabs=1e-12)[0] for k in (1, 2, 3))
    body = {key: PROGRAMME[key] for key in ("onset", "test", "horizon")}
    metrics = call("screening/evaluate", {**body, "sojourn": SINGULAR, "policy": {"times": times}})["metrics"]
    assert metrics["detection_probability"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("sojourn", [EXPONENTIAL, SINGULAR, None], ids=["exponential", "singular", "none"])
def test_the_objective_is_the_metric_and_its_gradient_and_pair_costs_are_exact(goal, sojourn):
    problem = ScreeningOptimize.model_validate({**PROGRAMME, "sojourn": sojourn}).to_engine()
    objective, times = objective_and_window(problem, goal, False, Deadline())[0], np.array([52.0, 55, 61, 63, 76])
    metric = evaluate(problem, Schedule.at(times), Deadline()).of(goal) * (-1 if is_maximised(goal) else 1)
    assert objective.value(times) == pytest.approx(metric, rel=1e-7)
    grid = np.arange(50, 80.1, 1.0)
    assert PairTable(grid, objective.pair_costs(grid)).values(times[None])[0] == pytest.approx(metric, rel=1e-3)
    assert_exact_derivatives(objective, times)


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_brute_force_finds_nothing_better(seed):
    found = trial("screening", seed)
    assert found.outcome == "passed", found.detail


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_time_unit_changes_nothing(unit):
    def solved(unit):
        body = {
            "onset": {"type": "weibull", "shape": 3, "scale": 70 * unit},
            "sojourn": {"type": "weibull", "shape": 2, "scale": 4 * unit},
            "test": {"sensitivity": 0.7},
            "horizon": 90 * unit,
            "search": {"inspections": 4},
        }
        result = call("screening/optimize", body)
        return np.array([result["metrics"]["expected_delay"], *result["policy"]["times"]]) / unit

    assert solved(unit) == pytest.approx(solved(1), rel=1e-5)


def test_no_perturbation_improves_the_optimum_nor_does_a_baseline():
    result = best()
    times, lowest = result["policy"]["times"], result["metrics"]["expected_cost"]
    assert lowest < result["baselines"]["periodic"]["metrics"]["expected_cost"]
    assert lowest < result["baselines"]["none"]["metrics"]["expected_cost"]
    for index, shift in itertools.product(range(1, len(times) - 1), (-0.02, 0.02)):
        policy = {"times": [time + shift * (place == index) for place, time in enumerate(times)]}
        assert call("screening/evaluate", {**PROGRAMME, "policy": policy})["metrics"]["expected_cost"] > lowest


def test_a_known_warning_time_spaces_perfect_tests_by_exactly_that():
    body = {
        "onset": {"type": "normal", "mean": 50, "sd": 10},
        "sojourn": {"type": "fixed", "value": 3},
        "horizon": 100,
        "search": {"objective": "detection", "inspections": 6},
    }
    result = call("screening/optimize", body)
    assert result["policy"]["times"] == pytest.approx([44, 47, 50, 53, 56, 59], abs=1e-3)
    assert result["metrics"]["detection_probability"] == pytest.approx(math.erf(0.9 / math.sqrt(2)), rel=1e-5)


def test_a_periodic_schedule_may_be_kept_going_to_the_horizon():
    policy = best(search={"form": "periodic", "until_horizon": True, "step": 1})["policy"]
    assert set(np.diff(policy["times"])) == {policy["then_every"]}
    assert policy["times"][-1] + policy["then_every"] > 80


def test_lead_time_is_null_when_nothing_ends_the_hidden_phase():
    body = {"onset": PROGRAMME["onset"], "horizon": 80, "policy": {"times": [60]}}
    assert call("screening/evaluate", body)["metrics"]["expected_lead_time"] is None


@pytest.mark.parametrize(
    ("sojourn", "reference"),
    [
        ({"type": "lognormal", "mu": 1, "sigma": 4}, stats.lognorm(4, scale=math.e)),
        ({"type": "loglogistic", "shape": 1.2, "scale": 3}, stats.fisk(1.2, scale=3)),
    ],
)
def test_a_heavy_tailed_sojourn_is_followed_to_its_end(sojourn, reference):
    body = {"onset": {"type": "uniform", "low": 0, "high": 50}, "sojourn": sojourn, "horizon": 50}
    metrics = call("screening/evaluate", {**body, "policy": {"times": [50]}})["metrics"]
    hidden = integrate.quad(reference.sf, 0, 50, epsabs=1e-12, limit=200)[0]
    lost = integrate.quad(lambda lag: (50 - lag) * reference.sf(lag), 0, 50, epsabs=1e-12, limit=200)[0]
    assert metrics["detection_probability"] == pytest.approx(hidden / 50, rel=1e-7)
    assert metrics["expected_lead_time"] == pytest.approx(reference.mean() - lost / 50, rel=1e-7)


def test_an_evaluation_that_cannot_finish_in_time_is_refused():
    with pytest.raises(Refusal, match="time limit"):
        call("screening/evaluate", {**PROGRAMME, "policy": {"times": [60]}}, seconds=-10)


def test_a_rare_survivor_is_evaluated_as_accurately_as_a_common_one():
    body = {"onset": {"type": "exponential", "rate": 1}, "sojourn": {"type": "exponential", "rate": 3}}

    def metrics(start):
        fields = {"start": start, "horizon": start + 4, "policy": {"times": [start + 0.5], "then_every": 1}}
        return call("screening/evaluate", {**body, **fields})["metrics"]

    assert metrics(200) == pytest.approx(metrics(20), rel=1e-7)


@pytest.mark.parametrize(
    ("verb", "fields", "pointer"),
    [
        ("optimize", {"search": {"objective": "detection"}}, "/search/inspections"),
        ("optimize", {"costs": {}, "search": {"objective": "cost"}}, "/costs"),
        ("optimize", {"costs": {"surfaced": 5}}, "/costs/inspection"),
        (
            "optimize",
            {"sojourn": None, "competing_risk": None, "search": {"objective": "lead_time", "inspections": 2}},
            "/search/objective",
        ),
        ("optimize", {"onset": {"type": "fixed", "value": 9}, "sojourn": {"type": "fixed", "value": 1}}, "/start"),
        ("optimize", {"competing_risk": {"type": "uniform", "low": 0, "high": 40}}, "/start"),
        ("evaluate", {"policy": {"times": [45]}}, "/policy/times/0"),
        ("groups", {}, "/onset/type"),
    ],
)
def test_bad_input_names_its_field(verb, fields, pointer):
    assert list(refusals(f"screening/{verb}", {**PROGRAMME, **fields})) == [pointer]
