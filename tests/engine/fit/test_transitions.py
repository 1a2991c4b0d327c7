from itertools import pairwise, permutations

import numpy as np
import pytest

from tests.calls import call, refusals

WEAR = np.array([[0.9, 0.08, 0.02, 0], [0, 0.8, 0.15, 0.05], [0, 0, 0.7, 0.3], [0, 0, 0, 1]])
IMPROVING = np.array([[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0, 0, 1]])
BY_THE_DAY = np.eye(4) + (WEAR - np.eye(4)) / 365


def draw(matrix, gaps, units, rng):
    powers = {gap: np.linalg.matrix_power(matrix, gap) for gap in gaps}
    readings = []
    for unit in range(units):
        time = state = 0
        for gap in rng.choice(gaps, 6).tolist():
            readings.append({"unit": f"u{unit}", "time": time, "state": state})
            time, state = time + gap, int(rng.choice(len(matrix), p=powers[gap][state]))
    return readings


def log_likelihood(matrix, readings):
    moves = [(b["time"] - a["time"], a["state"], b["state"]) for a, b in pairwise(readings) if a["unit"] == b["unit"]]
    powers = {gap: np.linalg.matrix_power(matrix, gap) for gap in {gap for gap, _, _ in moves}}
    return np.log([powers[gap][before, after] for gap, before, after in moves]).sum()


def histories(*units):
    return [
        {"unit": unit, "time": time, "state": state} for unit, seen in enumerate(units) for time, state in seen.items()
    ]


@pytest.mark.parametrize(
    ("truth", "gaps", "near"),
    [
        (WEAR, [1, 2, 3, 7], 0.04),
        (WEAR, [2, 5], 0.05),
        (IMPROVING, [1, 2, 4], 0.06),
        (BY_THE_DAY, [200, 365, 1111], 2e-4),
    ],
)
def test_a_matrix_is_recovered_at_the_maximum_of_an_independent_likelihood(truth, gaps, near):
    readings = draw(truth, gaps, 1200, np.random.default_rng(1))
    result = call("fit/transitions", {"readings": readings})
    found = np.array(result["transitions"])
    assert result["converged"] and found == pytest.approx(truth, abs=near)
    assert found.sum(axis=1) == pytest.approx(1, abs=1e-12) and found[-1, -1] == 1
    assert result["log_likelihood"] == pytest.approx(log_likelihood(found, readings), rel=1e-10)
    assert (truth is IMPROVING) == np.tril(found, -1).any() == any("improved" in each for each in result["warnings"])
    for row in range(len(truth) - 1):
        for source, target in permutations(range(len(truth)), 2):
            if found[row, source] > near / 100:
                changed = found.copy()
                changed[row, [source, target]] += [-near / 100, near / 100]
                assert log_likelihood(changed, readings) < result["log_likelihood"]


def test_readings_in_every_period_give_the_plain_shares():
    readings = histories({0: 0, 1: 0, 2: 0, 3: 1, 4: 2}, {5: 0, 6: 1, 7: 1, 8: 1, 9: 2, 10: 2})
    result = call("fit/transitions", {"readings": readings[::-1]})
    assert np.array(result["transitions"]) == pytest.approx(
        np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]), abs=1e-12
    )
    assert result["observations"] == [4, 4]


def test_a_common_gap_is_undone_by_a_root_and_warned_of():
    result = call("fit/transitions", {"readings": histories({0: 0, 3: 0}, *[{0: 0, 3: 1}] * 7)})
    assert result["transitions"][0] == pytest.approx([0.5, 0.5], rel=1e-6)
    assert "multiple of 3" in result["warnings"][0]


def test_a_failed_grade_that_was_never_seen():
    result = call("fit/transitions", {"readings": histories({0: 0, 1: 1, 3: 1}), "states": 3})
    assert result["transitions"] == [[0, 1, 0], [0, 1, 0], [0, 0, 1]]
    assert any("seen to fail" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ({"readings": histories({0: 0, 1: 2, 2: 3})}, "/readings", "grade 1 was seen again"),
        ({"readings": histories({0: 0, 1: 1, 2: 0})}, "/readings/2/state", "repair"),
        ({"readings": histories({0: 0, 1: 2}), "states": 2}, "/readings/1/state", "last grade"),
        ({"readings": histories({0: 0, 1.5: 1})}, "/readings/1/time", "whole"),
        ({"readings": histories({0: 0, 10**6: 1})}, "/readings/1/time", "longer period"),
        ({"readings": histories({10_000 * grade: grade for grade in range(30)})}, "/readings", "longer period"),
    ],
)
def test_refusals(body, pointer, words):
    assert words in refusals("fit/transitions", body)[pointer]
