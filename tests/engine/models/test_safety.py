import copy
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import bdtrc

from benchmarks.stress import safety as enumeration
from engine.core import Deadline
from engine.models.safety.criteria import Pfd
from schemas.models.safety import SafetyProblem
from tests.calls import assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["safety/optimize"].example
LOOP = {name: value for name, value in EXAMPLE.items() if name != "search"}
POLICY = OPERATIONS["safety/evaluate"].example["policy"]


def single(mission=87600, **subsystem):
    fields = {"name": "valve", "vote": "1oo1", "rate": 1.5e-6, "coverage": {"proof": 1}} | subsystem
    return {"tests": [{"name": "proof", "cost": 1}], "mission": mission, "subsystems": [fields]}


def evaluated(problem, *intervals):
    policy = {"intervals": dict(zip((each["name"] for each in problem["tests"]), intervals, strict=True))}
    return call("safety/evaluate", problem | {"policy": policy})["metrics"]


def optimized(problem, metric, step=None, max_interval=None, **limit):
    search = {"target": {"metric": metric, **limit}, "step": step, "max_interval": max_interval}
    return call("safety/optimize", problem | {"search": search})


@pytest.mark.parametrize("case", known_answers("safety"))
def test_known_answers(case):
    assert_known_answer(case)


def test_coverage_is_not_sensitivity():
    metrics = evaluated(single(coverage={"proof": 0.9}), 8760)
    assert (round(metrics["pfd"], 4), metrics["sil"]) == (0.0124, 1)


@pytest.mark.parametrize("vote", ["1oo1", "3oo3", "1oo2", "2oo3", "1oo4", "3oo8", "1oo30", "50oo100", "99oo100"])
@pytest.mark.parametrize("hazard", [1e-4, 0.01, 0.4, 3, 80, 1e5])
def test_the_pfd_is_that_of_adaptive_quadrature(vote, hazard):
    needed, channels = map(int, vote.split("oo"))
    points = [each / hazard for each in (0.01, 0.1, 1, 3, 10, 40) if each < hazard]
    exact = quad(
        lambda t: bdtrc(channels - needed, channels, -math.expm1(-hazard * t)),
        0,
        1,
        points=points or None,
        epsabs=0,
        epsrel=1e-11,
    )[0]
    assert evaluated(single(3.0, vote=vote, rate=hazard), 1.0)["pfd"] == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize(("vote", "factor", "power"), [("1oo1", 1 / 2, 1), ("2oo3", 1, 2), ("1oo3", 1 / 4, 3)])
def test_nothing_cancels_at_tiny_rates(vote, factor, power):
    assert evaluated(single(10, vote=vote, rate=1e-20), 1)["pfd"] == pytest.approx(factor * 1e-20**power, 1e-12, 0)


@pytest.mark.parametrize("seed", range(12))
def test_the_pfd_is_the_definition_at_intervals_with_no_common_measure(seed):
    rng = np.random.default_rng(seed)
    body = enumeration.draw(rng)
    del body["search"]
    intervals = (body["mission"] * rng.uniform(0.02, 1.1, len(body["tests"]))).tolist()
    ours, theirs = evaluated(body, *intervals), enumeration.metrics(body, intervals)
    assert ours["pfd"] == pytest.approx(theirs["pfd"], rel=1e-9, abs=0)
    for index, each in enumerate(ours["subsystems"]):
        assert each["pfd"] == pytest.approx(theirs[f"subsystems.{index}.pfd"], rel=1e-9, abs=0)


@pytest.mark.parametrize("vote", ["1oo1", "2oo2", "1oo2", "2oo3", "1oo3"])
@pytest.mark.parametrize("beta", [0, 0.1])
def test_the_simplified_equations_agree_where_rates_are_small(vote, beta):
    is_redundant = vote[0] != vote[-1]
    detected = {"detected_rate": 1e-8, "repair_time": 8} if beta else {}
    common = beta * is_redundant  # the standard leaves it out of 2oo2
    metrics = evaluated(single(vote=vote, rate=1e-9, common_cause=common, **detected), 8760)
    assert metrics["simplified_pfd"] == pytest.approx(metrics["pfd"], rel=1e-4, abs=0)


