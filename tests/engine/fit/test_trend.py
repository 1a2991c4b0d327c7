"""fit/trend against the dense normal density, closed forms and known trends."""

import numpy as np
import pytest
from scipy import optimize, stats

from engine.core import Refusal
from engine.fit.trend.likelihood import Differences, Likelihood
from schemas.fit.trends import EXAMPLE
from tests.calls import call, refusals
from tests.engine.fit.histories import draw_levels, levels_likelihood

ROUTE = "fit/trend"
TRUE = (-0.2, 0.05, 0.1, 0.1)


def values(result):
    return [result["rate"]["mean"], result["rate"]["sd"], result["volatility"], result["noise"]]


def body_of(*histories):
    pairs = (each.items() if isinstance(each, dict) else each for each in histories)
    return {"readings": [{"unit": unit, "time": t, "level": y} for unit, own in enumerate(pairs) for t, y in own]}


def warns(result, *words):
    return any(all(word in warning for word in words) for warning in result["warnings"])


@pytest.mark.parametrize("restricted", [False, True])
def test_the_gradient_is_that_of_differences(restricted):
    is_first = np.array([1, 0, 0, 1, 1, 0, 1], dtype=bool)
    data = Differences(is_first, np.array([1, 0, 2, 0.7, 3, 1, 0]), np.array([0.5, -0.2, 1, 0.1, 2, -0.3, 0.4]))
    likelihood, at = Likelihood(data), np.array([0.2, 0.1, 0.3])
    ahead, behind = (
        [likelihood(at + sign * step, None, restricted).value for step in np.eye(3)] for sign in (1e-6, -1e-6)
    )
    assert likelihood(at, None, restricted).gradient == pytest.approx(np.subtract(ahead, behind) / 2e-6, abs=1e-7)


def test_the_estimate_is_the_maximum_of_the_dense_likelihood():
    body = draw_levels(1, 4, 8, sd=0.3, volatility=0.2)
    body["readings"] += body_of({0: 5}, {0: 5, 2: 4.8}, [(0, 5), (0, 5.1)], [(0, 5), (1, 4.9), (1, 4.7)])["readings"]
    result = call(ROUTE, body)
    assert result["log_likelihood"] == pytest.approx(levels_likelihood(body, *values(result)), abs=1e-9)
    best = optimize.minimize(lambda x: -levels_likelihood(body, *x), TRUE)
    assert result["log_likelihood"] >= -best.fun - 1e-9
    assert (result["units"], result["differences"]) == (6, 32)


def test_the_mean_of_equal_histories_has_students_interval():
    levels = np.reshape([each["level"] for each in EXAMPLE["readings"]], (6, 6))
    slopes = np.polyfit([0, 2, 5, 9, 11, 14], levels.T, 1)[0]
    result = call(ROUTE, EXAMPLE)
    assert result["volatility"] == result["intervals"]["volatility"][0] == 0 and warns(result, '"volatility" is 0')
    assert result["intervals"]["rate"]["mean"] == pytest.approx(
        stats.t.interval(0.95, 5, slopes.mean(), stats.sem(slopes)), rel=1e-3
    )


def test_known_parameters_are_recovered():
    result = call(ROUTE, draw_levels(2, 200, 10) | {"confidence": 0.999})
    for true, (low, high) in zip(TRUE, values(result["intervals"]), strict=True):
        assert low < true < high < low + 0.06


def test_one_long_history_gives_its_own_rate_and_no_spread():
    result = call(ROUTE, draw_levels(3, 1, 2000, sd=0))
    assert values(result) == pytest.approx([-0.2, 0, 0.1, 0.1], rel=0.1)
    assert result["intervals"]["rate"]["sd"] is None and warns(result, "One unit")


def test_units_and_offsets_change_nothing():
    body = draw_levels(4, 10, 6)
    moved = [
        each | {"time": 1e9 + 1e6 * each["time"], "level": 1e-3 - 1e-7 * each["level"]} for each in body["readings"]
    ]
    one, other = call(ROUTE, body), call(ROUTE, {"readings": moved[::-1]})
    scales = np.array([-1e13, 1e13, 1e10, 1e7])
    assert values(other) * scales == pytest.approx(values(one), rel=1e-5)
    assert np.sort(values(other["intervals"]) * scales[:, None]) == pytest.approx(
        np.array(values(one["intervals"])), rel=1e-3
    )
    assert other["log_likelihood"] == pytest.approx(one["log_likelihood"] + 50 * np.log(1e7))


def test_intervals_cover_with_few_units_and_a_volatility_of_zero():
    true, covered = (-0.2, 0.05, 0, 0.1), []
    for seed in range(20):
        result = call(ROUTE, draw_levels(seed, 5, 8, *true) | {"confidence": 0.8})
        covered += [low <= each <= high for each, (low, high) in zip(true, values(result["intervals"]), strict=True)]
    assert 0.7 < np.mean(covered) < 0.95


@pytest.mark.parametrize("visits", [2, 3])
def test_too_few_even_gaps_do_not_separate_the_variances(visits):
    result = call(ROUTE, draw_levels(5, 20, visits, is_even=True))
    mean, *deviations = values(result["intervals"])
    assert mean[0] < result["rate"]["mean"] < mean[1] and deviations == [None] * 3 and warns(result, "do not determine")
    assert visits > 2 or result["rate"]["sd"] == result["noise"] == 0 < result["volatility"]


@pytest.mark.parametrize(
    ("histories", "mean", "sd"),
    [
        ([{0: 1, 2: 2}], 0.5, 0),
        ([{0: 1, 1: 1, 5: 1}, {0: 3, 2: 3}], 0, 0),
        ([{0: 10, 1: 9.9, 3: 9.7}, {0: 12, 2: 11.4, 7: 9.9}], -0.2, 0.1),
    ],
)
def test_straight_lines_have_no_scatter_and_no_likelihood(histories, mean, sd):
    result = call(ROUTE, body_of(*histories))
    assert values(result) == pytest.approx([mean, sd, 0, 0]) and result["log_likelihood"] is None
    assert values(result["intervals"])[2:] == [None, None] and warns(result, "straight lines")


def test_nearly_straight_lines():
    result = call(ROUTE, draw_levels(6, 30, 6, volatility=0, noise=1e-10))
    assert result["noise"] == pytest.approx(1e-10, rel=0.2) and result["rate"]["sd"] == pytest.approx(0.05, rel=0.3)


def test_copies_count_once():
    result = call(ROUTE, {"readings": EXAMPLE["readings"] * 2})
    assert values(result) == values(call(ROUTE, EXAMPLE)) and warns(result, "counted once")


@pytest.mark.parametrize("histories", [[{0: 1}, {1: 2}], [[(0, 1), (0, 2)]]])
def test_readings_without_a_gap_are_refused(histories):
    assert "two times" in refusals(ROUTE, body_of(*histories))["/readings"]


def test_a_rate_that_no_model_takes_is_refused():
    assert "too far apart" in refusals(ROUTE, body_of({0: 1e20, 1e-20: 0}))[""]


def test_the_deadline():
    with pytest.raises(Refusal, match="time limit"):
        call(ROUTE, EXAMPLE, seconds=0)
