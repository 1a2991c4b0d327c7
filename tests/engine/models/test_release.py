import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.stress import release as stress
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

COSTS = {"testing": 1, "fix_in_test": 1, "fix_in_field": 5}
BODY = {"faults": 3, "rate": [0.2, 1, 3], "costs": COSTS}


def times_to_find(rates):
    body = {"faults": len(rates), "rate": list(rates), "costs": COSTS, "policy": {"time": 1}}
    return call("release/evaluate", body)["metrics"]["expected_time_to_find"]


@pytest.mark.parametrize("case", known_answers("release"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_example_file_is_the_documented_example():
    example = json.loads((ROOT / "examples/release.json").read_text())
    assert example == OPERATIONS["release/optimize"].example


@pytest.mark.parametrize("rates", [[0.3, 0.5, 0.7, 2, 2, 9, 11], [1e-30, 1e-9, 1, 1.5, 1e12, 1e30]])
def test_times_to_find_match_the_sum_over_subsets_in_exact_arithmetic(rates):
    faults = len(rates)
    sums = [
        sum(1 / sum(map(Fraction, subset)) for subset in itertools.combinations(rates, size))
        for size in range(1, faults + 1)
    ]
    wanted = [
        float(
            sum(
                (-1) ** (size - left) * math.comb(size - 1, left - 1) * sums[size - 1]
                for size in range(left, faults + 1)
            )
        )
        for left in range(faults, 0, -1)
    ]
    assert times_to_find(rates) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_a_thousand_nearly_equal_faults_take_harmonic_times():
    wanted = np.cumsum(1 / np.arange(1000, 0, -1))
    assert times_to_find([1.0] * 999 + [1 + 1e-12]) == pytest.approx(wanted, rel=1e-9)


def test_two_kinds_of_fault_match_their_markov_chain():
    (slow, slow_rate), (quick, quick_rate) = (120, 0.01), (80, 3.0)
    reached, holding_times = np.zeros((slow + 2, quick + 2)), np.zeros(slow + quick)
    reached[0, 0] = 1
    for i, j in list(itertools.product(range(slow + 1), range(quick + 1)))[:-1]:
        flows = (slow - i) * slow_rate, (quick - j) * quick_rate
        holding_time = reached[i, j] / sum(flows)
        holding_times[i + j] += holding_time
        reached[i + 1, j] += holding_time * flows[0]
        reached[i, j + 1] += holding_time * flows[1]
    assert times_to_find([slow_rate] * slow + [quick_rate] * quick) == pytest.approx(np.cumsum(holding_times), rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_no_search_beats_the_optimum(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    ours, theirs = stress.brute_force(body, call("release/optimize", body), rng)
    assert ours <= theirs + 1e-10 * abs(theirs)


@pytest.mark.parametrize("seed", range(5))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    body = {
        "faults": 6,
        "rate": rng.lognormal(size=6).tolist() if seed else 0.7,
        "test": {"sensitivity": rng.uniform(0.1, 1) if seed != 1 else 1},
        "costs": COSTS,
        "policy": {"time": rng.uniform(0.5, 3)},
    }
    drawn = call("release/simulate", {**body, "runs": 30_000, "seed": seed})
    for name, value in call("release/evaluate", body)["metrics"].items():
        assert np.all(np.abs(np.subtract(drawn["metrics"][name], value)) < 4 * np.array(drawn["standard_errors"][name]))


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_time_unit_changes_nothing(unit):
    plain = call("release/optimize", BODY)
    rescaled = {"rate": [rate / unit for rate in BODY["rate"]], "costs": {**COSTS, "testing": 1 / unit}}
    scaled = call("release/optimize", BODY | rescaled)
    assert scaled["policy"]["time"] / unit == pytest.approx(plain["policy"]["time"], rel=1e-11)
    assert scaled["metrics"]["expected_gain"] == pytest.approx(plain["metrics"]["expected_gain"], rel=1e-11)


@pytest.mark.parametrize("change", [{"fix_in_field": 0.5}, {"testing": 100}, {"testing": 0, "fix_in_field": 1}])
def test_testing_that_cannot_pay_ends_at_once(change):
    result = call("release/optimize", {**BODY, "costs": COSTS | change})
    assert result["policy"] == {"time": 0}
    assert result["metrics"] == result["baselines"]["none"]["metrics"]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"faults": 4}, "/rate"),
        ({"faults": 0}, "/faults"),
        ({"rate": [1, -1, 1]}, "/rate/1"),
        ({"rate": "fast"}, "/rate"),
        ({"test": {"sensitivity": 90}}, "/test/sensitivity"),
        ({"costs": {**COSTS, "testing": 0}}, "/costs/testing"),
    ],
)
def test_bad_input_is_refused_by_field(change, pointer):
    assert list(refusals("release/optimize", BODY | change)) == [pointer]
