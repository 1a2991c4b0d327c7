import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from benchmarks.stress import trend as stress
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.models.findings import assert_honest_errors, assert_simulated, at, limited
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["trend/optimize"].example


def readings(*pairs):
    return [{"time": time, "level": level} for time, level in pairs]


def unit(mean=1.0, sd=0.0, volatility=0.0, noise=0.0, limit=10.0, history=((0, 0),)):
    rate = {"mean": mean, "sd": sd}
    return {"rate": rate, "volatility": volatility, "noise": noise, "limit": limit, "history": readings(*history)}


def best(body):
    return call("trend/optimize", body)


def metrics(time, body):
    return call("trend/evaluate", at(time, body))["metrics"]


@pytest.mark.parametrize("case", known_answers("trend"))
def test_known_answers(case):
    assert_known_answer(case)


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_agree_with_a_dense_normal_and_with_simulation(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    result = best(body)
    longer, shorter = stress.brute_force(body, result, rng)
    assert longer == pytest.approx(shorter, rel=1e-6)
    if (time := result["policy"]["time"]) is not None:
        _, means, sds = stress.forecast(body)(np.array([time - body.get("start", body["history"][-1]["time"])]))
        assert result["metrics"]["level"] == pytest.approx({"mean": means[0], "sd": sds[0]}, rel=1e-6)
    assert_simulated("trend", at(time, body), runs=5_000)


def test_the_answer_is_the_first_crossing_of_a_risk_that_falls_again():
    """Drifting away from the limit, the risk Φ(−(1 + t)/√t) is highest at 1, and Φ(−2.5) at ¼ and at 4."""
    body = unit(mean=-1, volatility=1, limit=1)
    search = limited(float(ndtr(-2.5)))
    assert best(body | search)["policy"]["time"] == pytest.approx(0.25)
    assert best(body | limited(float(ndtr(-2.5)), max_gap=9))["policy"]["time"] == pytest.approx(0.25)
    assert best(body | search | {"start": 3})["act_now"]
    for never in (best(body | search | {"start": 5}), best(body | limited(float(ndtr(-1.99))))):
        assert (never["policy"]["time"], never["metrics"], never["act_now"]) == (
            None,
            {"risk": 0, "level": None},
            False,
        )


@pytest.mark.parametrize("limit", [1e-30, 0.01, 0.5, 0.8])
def test_an_uncertain_rate_alone_has_a_closed_form(limit):
    time = best(unit(sd=1) | limited(limit))["policy"]["time"]
    assert time == pytest.approx(10 / (1 - ndtri(limit)), rel=1e-12)


def test_a_limit_above_the_chance_of_a_bad_rate_is_never_reached():
    never = best(unit(sd=1) | limited(0.85))
    assert (never["policy"]["time"], never["metrics"]["risk"]) == (None, pytest.approx(ndtr(1)))
    assert best(unit(sd=1) | limited(0.85, max_gap=30) | {"start": 2})["policy"]["time"] == 30


def test_a_known_rate_averages_the_readings():
    body = unit(noise=2, history=[(0, 1), (1, 0), (2, 4), (2, 2)])
    assert metrics(5, body)["level"] == pytest.approx({"mean": 5.5, "sd": 1})


def test_with_no_randomness_the_answer_is_the_last_moment_within_the_limit():
    rng = np.random.default_rng(0)
    for mean, limit, time, level in rng.uniform(0.1, 10, (200, 4)).tolist():
        result = best(unit(mean, limit=level + limit, history=[(time, level)]) | limited(0.01))
        assert result["policy"]["time"] == pytest.approx(time + limit / mean, rel=1e-12)
        assert result["metrics"]["risk"] == 0


def test_a_spread_below_the_rounding_of_the_time_still_keeps_the_limit():
    rng = np.random.default_rng(0)
    for mean, limit, time in rng.uniform(0.1, 10, (100, 3)).tolist():
        result = best(unit(mean, noise=1e-15, limit=limit, history=[(time, 0)]) | limited(0.01))
        assert result["policy"]["time"] == pytest.approx(time + limit / mean, rel=1e-12)
        assert result["metrics"]["risk"] <= 0.01 * (1 + 1e-6)


@pytest.mark.parametrize(("limit", "time"), [(0.01, 0), (0.5, 0), (float(ndtr(2)), 4)])
def test_an_exact_reading_at_the_limit_starts_from_an_even_chance(limit, time):
    assert best(unit(volatility=1, limit=0) | limited(limit))["policy"]["time"] == pytest.approx(time)


def test_exact_readings_fix_the_rate_and_one_off_their_line_is_refused():
    line = [(0, 0), (1, 2), (3, 6)]
    assert best(unit(sd=5, history=line) | limited(0.01))["policy"]["time"] == pytest.approx(5)
    for verb in ("evaluate", "simulate"):
        assert "noise" in refusals(f"trend/{verb}", at(9, unit(sd=5, history=[(4, 7), *line])))["/history/0/level"]


def test_the_time_is_never_before_the_start():
    over, overdue = (best(EXAMPLE | search) for search in ({"start": 25}, {"start": 15} | limited(0.01, max_gap=1)))
    assert (over["policy"]["time"], over["act_now"], over["baselines"]["half_life"]["policy"]["time"]) == (25, True, 25)
    assert (overdue["policy"]["time"], overdue["act_now"]) == (15, False)
    assert "/start" in refusals("trend/optimize", EXAMPLE | {"start": 11})


@pytest.mark.parametrize(
    ("history", "time"),
    [
        ([(0, 0), (2, 2), (3, 4)], 4.5),
        ([(0, 0), (2, 7), (3, 6)], 4),
        ([(0, 5), (2, 1), (3, 2)], 7),
        ([(0, 5), (2, 4), (3, 4)], None),
        ([(0, 5)], None),
    ],
)
def test_the_half_life_rule_takes_the_faster_rate_that_leads_to_the_limit(history, time):
    baselines = best(unit(sd=1, noise=1, history=history) | limited(0.01))["baselines"]
    assert baselines.get("half_life", {"policy": {"time": None}})["policy"]["time"] == time


@pytest.mark.parametrize(("tick", "size"), [(1e-12, 1e12), (1e9, -1e-15), (1e-3, -1e20), (1e25, 1e25)])
def test_units_direction_and_the_order_of_the_history_change_nothing(tick, size):
    rate, history = EXAMPLE["rate"], [(each["time"] * tick, each["level"] * size) for each in EXAMPLE["history"]]
    spreads = np.abs(size) * np.array([rate["sd"] / tick, EXAMPLE["volatility"] / tick**0.5, EXAMPLE["noise"]])
    body = unit(rate["mean"] * size / tick, *spreads.tolist(), EXAMPLE["limit"] * size, history[::-1])
    ours, plain = best(body | limited(0.01) | {"direction": "falling" if size > 0 else "rising"}), best(EXAMPLE)
    assert ours["policy"]["time"] / tick == pytest.approx(plain["policy"]["time"], rel=1e-12)
    assert ours["baselines"]["half_life"]["policy"]["time"] / tick == pytest.approx(16)
    assert_simulated("trend", at(ours["policy"]["time"], body))


@pytest.mark.parametrize("sd", [1e6, 1e30])
def test_a_thousand_readings_with_no_prior_give_the_least_squares_line(sd):
    times = np.arange(1_000) / 100
    levels = np.random.default_rng(0).normal(0.5 * times, 0.3)
    body = unit(sd=sd, noise=0.3, history=zip(times.tolist(), levels.tolist(), strict=True))
    spread = 0.3 * math.sqrt(1 / times.size + (20 - times.mean()) ** 2 / (times.size * times.var()))
    expected = {"mean": np.polyval(np.polyfit(times, levels, 1), 20), "sd": spread}
    assert metrics(20, body)["level"] == pytest.approx(expected, rel=1e-9)
    assert_simulated("trend", at(20, body))


@pytest.mark.parametrize("time", [9, None])
@pytest.mark.parametrize("spreads", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (1, 1, 1)])
def test_simulation_with_any_spread_at_zero_and_a_reading_repeated(spreads, time):
    assert_simulated("trend", at(time, unit(1, *spreads, history=[(0, 0), (2, 2), (2, 2), (3, 3)])), runs=5_000)


def test_standard_errors_are_honest_and_a_rare_risk_is_warned_of():
    assert_honest_errors("trend", at(24, EXAMPLE), runs=1_000, seeds=200)
    assert "Fewer than 10" in call("trend/simulate", at(16, EXAMPLE))["warnings"][0]


def test_a_wrong_direction_and_a_stray_reading_are_warned_of():
    assert "direction" in best(EXAMPLE | {"direction": "rising"})["warnings"][0]
    assert "reading 99 " in best(EXAMPLE | {"history": [*EXAMPLE["history"], *readings((13, 99))]})["warnings"][0]
