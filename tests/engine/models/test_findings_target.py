"""`search.target` on the other metrics of `surveillance` and `trend`, and in their plans."""

import math
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.stress import surveillance, trend
from benchmarks.stress.targets import excess
from tests.calls import call, refusals
from tests.engine.models.targeted import meeting, with_target
from tests.engine.planning.checks import body, day
from tests.engine.planning.test_findings import GRADED, WALL, evaluated, found
from tests.service.web.reports.reading import finish, read
from workers.operations.table import OPERATIONS

READINGS = OPERATIONS["trend/optimize"].example
# The chance of “b.1” is t·exp(−t), which peaks at 1/e.
PASSING = {
    "states": ["a", "b.1", "c"],
    "rates": [{"from": "a", "to": "b.1", "rate": 1}, {"from": "b.1", "to": "c", "rate": 1}],
    "act_on": ["c"],
    "history": [{"time": 0, "finding": "a"}],
}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("model", "stress"), [("surveillance", surveillance), ("trend", trend)])
def test_the_answer_is_the_first_time_that_a_scan_finds(model, stress, seed):
    asked = stress.draw_target(rng := np.random.default_rng(seed))
    result = call(f"{model}/optimize", asked)
    longer, shorter = stress.brute_force(asked, result, rng)
    assert longer == pytest.approx(shorter, rel=1e-5)
    assert result["act_now"] or excess(asked["search"]["target"], result["metrics"]) <= 0


@pytest.mark.parametrize("time", [1e-9, 0.3, 0.9999])
def test_a_chance_that_falls_again_is_caught_however_briefly_it_is_over(time):
    asked = with_target(PASSING, "state_probabilities.b.1", at_most=time * math.exp(-time))
    result = call("surveillance/optimize", asked)
    assert result["policy"]["time"] == pytest.approx(time, rel=1e-9)
    assert result["metrics"]["state_probabilities"]["b.1"] <= time * math.exp(-time)


def test_a_target_that_always_holds_needs_no_inspection():
    result = call("surveillance/optimize", with_target(PASSING, "state_probabilities.b.1", at_most=0.368))
    assert result["policy"]["time"] is None and "never reaches" in result["warnings"][0]


def test_a_limit_on_the_risk_is_met_to_the_last_digit():
    for limit in np.linspace(0.01, 0.4, 10).tolist():
        meeting("surveillance", with_target(PASSING, "risk", at_most=limit))
        meeting("trend", with_target(READINGS, "risk", at_most=limit))


@pytest.mark.parametrize(
    ("model", "asked", "field", "words"),
    [
        ("trend", with_target(READINGS, "state_probabilities.a", at_most=0.5), "metric", '"level.mean", "level.sd"'),
        ("surveillance", with_target(PASSING, "level.mean", at_most=0.5), "metric", '"state_probabilities.b.1"'),
        ("surveillance", with_target(PASSING, "state_probabilities.a", at_least=90), "at_least", "90% as 0.9"),
        ("trend", with_target(READINGS, "risk", at_most=-1), "at_most", "from 0 to 1"),
    ],
)
def test_refusals(model, asked, field, words):
    assert words in refusals(f"{model}/optimize", asked)[f"/search/target/{field}"]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"at_least": 9}, "The mean level then reaches its limit of 9."),
        ({"at_least": 11}, "under its limit of 11."),
        ({"at_most": 11}, "The mean level never passes its limit of 11."),
    ],
)
def test_the_report_speaks_of_the_metric_and_draws_it(limit, words):
    report = read(finish("trend/optimize", with_target(READINGS, "level.mean", **limit)))
    assert words in report.opening and report.chart.y.label == "The mean level"


@pytest.mark.parametrize(
    ("model", "problem", "finding"),
    [
        ("trend", with_target(WALL, "level.mean", at_least=9), 9.6),
        ("trend", with_target(WALL, "level.sd", at_most=0.2), 9.6),
        ("surveillance", with_target(GRADED, "state_probabilities.a", at_least=0.8), "a"),
    ],
)
def test_a_plan_ends_its_window_on_the_last_day_that_the_target_holds(model, problem, finding):
    asked = body(problem, model, "year", subject=found((-30, finding)))
    last, target = day(call("plans", asked)["visits"][0]["latest"]), problem["search"]["target"]
    assert excess(target, evaluated(asked, last)) <= 0 < excess(target, evaluated(asked, last + timedelta(1)))


def test_a_plan_says_which_metric_calls_for_action():
    asked = body(with_target(WALL, "level.mean", at_least=9), "trend", "year", subject=found((0, 8.5)))
    plan = call("plans", asked)
    assert (plan["status"], plan["action"]) == ("act_now", 'Inspect now: "level.mean" is 8.5, and its limit is 9.')
    assert "risk is over" not in read(finish("plans", asked)).opening