def test_the_simplified_equations_cover_one_test_and_five_votes():
    assert evaluated(single(vote="2oo4"), 8760)["simplified_pfd"] is None
    metrics = call("safety/evaluate", LOOP | {"policy": POLICY})["metrics"]
    assert [each["simplified_pfd"] is None for each in (metrics, *metrics["subsystems"])] == [True, False, False, True]


def test_simulated_channels_and_common_causes_agree():
    body = copy.deepcopy(LOOP) | {"policy": {"intervals": {"partial stroke": 5000, "proof test": 23456}}}
    for each in body["subsystems"]:
        each |= {"rate": 20 * each["rate"], "detected_rate": 3e-5, "repair_time": 1500}
    exact, drawn = call("safety/evaluate", body)["metrics"], call("safety/simulate", body | {"runs": 10_000})
    for sides in zip(
        *([each, *each["subsystems"]] for each in (exact, drawn["metrics"], drawn["standard_errors"])), strict=True
    ):
        pfd, mean, error = (each["pfd"] for each in sides)
        assert abs(mean - pfd) < 4 * error < 0.1 * pfd
    assert drawn["metrics"]["cost_rate"] == pytest.approx(exact["cost_rate"])


def test_a_simulation_with_few_outages_says_so():
    body = single(rate=1e-12) | {"policy": {"intervals": {"proof": 8760}}, "runs": 1000}
    assert "Fewer than" in call("safety/simulate", body)["warnings"][0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_holds_throughout_its_ranges(sign):
    rng, pfd = np.random.default_rng(1), Pfd(SafetyProblem(**LOOP).to_engine(), Deadline(), sign)
    shortest = rng.uniform(1000, 60_000, (30, 2))
    longest = shortest * (1 + 10 ** rng.uniform(-3, 0.3, (30, 2)))
    inside = [pfd.at(shortest + rng.random((30, 2)) * (longest - shortest)) for _ in range(10)]
    assert (pfd.bound(shortest, longest) <= np.min(inside, axis=0)).all()


@pytest.mark.parametrize("seed", range(14))
def test_enumeration_finds_nothing_better(seed):
    rng = np.random.default_rng(seed)
    body = enumeration.draw_target(rng)
    body["search"]["step"] = body["search"]["max_interval"] / {1: 60, 2: 12, 3: 5}[len(body["tests"])]
    target = body["search"]["target"]
    side = "at_most" if "at_most" in target else "at_least"
    policy = [body["search"]["step"] * int(rng.integers(1, 5)) for _ in body["tests"]]
    slack = 0 if target["metric"] == "sil" else 1e-7 if side == "at_most" else -1e-7
    target[side] = enumeration.metrics(body, policy)[target["metric"]] * (1 + slack)
    result = call("safety/optimize", body)
    own, best = enumeration.brute_force(body, result, rng)
    assert result["solver"]["converged"] and own == pytest.approx(best, rel=1e-9, abs=0)


def test_a_longer_interval_can_meet_a_target_that_shorter_ones_miss():
    problem = single(100, vote="1oo3", rate=2e-3, coverage={"proof": 0.6})
    pfds = {interval: evaluated(problem, interval)["pfd"] for interval in (45, 50, 52)}
    assert pfds[52] < pfds[50] > pfds[45]
    for step in (1, None):
        assert optimized(problem, "pfd", step, at_most=pfds[52])["policy"]["intervals"]["proof"] >= 52 - 1e-6


def test_any_intervals_do_at_least_as_well_as_whole_weeks():
    free, weeks = (optimized(LOOP, "pfd", step, at_most=0.0012)["metrics"] for step in (None, 168))
    assert free["pfd"] <= 0.0012 and 0.98 * weeks["cost_rate"] < free["cost_rate"] <= weeks["cost_rate"]


@pytest.mark.parametrize("step", [730, None])
def test_a_budget_gives_the_lowest_pfd(step):
    cheapest = optimized(LOOP, "pfd", 730, at_most=0.0015)["metrics"]
    safest = optimized(LOOP, "cost_rate", step, at_most=cheapest["cost_rate"])["metrics"]
    assert safest["cost_rate"] <= cheapest["cost_rate"] and safest["pfd"] <= cheapest["pfd"]


@pytest.mark.parametrize("step", [730, None])
def test_the_simplified_pfd_as_a_target_and_no_costs(step):
    problem = single() | {"tests": [{"name": "proof"}]}
    result = optimized(problem, "simplified_pfd", step, at_most=0.005)
    assert result["policy"]["intervals"]["proof"] == pytest.approx(6570 if step else 0.01 / 1.5e-6)
    assert result["metrics"]["cost_rate"] is None and result["metrics"]["simplified_pfd"] <= 0.005
    assert result["baselines"]["unconstrained"]["policy"]["intervals"] == {"proof": 87600}


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_unit_of_time_changes_nothing(unit):
    scaled = copy.deepcopy(LOOP) | {"mission": LOOP["mission"] * unit}
    for each in scaled["subsystems"]:
        each |= {
            name: each.get(name, 0) * unit**power
            for name, power in (("rate", -1), ("detected_rate", -1), ("repair_time", 1))
        }
    ours, theirs = (optimized(each, "sil", 730 * by, at_least=3) for each, by in ((scaled, unit), (LOOP, 1)))
    assert ours["metrics"]["pfd"] == pytest.approx(theirs["metrics"]["pfd"], rel=1e-10)
    assert ours["metrics"]["cost_rate"] * unit == pytest.approx(theirs["metrics"]["cost_rate"])


def test_the_best_value_of_a_refusal_can_be_pasted_in():
    search = {"target": {"metric": "pfd", "at_most": 1e-5}, "step": 730}
    best = float(
        refusals("safety/optimize", LOOP | {"search": search})["/search/target"].split(" is ")[1].split(". ")[0]
    )
    assert optimized(LOOP, "pfd", 730, at_most=best)["metrics"]["pfd"] == pytest.approx(best, rel=1e-5)


def test_a_search_that_runs_out_of_time_says_so_and_meets_the_target():
    result = call("safety/optimize", EXAMPLE | {"search": EXAMPLE["search"] | {"step": 1}}, seconds=0.05)
    assert not result["solver"]["converged"] and result["metrics"]["sil"] == 3


def changed(pointer, value):
    body = copy.deepcopy(
        LOOP | ({"policy": POLICY} if pointer.startswith("/policy") else {"search": EXAMPLE["search"]})
    )
    *path, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
    node = body
    for step in path:
        node = node[step]
    node[last] = value
    if value is None:
        del node[last]
    return body


@pytest.mark.parametrize(
    ("pointer", "value", "cure"),
    [
        ("/subsystems/0/coverage/prof", 0.9, 'write one of "partial stroke", "proof test"'),
        ("/subsystems/0/coverage/proof test", 90, "write 90% as 0.9"),
        ("/subsystems/0/vote", "3oo2", 'did you mean "2oo3"'),
        ("/subsystems/0/vote", "1oo2D", 'such as "1oo2"'),
        ("/subsystems/0/rate", 400, "400 FIT as 4e-07"),
        ("/subsystems/1/name", "transmitters", "a name of its own"),
        ("/tests/1/name", "partial stroke", "a name of its own"),
        ("/tests/1/cost", None, "leave all out"),
        ("/policy/intervals/proof test", None, "add it"),
        ("/policy/intervals/proof test", 1, "write at least 1.314"),
        ("/policy/intervals/leak test", 100, "write one of"),
        ("/search/target", None, 'add a "target"'),
        ("/search/target/at_least", 5, "from 0 to 4"),
        ("/search/target/metric", "subsystems.3.pfd", '"subsystems.2.pfd"'),
        ("/search/step", 1e6, "write at most 131400"),
    ],
)
def test_bad_input_is_told_its_cure(pointer, value, cure):
    body = changed(pointer, value)
    if pointer.endswith("metric"):
        body["search"]["target"]["at_least"] = 0.001
    assert cure in refusals("safety/evaluate" if "policy" in body else "safety/optimize", body)[pointer]


def test_input_that_flatters_the_answer_is_warned_of():
    body = single(vote="1oo2", detected_rate=1e-6) | {"policy": {"intervals": {"proof": 8760}}}
    first, second = call("safety/evaluate", body)["warnings"]
    assert '"common_cause"' in first and '"repair_time"' in second
