import json
import math
import re

import numpy as np
import pytest

from benchmarks.stress.availability import availability, brute_force, draw
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["availability/optimize"].example
SEASON = EXAMPLE["intensity"]


def season(period, times, rates):
    return {"period": period, "times": list(times), "rates": list(rates)}


def optimize(intensity, **search):
    return call("availability/optimize", {"intensity": intensity, "search": search})


def availability_of(intensity, times, cycle, verb="evaluate"):
    body = {"intensity": intensity, "policy": {"times": list(times), "cycle": cycle}}
    return call(f"availability/{verb}", body)["metrics"]["availability"]


def up(result):
    return result["metrics"]["availability"]


@pytest.mark.parametrize("case", known_answers("availability"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_examples_run():
    assert json.loads((ROOT / "examples/availability.json").read_text()) == EXAMPLE
    for verb in ("optimize", "evaluate", "simulate"):
        assert 0.7 < up(call(f"availability/{verb}", OPERATIONS[f"availability/{verb}"].example)) < 0.9


@pytest.mark.parametrize(
    ("interval", "published"), [(0.2, 0.941), (0.6, 0.842), (1.75, 0.644), (2.5, 0.551), (3.5, 0.459)]
)
def test_the_published_schedules_are_matched_or_beaten(interval, published):
    result = optimize(season(5, [0, 1, 2.25, 2.75, 4], [0.5, 0.75, 1.5, 0.6, 0.3]), interval=interval)
    assert up(result) >= published - 0.0005


@pytest.mark.parametrize("seed", range(16))
def test_brute_force_finds_nothing_better(seed):
    rng = np.random.default_rng(seed)
    body = draw(rng, 8)
    result = call("availability/optimize", body)
    found, best = brute_force(body, result, rng)
    assert result["solver"]["converged"] and found <= best + 1e-10 * abs(best)


@pytest.mark.parametrize("seed", range(100, 125))
def test_an_optimum_is_evaluated_correctly_and_no_perturbation_improves_it(seed):
    rng = np.random.default_rng(seed)
    body = draw(rng, 60)
    intensity, result = body["intensity"], call("availability/optimize", body)
    times, cycle, period = np.array(result["policy"]["times"]), result["policy"]["cycle"], intensity["period"]
    assert up(result) == pytest.approx(availability(intensity, times / period, round(cycle / period)), rel=1e-9)
    for other in (result, *result["baselines"].values()):
        assert availability_of(intensity, other["policy"]["times"], cycle) == up(other) <= up(result)
    for size in np.geomspace(1e-7, 1, 15):
        change = size * cycle / len(times) * rng.normal(size=len(times)) * (rng.random(len(times)) < 0.3)
        assert availability_of(intensity, np.sort((times + change) % cycle), cycle) <= up(result) * (1 + 1e-11)


@pytest.mark.parametrize("seed", range(15))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    intensity = draw(rng)["intensity"]
    cycle = intensity["period"] * int(rng.integers(1, 4))
    body = {"intensity": intensity, "policy": {"times": sorted(rng.uniform(0, cycle, 5).tolist()), "cycle": cycle}}
    exact, drawn = call("availability/evaluate", body), call("availability/simulate", {**body, "seed": seed})
    for name, value in exact["metrics"].items():
        assert drawn["metrics"][name] == pytest.approx(value, abs=4 * drawn["standard_errors"][name] + 1e-12)


def test_simulation_keeps_a_low_rate_accurate_beside_a_huge_one():
    intensity = season(2, [0, 1], [1e25, 1])
    assert availability_of(intensity, [1], 2, "simulate") == pytest.approx(-math.expm1(-1) / 2, abs=0.003)


@pytest.mark.parametrize("unit", [1e-3, 0.7, 1e9])
@pytest.mark.parametrize("rates", [[0.05, 0.1, 0.6, 0.15], [0.3, 0, 0.3, 0.4]])
def test_the_time_unit_changes_nothing(unit, rates):
    plain, scaled = (
        optimize(season(12 * u, np.array(SEASON["times"]) * u, np.array(rates) / u), interval=3.6 * u)
        for u in (1, unit)
    )
    assert up(scaled) == pytest.approx(up(plain), rel=1e-12)
    for name, baseline in plain["baselines"].items():
        assert up(scaled["baselines"][name]) == pytest.approx(up(baseline), rel=1e-9)


@pytest.mark.parametrize(("count", "periods", "steps"), [(600, 1, 6), (365, 7, 12), (3, 1, 500), (11, 9999, 5)])
def test_where_the_season_begins_changes_nothing_however_large_the_problem(count, periods, steps):
    rates = np.random.default_rng(steps).lognormal(size=steps) * count / periods / steps
    results = [
        optimize(season(steps, range(steps), np.roll(rates, shift)), inspections=count, cycle=steps * periods)
        for shift in (0, 2)
    ]
    assert results[0]["solver"]["converged"]
    assert up(results[0]) == pytest.approx(up(results[1]), rel=1e-10)


def test_a_steady_rate_is_best_inspected_evenly():
    result = optimize(season(6, [0, 2], [0.3, 0.3]), inspections=4)
    assert result["policy"] == {"times": [0, 1.5, 3, 4.5], "cycle": 6}
    assert up(result) == pytest.approx(-math.expm1(-0.45) / 0.45, rel=1e-14)


def test_one_inspection_comes_as_the_rate_falls_to_zero():
    result = optimize(season(10, [0, 3.3, 8], [2, 0, 2]), inspections=1)
    assert result["policy"]["times"] == [3.3]
    assert up(result) == pytest.approx((4.7 - math.expm1(-10.6) / 2) / 10, rel=1e-14)


def test_rounding_never_puts_an_inspection_before_the_drop_from_a_huge_rate():
    assert up(optimize(season(0.7, [0, 0.1], [1e25, 0]), inspections=9, cycle=6.3)) == pytest.approx(6 / 7)


@pytest.mark.parametrize("rates", [[1e30, 1e29], [1e30, 1e-30], [1e-30, 0], [5e-324, 0], [1, 5e-324], [1e-9, 4e-9]])
@pytest.mark.parametrize("period", [1e-20, 1, 1e25])
def test_extreme_rates_are_solved(rates, period):
    result = optimize(season(period, [0, period / 3], rates), inspections=7, cycle=2 * period)
    assert result["solver"]["converged"] and 0 < up(result["baselines"]["periodic"]) <= up(result) <= 1
    assert availability_of(
        season(period, [0, period / 3], rates), **result["policy"], verb="simulate"
    ) == pytest.approx(up(result), abs=0.01)


def test_many_inspections_find_every_step_without_shocks():
    rates = np.tile([90, 0, 30, 2, 0, 10], 4) * 600 / 24
    results = [optimize(season(24, range(24), rates), inspections=count) for count in (600, 601)]
    assert all(result["solver"]["converged"] for result in results) and up(results[0]) < up(results[1])
    assert set(np.flatnonzero(rates == 0)) <= set(results[1]["policy"]["times"])


@pytest.mark.parametrize(("rate", "expected"), [(0, 1), (0.1, 0)])
def test_without_inspections_only_a_system_without_shocks_stays_up(rate, expected):
    intensity = season(5, [0, 1], [0, rate])
    assert up(optimize(intensity, inspections=0)) == availability_of(intensity, [], 5, "simulate") == expected


def test_equal_risk_has_equal_shocks_between_inspections():
    times = optimize(SEASON, inspections=5, cycle=24)["baselines"]["equal_risk"]["policy"]["times"]
    shocks = np.interp([*times, 24], range(0, 25, 3), np.cumsum([0, *SEASON["rates"] * 2]) * 3)
    assert shocks == pytest.approx(np.linspace(0, 5.4, 6))


@pytest.mark.parametrize(
    ("period", "interval", "count", "cycle"),
    [(5, 0.4, 25, 10), (5, 7.5, 2, 15), (0.3, 0.1, 3, 0.3), (365.25, 7, 1461, 10227), (1, 1 / 3, 3, 1)],
)
def test_an_interval_gives_the_shortest_common_cycle(period, interval, count, cycle):
    policy = optimize(season(period, [0], [1]), interval=interval)["policy"]
    assert (len(policy["times"]), policy["cycle"]) == (count, cycle)


@pytest.mark.parametrize("interval", [math.pi, 0.333333, 0.00240001, 12 * 9999.45])
def test_an_interval_without_a_common_cycle_is_refused_with_a_search_that_works(interval):
    detail = refusals("availability/optimize", {**EXAMPLE, "search": {"interval": interval}})["/search/interval"]
    count, cycle = map(float, re.search(r'"inspections": (\d+) and "cycle": (\S+)', detail).groups())
    result = optimize(season(12, [0], [1]), inspections=count, cycle=cycle)
    assert 1 / result["metrics"]["inspection_rate"] == pytest.approx(interval, rel=0.01)


def test_without_time_the_answer_says_it_may_not_be_best():
    result = call("availability/optimize", EXAMPLE, seconds=0)
    assert not result["solver"]["converged"] and up(result) >= up(result["baselines"]["periodic"])


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"search": {}}, "/search/inspections", "interval"),
        ({"search": {"interval": 3, "cycle": 12}}, "/search/interval", "alone"),
        ({"search": {"interval": 1e-9}}, "/search/interval", "5000 inspections"),
        ({"search": {"interval": 1e9}}, "/search/interval", "10000 periods"),
        ({"search": {"inspections": 5001}}, "/search/inspections", "5000"),
        ({"search": {"inspections": 1, "cycle": 1e-20}}, "/search/cycle", "try 12"),
        ({"search": {"inspections": 1, "cycle": 12e6}}, "/search/cycle", "10000 periods"),
        ({"intensity": season(12, [1, 2], [1, 1])}, "/intensity/times/0", "must be 0"),
        ({"intensity": season(12, [0, 2, 2], [1, 1, 1])}, "/intensity/times/2", "rising"),
        ({"intensity": season(12, [0, 12], [1, 1])}, "/intensity/times/1", "before the period"),
        ({"intensity": season(12, [0, 1e-12], [1, 1])}, "/intensity/times/0", "widen"),
        ({"intensity": season(12, [0, 2], [1])}, "/intensity/rates", "one for each"),
    ],
)
def test_a_bad_problem_is_refused(change, pointer, words):
    assert words in refusals("availability/optimize", {**EXAMPLE, **change})[pointer]


@pytest.mark.parametrize(
    ("times", "cycle", "pointer"), [([1], 13, "cycle"), ([1, 12], 12, "times/1"), ([2, 1], 12, "times/1")]
)
def test_a_bad_schedule_is_refused(times, cycle, pointer):
    body = {"intensity": SEASON, "policy": {"times": times, "cycle": cycle}}
    assert list(refusals("availability/evaluate", body)) == [f"/policy/{pointer}"]
