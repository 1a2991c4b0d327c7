import itertools
import json

import numpy as np
import pytest

from benchmarks.stress.condition import brute_force, draw, min_cost_rate, options
from engine.core import Refusal
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["condition/optimize"].example
TWO_REGIMES = {
    "transitions": [
        [0.5, 0.5, 0, 0, 0],
        [0, 0.5, 0.5, 0, 0],
        [0, 0, 0.9, 0.1, 0],
        [0, 0, 0, 0.9, 0.1],
        [0, 0, 0, 0, 1],
    ],
    "max_interval": 6,
    "costs": {
        "inspection": [2, 2, 9, 9, 9],
        "downtime": 0,
        "repair": [
            [0, None, None, None],
            [2, 0, None, None],
            [50, None, 0, None],
            [50, None, 1, 0],
            [50, None, 1, None],
        ],
    },
}


def optimize(body, **more):
    return call("condition/optimize", {**body, **more})


def with_policy(body, policy):
    return {**{key: value for key, value in body.items() if key != "search"}, "policy": policy}


def with_costs(body, **costs):
    return {**body, "costs": {**body["costs"], **costs}}


def policy_of(*decisions):
    names = ("state", "restore_to", "next_inspection", "probability", "down_for")
    return {"decisions": [dict(zip(names, decision, strict=False)) for decision in decisions]}


def moves(result):
    return [(each["restore_to"], each["next_inspection"]) for each in result["policy"]["decisions"]]


def cost_rates(picked):
    """From each state, under one of `options` per state: the limit of a lazy chain in real time, by squaring."""
    _, periods, cost, after = (np.array(column) for column in zip(*picked, strict=True))
    limit = np.eye(len(picked)) + (after - np.eye(len(picked))) / (2 * periods[:, None])
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit @ (cost / periods)


def every_policy(body):
    """Without deferred repair, failures of every age share a decision."""
    table, failed = options(body), len(body["transitions"]) - 1
    if body["deferred_repair"]:
        return itertools.product(*table)
    return ((*picked, *[picked[-1]] * (len(table) - failed - 1)) for picked in itertools.product(*table[: failed + 1]))


def as_picked(body, policy):
    failed = len(body["transitions"]) - 1
    listed = {(each["state"], each.get("down_for")): each for each in policy["decisions"]}
    picked = []
    for state, choices in enumerate(options(body)):
        decision = listed.get((failed, state - failed)) or listed[min(state, failed), None]
        picked += [each for each in choices if each[:2] == (decision["restore_to"], decision["next_inspection"])]
    return picked


