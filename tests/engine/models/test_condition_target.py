"""`search.target` in `condition`, against Klein's linear programme."""

import numpy as np
import pytest

from benchmarks.stress.condition import brute_force, draw_target, min_cost_rate
from benchmarks.stress.targets import excess
from tests.calls import call, refusals
from tests.engine.models.targeted import best_reachable, meeting, with_target
from tests.engine.planning.checks import TODAY, WORKDAYS, body, day, on
from tests.service.web.reports.reading import finish, read
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["condition/optimize"].example
LIMITED = EXAMPLE | {"search": {"max_mean_interval": 3.6}}


@pytest.mark.parametrize(
    "asked",
    [
        with_target(EXAMPLE, "failure_rate", at_most=0.005),
        with_target(EXAMPLE, "downtime_cost_rate", at_most=0),
        with_target(EXAMPLE, "mean_interval", at_least=5.5),
        with_target(EXAMPLE, "cost_rate", at_least=60),
        with_target(LIMITED, "failure_rate", at_most=0.006),
        with_target(LIMITED, "mean_interval", at_least=3.6),
    ],
)
def test_the_answer_and_the_best_fixed_interval_are_those_of_the_linear_programme(asked):
    result = meeting("condition", asked)
    assert result["metrics"]["cost_rate"] == pytest.approx(min_cost_rate(asked), rel=1e-7)
    assert result["metrics"]["mean_interval"] <= asked["search"].get("max_mean_interval", 12)
    periodic = result["baselines"].get("periodic", {"metrics": {"cost_rate": np.inf}})["metrics"]["cost_rate"]
    assert periodic == pytest.approx(min(min_cost_rate(asked, interval=each) for each in range(1, 13)), rel=1e-7)
    assert result["baselines"]["unconstrained"]["metrics"]["cost_rate"] == pytest.approx(52.46665)


@pytest.mark.parametrize("seed", range(12))
def test_random_targets(seed):
    """Where only a fleet that is split in two attains the programme's optimum, a warning must quote it."""
    asked = draw_target(rng := np.random.default_rng(seed), max_grades=5, longest=6)
    result = call("condition/optimize", asked)
    own, lowest = brute_force(asked, result, rng)
    assert own == pytest.approx(lowest, rel=1e-6) and excess(asked["search"]["target"], result["metrics"]) <= 0


def test_a_target_that_does_not_bind_changes_nothing():
    result = meeting("condition", with_target(EXAMPLE, "failure_rate", at_most=0.02))
    assert result["policy"] == result["baselines"]["unconstrained"]["policy"]
    assert result["policy"] == call("condition/optimize", EXAMPLE)["policy"]


@pytest.mark.parametrize(
    ("problem", "metric", "best"), [(EXAMPLE, "failure_rate", 0.001), (LIMITED, "inspection_cost_rate", 40 / 3.6)]
)
def test_the_best_value_of_a_refusal_can_be_met(problem, metric, best):
    named = best_reachable("condition", with_target(problem, metric, at_most=1e-4))
    assert named == pytest.approx(best, rel=1e-5)
    meeting("condition", with_target(problem, metric, at_most=named))


def test_failures_that_are_few_because_units_stand_failed_bring_a_warning():
    unrepairable = {"transitions": [[0.8, 0.2], [0, 1]], "max_interval": 20}
    unrepairable["costs"] = {"inspection": 1, "downtime": 50, "repair": [[0], [10]]}
    [warning] = meeting("condition", with_target(unrepairable, "failure_rate", at_most=0.1))["warnings"]
    assert "it stands failed for 50% of the time" in warning
    assert not meeting("condition", with_target(EXAMPLE, "failure_rate", at_most=0.0066))["warnings"]


def test_the_chart_draws_no_fixed_interval_for_the_policy_without_the_target():
    report = read(finish("condition/optimize", with_target(EXAMPLE, "failure_rate", at_most=0.005)))
    assert [each.label for each in report.chart.layers[2:]] == ["Best fixed interval"]


def planned(problem, grade):
    subject = {"origin": on(-900), "inspections": [str(TODAY)], "grade": grade}
    return body(problem, "condition", "week", subject=subject, calendar=WORKDAYS)


@pytest.mark.parametrize("target", [("failure_rate", 0.008), ("downtime_cost_rate", 0.6)])
def test_the_decisions_of_plans_keep_the_target_with_no_draw_even_on_their_latest_days(target):
    problem, decisions = with_target(EXAMPLE, target[0], at_most=target[1]), []
    for grade in range(4):
        plan = call("plans", planned(problem, grade))
        weeks = -((TODAY - day(plan["visits"][0]["latest"])).days // 7)
        decisions.append({"state": grade, "restore_to": plan["restore_to"], "next_inspection": weeks})
    followed = call("condition/evaluate", EXAMPLE | {"policy": {"decisions": decisions}})
    assert followed["metrics"][target[0]] <= target[1]


def test_a_plan_refuses_a_target_out_of_reach():
    asked = planned(with_target(EXAMPLE, "failure_rate", at_most=1e-4), 0)
    assert list(refusals("plans", asked)) == ["/problem/search/target"]