@pytest.mark.parametrize("case", known_answers("condition"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_examples_run():
    assert json.loads((ROOT / "examples/condition.json").read_text()) == EXAMPLE
    for verb in ("optimize", "evaluate", "simulate"):
        assert call(f"condition/{verb}", OPERATIONS[f"condition/{verb}"].example)["warnings"] == []


def test_two_grades_have_a_closed_form():
    body = {
        "transitions": [[0.95, 0.05], [0, 1]],
        "max_interval": 40,
        "costs": {"inspection": 3, "downtime": 7, "repair": [[0], [20]]},
    }
    rates = [(3 + 20 * (1 - 0.95**k) + 7 * (k - (1 - 0.95**k) / 0.05)) / k for k in range(1, 41)]
    result = optimize(body)
    assert result["metrics"]["cost_rate"] == pytest.approx(min(rates), rel=1e-12)
    assert moves(result) == [(0, 1 + np.argmin(rates))] * 2


@pytest.mark.parametrize("seed", range(40))
def test_no_enumerated_policy_is_cheaper_from_any_grade(seed):
    rng = np.random.default_rng(seed)
    body = {**(draw(rng, 3, 3) if seed % 2 else draw(rng, 4, 2)), "search": {}}
    result = optimize(body)
    policies = list(every_policy(body))
    rates = np.array([cost_rates(picked) for picked in policies])
    assert result["metrics"]["cost_rate"] == pytest.approx(rates[:, 0].min(), rel=1e-9)
    assert cost_rates(as_picked(body, result["policy"])) == pytest.approx(rates.min(axis=0), rel=1e-9)
    failed = len(body["transitions"]) - 1
    periodic = [
        len({each[1] for each in picked}) == 1 and max(each[0] for each in picked) < failed for picked in policies
    ]
    assert result["baselines"]["periodic"]["metrics"]["cost_rate"] == pytest.approx(rates[periodic, 0].min(), rel=1e-9)


@pytest.mark.parametrize("seed", range(80))
def test_the_optimum_is_that_of_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    body = draw(rng)
    result = optimize(body)
    found, minimum = brute_force(body, result, rng)
    assert found == pytest.approx(minimum, rel=1e-6)
    assert result["solver"]["converged"]
    assert found <= result["baselines"]["periodic"]["metrics"]["cost_rate"] * (1 + 1e-9)
    assert {each["state"] for each in result["policy"]["decisions"]} == set(range(len(body["transitions"])))
    for each in (result, result["baselines"]["periodic"]):
        assert call("condition/evaluate", with_policy(body, each["policy"]))["metrics"] == each["metrics"]
        assert each["metrics"]["mean_interval"] <= body.get("search", {}).get("max_mean_interval", 99) * (1 + 1e-12)


def assert_simulation_agrees(body, runs=20_000):
    exact, drawn = call("condition/evaluate", body), call("condition/simulate", {**body, "runs": runs, "seed": 3})
    for name, value in exact["metrics"].items():
        assert drawn["metrics"][name] == pytest.approx(value, rel=1e-9, abs=4.5 * drawn["standard_errors"][name]), name


@pytest.mark.parametrize("seed", range(20))
def test_simulation_agrees_on_random_randomised_policies(seed):
    rng = np.random.default_rng(seed)
    body = draw(rng, 6, 8)
    failed, decisions = len(body["transitions"]) - 1, []
    for state, choices in enumerate(options(body)[: None if body["deferred_repair"] else failed + 1]):
        age = state - failed if body["deferred_repair"] and state >= failed else None
        for probability in (0.3, 0.7):
            decisions.append((min(state, failed), *choices[rng.integers(len(choices))][:2], probability, age))
    assert_simulation_agrees(with_policy(body, policy_of(*decisions)))


def test_standard_errors_match_the_spread_between_seeds():
    body = OPERATIONS["condition/simulate"].example
    drawn = [call("condition/simulate", {**body, "runs": 2000, "seed": seed}) for seed in range(60)]
    for name in ("cost_rate", "mean_interval"):
        spread = np.std([each["metrics"][name] for each in drawn])
        assert np.mean([each["standard_errors"][name] for each in drawn]) == pytest.approx(spread, rel=0.25)


def test_a_binding_limit_is_met_by_a_draw_in_one_grade():
    result = optimize(EXAMPLE, search={"max_mean_interval": 2.5})
    assert result["metrics"]["mean_interval"] == 2.5
    assert len(result["policy"]["decisions"]) == 5
    assert_simulation_agrees(with_policy(EXAMPLE, result["policy"]))


def test_a_limit_of_one_inspects_every_period():
    assert {interval for _, interval in moves(optimize(EXAMPLE, search={"max_mean_interval": 1}))} == {1}


def test_a_limit_that_only_a_split_fleet_meets_at_minimum_cost_brings_a_warning():
    body = {**TWO_REGIMES, "search": {"max_mean_interval": 1.5}}
    result = optimize(body)
    assert result["metrics"]["mean_interval"] <= 1.5
    assert not result["solver"]["converged"]
    assert any(f"less than {min_cost_rate(body):.6g} per period" in warning for warning in result["warnings"])


def test_grades_never_visited_get_the_best_decision_too():
    body = {
        "transitions": [[0.9, 0, 0, 0.1], [0, 0.99, 0, 0.01], [0, 0, 0.2, 0.8], [0, 0, 0, 1]],
        "max_interval": 30,
        "costs": {
            "inspection": 10,
            "downtime": 50,
            "repair": [[0, None, None], [5, 0, None], [20, None, 0], [100, None, None]],
        },
    }
    new, sturdy, frail, _ = moves(optimize(body))
    assert sturdy[0] == 1 and sturdy[1] > new[1]
    assert frail == new


def test_a_unit_that_never_fails_is_left_alone():
    body = {"transitions": [[1, 0], [0, 1]], "max_interval": 8, "costs": {"inspection": 4, "repair": [[0], [9]]}}
    result = optimize(body)
    assert result["metrics"]["cost_rate"] == 0.5
    assert "max_interval" in result["warnings"][0]


def test_a_periodic_chain_is_inspected_in_step():
    body = {
        "transitions": np.eye(4)[[1, 2, 3, 3]].tolist(),
        "max_interval": 9,
        "costs": {
            "inspection": 1,
            "downtime": 9,
            "repair": [[0, None, None], [None, 0, None], [8, None, 0], [11, None, None]],
        },
    }
    result = optimize(body)
    assert (result["metrics"]["cost_rate"], result["metrics"]["mean_interval"]) == (4, 3)
    assert_simulation_agrees(with_policy(body, result["policy"]), runs=10)


def test_a_unit_with_two_closed_classes_is_averaged_over_them():
    body = {
        "transitions": [[0, 0.25, 0.75, 0], [0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 1]],
        "max_interval": 1,
        "costs": {"inspection": 1, "repair": [[0, None, None], [None, 0, None], [None, None, 0], [None, None, 8]]},
    }
    result = optimize(body)
    assert result["metrics"]["cost_rate"] == 0.25 * 1 + 0.75 * 5
    assert "averages over many units" in result["warnings"][0]
    assert_simulation_agrees(with_policy(body, result["policy"]))


def test_a_tiny_risk_of_a_costlier_class_is_avoided():
    body = {
        "transitions": [[1, 1e-12, 0, 0], [0, 1, 1e-12, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 1]],
        "max_interval": 5,
        "costs": {"inspection": 1, "repair": [[0, None, None], [1, 0, None], [None, None, 0], [None, None, 80]]},
    }
    result = optimize(body)
    assert moves(result)[:2] == [(0, 1), (0, 1)]
    assert result["solver"]["converged"]
    careless = call("condition/evaluate", with_policy(body, policy_of((0, 0, 2), (1, 0, 2), (2, 2, 1), (3, 2, 1))))
    assert careless["metrics"]["cost_rate"] == pytest.approx(41)
    assert "periods to reach" in careless["warnings"][0]


def test_cheap_downtime_lets_a_failure_wait_in_one_stretch():
    body = with_costs(EXAMPLE, downtime=1)
    result = optimize(body, deferred_repair=True)
    assert result["metrics"]["cost_rate"] < optimize(body)["metrics"]["cost_rate"]
    waits = [each for each in result["policy"]["decisions"] if "down_for" in each]
    assert [each["down_for"] + each["next_inspection"] for each in waits] == [11] * 11
    assert any("left waiting" in warning for warning in result["warnings"])


@pytest.mark.parametrize("money", [1e-12, 1e15])
def test_the_currency_changes_nothing(money):
    repair = [[cost and cost * money for cost in row] for row in EXAMPLE["costs"]["repair"]]
    costs = {name: EXAMPLE["costs"][name] * money for name in ("inspection", "downtime")}
    plain, scaled = (
        optimize(body, search={"max_mean_interval": 2.5})
        for body in (EXAMPLE, with_costs(EXAMPLE, repair=repair, **costs))
    )
    assert moves(scaled) == moves(plain)
    assert scaled["metrics"]["cost_rate"] / money == pytest.approx(plain["metrics"]["cost_rate"], rel=1e-10)


def test_free_inspections_and_repairs_still_keep_the_limit():
    body = {"transitions": [[0.9, 0.1], [0, 1]], "max_interval": 8, "costs": {"repair": [[0], [0]]}}
    result = optimize(body, search={"max_mean_interval": 2.5})
    assert result["solver"]["converged"] and result["metrics"]["mean_interval"] <= 2.5


def test_without_time_the_answer_is_feasible_and_says_it_may_not_be_best():
    result = call("condition/optimize", {**EXAMPLE, "search": {"max_mean_interval": 2.5}}, seconds=0)
    assert not result["solver"]["converged"] and result["metrics"]["mean_interval"] <= 2.5


def test_rows_typed_to_three_decimals_are_normalised_with_a_warning():
    typed, exact = (
        {**EXAMPLE, "transitions": [EXAMPLE["transitions"][0], [0, third, third, third], *EXAMPLE["transitions"][2:]]}
        for third in (0.333, 1 / 3)
    )
    result = optimize(typed)
    assert result["metrics"] == pytest.approx(optimize(exact)["metrics"])
    assert result["warnings"][0].startswith("Row 1 ")
    for verb in ("evaluate", "simulate"):
        assert call(f"condition/{verb}", with_policy(typed, result["policy"]))["warnings"][0].startswith("Row 1 ")


def with_row(grade, row):
    return {**EXAMPLE, "transitions": [row if at == grade else old for at, old in enumerate(EXAMPLE["transitions"])]}


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (with_row(2, [0, 0, 0.8, 0.19]), "/transitions/2", "row 2 adds up to 0.99"),
        (with_row(1, [0, 1]), "/transitions/1", "2 chances for 4 grades"),
        (with_row(3, [1, 0, 0, 0]), "/transitions/3", "failed grade"),
        (with_row(0, [94, 0, 0, 0]), "/transitions/0/0", "94%"),
        ({**EXAMPLE, "max_interval": 1001}, "/max_interval", "1000"),
        ({**EXAMPLE, "max_interval": 401, "deferred_repair": True}, "/max_interval", "400"),
        ({**EXAMPLE, "search": {"max_mean_interval": 0.5}}, "/search/max_mean_interval", "at least 1"),
        (with_costs(EXAMPLE, inspection=[1, 2]), "/costs/inspection", "4 grades"),
        (with_costs(EXAMPLE, inspection=[1, 2, -3, 4]), "/costs/inspection/2", "at least 0"),
        (with_costs(EXAMPLE, inspection="1"), "/costs/inspection", "a number"),
        (with_costs(EXAMPLE, downtime=[0, 5]), "/costs/downtime", "12 totals"),
        ({**with_costs(EXAMPLE, downtime=[5] + [0] * 11), "deferred_repair": True}, "/costs/downtime/1", "rising"),
        (with_costs(EXAMPLE, repair=[[0, 0, 0]] * 3), "/costs/repair", "3 rows"),
        (with_costs(EXAMPLE, repair=[[0, 0]] * 4), "/costs/repair/0", "3 entries"),
        (with_costs(EXAMPLE, repair=[[0, 0, 0, 5]] * 4), "/costs/repair/0", "3 entries"),
        (with_costs(EXAMPLE, repair=[[0, 0, 0]] * 3 + [[None] * 3]), "/costs/repair/3", "replacement"),
    ],
)
def test_a_bad_problem_is_refused(body, pointer, words):
    assert words in refusals("condition/optimize", body)[pointer]


@pytest.mark.parametrize(
    ("deferred", "last", "pointer"),
    [
        (False, (4, 0, 1), "/3/state"),
        (False, (3, 1, 1), "/3/restore_to"),
        (False, (3, 3, 1), "/3/restore_to"),
        (False, (3, 0, 13), "/3/next_inspection"),
        (False, (3, 0, 1, 0.5), "/3/probability"),
        (False, (3, 0, 1, 1, 0), "/3/down_for"),
        (True, (3, 3, 1), "/3/down_for"),
        (True, (3, 3, 5, 1, 7), "/3/next_inspection"),
        (True, (3, 0, 1, 1, 0), ""),
    ],
)
@pytest.mark.parametrize("verb", ["evaluate", "simulate"])
def test_a_policy_that_cannot_be_followed_is_refused(verb, deferred, last, pointer):
    body = with_policy({**EXAMPLE, "deferred_repair": deferred}, policy_of((0, 0, 4), (1, 1, 2), (2, 0, 4), last))
    assert list(refusals(f"condition/{verb}", body)) == ["/policy/decisions" + pointer]


def test_a_policy_may_leave_out_grades_it_never_finds():
    body = with_policy(TWO_REGIMES, policy_of((0, 0, 1), (1, 0, 1)))
    assert call("condition/evaluate", body)["metrics"]["cost_rate"] == 3
    assert_simulation_agrees(body)


def test_a_simulation_whose_cycles_never_end_is_refused_in_time():
    body = {
        "transitions": np.eye(4).tolist(),
        "max_interval": 1,
        "costs": {"repair": [[0, 0, 0]] * 4},
        "policy": policy_of((0, 0, 1, 1), (0, 1, 1, 1e-14), (0, 2, 1, 1e-14), (1, 1, 1), (2, 2, 1)),
    }
    with pytest.raises(Refusal, match="too long to simulate"):
        call("condition/simulate", body, seconds=0.3)
