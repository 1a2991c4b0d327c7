import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.stress import delay_time as stress
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS


def fixed(value):
    return {"type": "fixed", "value": value}


def exponential(mean, **more):
    return {"type": "exponential", "mean": mean, **more}


COSTS = {"inspection": 1, "repair": 10, "failure": 100}
PLANT = {"defect_rate": 0.2, "delay": exponential(30), "test": {"sensitivity": 0.7}, "costs": COSTS}
COMPONENT = {
    "onset": {"type": "weibull", "shape": 2, "scale": 100},
    "delay": {"type": "gamma", "shape": 2, "scale": 8},
    "test": {"sensitivity": 0.8},
    "costs": COSTS,
}
TWO_BATCHES = {
    "type": "mixture",
    "components": [
        {"weight": 0.6, "distribution": {"type": "normal", "mean": 60, "sd": 0.5}},
        {"weight": 0.4, "distribution": fixed(97)},
    ],
}


def without(body, *names):
    return {name: value for name, value in body.items() if name not in names}


def optimized(body, **search):
    return call("delay-time/optimize", {**body, "search": search})


def metrics(body, interval):
    return call("delay-time/evaluate", {**without(body, "search"), "policy": {"interval": interval}})["metrics"]


@pytest.mark.parametrize("case", known_answers("delay-time"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_example_file_is_the_documented_example():
    assert json.loads((ROOT / "examples/delay-time.json").read_text()) == OPERATIONS["delay-time/optimize"].example


@pytest.mark.parametrize("sensitivity", [1, 0.7, 1e-3, 1e-25])
@pytest.mark.parametrize("interval", [1e-4, 7, 1e9])
def test_a_plant_with_an_exponential_delay_has_a_closed_form(sensitivity, interval):
    x = interval / 30
    found = sensitivity * -math.expm1(-x) / x / (sensitivity * math.exp(-x) - math.expm1(-x))
    defects = 0.2 * interval / (interval + 0.5)
    got = metrics({**PLANT, "test": {"sensitivity": sensitivity}, "inspection_time": 0.5}, interval)
    assert got["detection_probability"] == pytest.approx(found, rel=1e-9, abs=0)
    assert got["failure_rate"] == pytest.approx(defects * (1 - found), rel=1e-9, abs=0)
    assert got["cost_rate"] == pytest.approx(1 / (interval + 0.5) + defects * (100 - 90 * found), rel=1e-9)


@pytest.mark.parametrize("interval", [0.7, 10, 13, 45])
def test_a_fixed_delay_meets_a_whole_number_of_inspections_or_one_more(interval):
    whole, part = divmod(30 / interval, 1)
    missed = 0.3**whole * (1 - 0.7 * part)
    got = metrics({**PLANT, "delay": fixed(30) | {"lifetime_risk": 0.4}}, interval)
    assert got["failure_rate"] == pytest.approx(0.2 * 0.4 * missed, rel=1e-9, abs=0)


@pytest.mark.parametrize(("shape", "found"), [(1, math.log(17) / 16), (0.5, (4 - math.log(5)) / 8)])
def test_a_delay_with_no_mean(shape, found):
    body = {"defect_rate": 1, "delay": {"type": "loglogistic", "shape": shape, "scale": 30}}
    assert metrics(body, 16 * 30)["detection_probability"] == pytest.approx(found, rel=1e-10)


@pytest.mark.parametrize("interval", [9, 150])
def test_a_component_by_summing_over_its_intervals(interval):
    onset, delay, misses = stats.weibull_min(0.6, scale=20), stats.expon(scale=12), np.arange(25)
    starts = interval * np.arange(math.ceil(onset.isf(1e-13) / interval))

    def at(root):  # the place in the interval is its fifth power, which removes the pole at 0
        place = interval * root**5
        lags, masses = interval - place + interval * misses, onset.pdf(starts + place) * 5 * interval * root**4
        chances = 0.8 * 0.2**misses
        found, before = chances @ delay.sf(lags), masses @ starts / interval
        return np.array([found, found / 0.8, 12 * chances @ delay.cdf(lags)]) * masses.sum() + [0, before, 0]

    found, inspections, hidden = integrate.quad_vec(at, 0, 1, epsrel=1e-11)[0]
    body = {**COMPONENT, "onset": {"type": "weibull", "shape": 0.6, "scale": 20}, "delay": exponential(12)}
    cycle = onset.mean() + hidden
    wanted = [(inspections + 10 * found + 100 * (1 - found)) / cycle, (1 - found) / cycle, found, 1 / interval]
    assert list(metrics(body, interval).values()) == pytest.approx(wanted, rel=1e-9)


def test_an_inspection_finds_a_defect_that_arises_at_it_but_not_one_that_fails_at_it():
    body = {"onset": fixed(0.3), "delay": fixed(0.05), "costs": COSTS}
    assert metrics(body, 0.1)["cost_rate"] == pytest.approx(13 / 0.3, rel=1e-12)
    assert metrics(body, 0.175)["cost_rate"] == pytest.approx(101 / 0.35, rel=1e-12)
    assert optimized(body)["metrics"]["cost_rate"] == pytest.approx(11 / 0.35, rel=1e-9)


@pytest.mark.parametrize(
    ("body", "interval"),
    [
        ({**PLANT, "inspection_time": 2, "delay": exponential(30, lifetime_risk=0.5)}, 12),
        ({**PLANT, "delay": exponential(30, lifetime_risk=0.5)}, None),
        (COMPONENT, 15),
        (COMPONENT, None),
        (without(COMPONENT, "costs"), 15),
        ({**COMPONENT, "onset": TWO_BATCHES, "delay": fixed(9)}, 97 / 12),
        ({**COMPONENT, "onset": exponential(50, lifetime_risk=0.1)}, 15),
        ({**COMPONENT, "delay": exponential(5, lifetime_risk=0.5)}, None),
    ],
)
def test_simulation_agrees(body, interval):
    drawn = call("delay-time/simulate", {**body, "policy": {"interval": interval}, "runs": 40_000})
    for name, exact in metrics(body, interval).items():
        mean, error = drawn["metrics"][name], drawn["standard_errors"][name]
        assert mean == (None if exact is None else pytest.approx(exact, rel=1e-12, abs=4 * error))


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_time_unit_changes_nothing(unit):
    def body(unit):
        onset = {"type": "uniform", "low": 40 * unit, "high": 90 * unit}
        return {**COMPONENT, "onset": onset, "delay": {"type": "weibull", "shape": 0.7, "scale": 20 * unit}}

    plain, scaled = optimized(body(1)), optimized(body(unit))
    assert scaled["policy"]["interval"] == pytest.approx(plain["policy"]["interval"] * unit, rel=1e-5)
    assert scaled["metrics"]["cost_rate"] * unit == pytest.approx(plain["metrics"]["cost_rate"], rel=1e-9)


def test_the_best_of_many_minima_is_found():
    body = {**COMPONENT, "onset": TWO_BATCHES, "delay": exponential(4)}
    rates = np.array([metrics(body, each)["cost_rate"] for each in np.geomspace(2, 110, 100).tolist()])
    assert ((rates[1:-1] < rates[:-2]) & (rates[1:-1] < rates[2:])).sum() > 10
    result = optimized(body)
    assert result["metrics"]["cost_rate"] <= rates.min() and "sharp peak" in result["warnings"][0]
    assert not optimized(COMPONENT)["warnings"]


def test_a_minimum_just_beside_a_jump_is_found():
    delay = {"type": "gompertz", "rate": 0.62, "growth": 2.67}
    body = {"onset": fixed(1), "delay": delay, "costs": {"inspection": 0.283, "repair": 0.111, "failure": 1}}
    assert optimized(body)["metrics"]["cost_rate"] <= metrics(body, 1.015)["cost_rate"] < 0.394


def test_an_optimum_at_a_kink_is_exact():
    body = {**PLANT, "delay": fixed(30)}
    assert optimized(body)["policy"]["interval"] == 6
    sure = {"defect_rate": 1, "delay": fixed(30)}
    assert optimized(sure, target={"metric": "failure_rate", "at_most": 0})["policy"]["interval"] == 30


@pytest.mark.parametrize("seed", range(1, 7))
def test_no_nudge_or_allowed_baseline_improves_an_optimum(seed):
    with np.errstate(all="ignore"):
        body = (stress.draw_target if seed % 2 else stress.draw)(np.random.default_rng(seed))
    result, search = call("delay-time/optimize", body), body.get("search", {})
    target, name = (
        search.get("target", {"metric": "failure_rate"}),
        "cost_rate" if "costs" in body else "inspection_rate",
    )

    def is_allowed(interval):
        value = metrics(body, interval)[target["metric"]]
        is_legal = (interval or math.inf) <= search.get("max_interval", math.inf)
        return is_legal and target.get("at_least", 0) <= value <= target.get("at_most", math.inf)

    interval = result["policy"]["interval"]
    assert result["solver"]["converged"] and is_allowed(interval) and result["metrics"] == metrics(body, interval)
    others = [each["policy"]["interval"] for each in result["baselines"].values()]
    for other in others + [interval * factor for factor in (0.9, 0.999, 1.001, 1.1) if interval]:
        assert not is_allowed(other) or metrics(body, other)[name] >= result["metrics"][name] * (1 - 1e-9)


@pytest.mark.parametrize("body", [PLANT, COMPONENT])
def test_a_target_is_met_exactly_and_at_its_limit(body):
    free, target = optimized(body), {"metric": "detection_probability", "at_least": 0.99}
    priced, unpriced = optimized(body, target=target), optimized(without(body, "costs"), target=target)
    for each in (priced, unpriced):
        assert 0.99 <= each["metrics"]["detection_probability"] < 0.99 + 1e-10
    assert priced["baselines"]["unconstrained"]["policy"] == free["policy"]
    assert "half_delay" not in priced["baselines"] and unpriced["metrics"]["cost_rate"] is None
    assert optimized(body, target={**target, "at_least": 0.1})["policy"] == free["policy"]


def test_a_target_can_rule_out_short_intervals_and_hold_back_free_inspections():
    free = {**PLANT, "costs": {**COSTS, "inspection": 0}}
    result = optimized(free, target={"metric": "inspection_rate", "at_most": 0.05})
    assert result["policy"]["interval"] == pytest.approx(20, rel=1e-9) and "unconstrained" not in result["baselines"]


@pytest.mark.parametrize("metric", ["cost_rate", "failure_rate"])
def test_the_best_value_of_a_target_that_cannot_be_met_can_be_pasted_in(metric):
    body = {**PLANT, "inspection_time": 0.1, "search": {"target": {"metric": metric, "at_most": 0}}}
    best = float(refusals("delay-time/optimize", body)["/search/target"].split("reached is ")[1].split(". ")[0])
    assert optimized(body, target={"metric": metric, "at_most": best})["metrics"][metric] <= best


def test_a_legal_limit_holds_even_if_inspecting_does_not_pay():
    useless = {**PLANT, "costs": {**COSTS, "failure": 10}}
    result = optimized(useless)
    assert result["policy"]["interval"] is None and "costs.failure" in result["warnings"][0]
    result = optimized(useless, max_interval=365)
    assert result["policy"]["interval"] == 365 and not result["warnings"]
    assert optimized(PLANT, max_interval=0.5)["policy"]["interval"] == 0.5
    assert optimized(PLANT, max_interval=365)["policy"] == pytest.approx(optimized(PLANT)["policy"], rel=1e-5)


@pytest.mark.parametrize("field", ["onset", "delay"])
def test_a_component_that_may_never_be_renewed_is_warned_of(field):
    result = optimized({**COMPONENT, field: exponential(20, lifetime_risk=0.9)})
    assert result["policy"]["interval"] is None and result["metrics"]["cost_rate"] == 0
    assert f'"{field}" has no finite mean' in result["warnings"][0]


@pytest.mark.parametrize(
    ("body", "pointer", "cure"),
    [
        ({**PLANT, "onset": fixed(3)}, "/onset", "remove one"),
        (without(PLANT, "defect_rate"), "/defect_rate", 'or "onset"'),
        ({**COMPONENT, "inspection_time": 1}, "/inspection_time", "costs.inspection"),
        (without(PLANT, "costs"), "/costs", "target"),
        ({**PLANT, "costs": {**COSTS, "inspection": 0}}, "/costs/inspection", "give what one costs"),
        ({**COMPONENT, "costs": {**COSTS, "inspection": 0}}, "/costs/inspection", "give what one costs"),
        ({**PLANT, "inspection_time": 1}, "/costs/inspection", "output that is lost"),
        (
            without(PLANT, "costs") | {"search": {"target": {"metric": "cost_rate", "at_most": 1}}},
            "/search/target/metric",
            'add "costs"',
        ),
        (
            {**PLANT, "search": {"max_interval": 1, "target": {"metric": "inspection_rate", "at_most": 0.1}}},
            "/search/target",
            'raise "max_interval"',
        ),
        (
            {
                "defect_rate": 1,
                "delay": exponential(3, lifetime_risk=0.5),
                "search": {"target": {"metric": "detection_probability", "at_least": 0.4}},
            },
            "/search/max_interval",
            "add the longest",
        ),
    ],
)
def test_refusals(body, pointer, cure):
    assert cure in refusals("delay-time/optimize", body)[pointer]


def test_a_mixture_with_too_much_detail_is_refused():
    parts = [{"type": "normal", "mean": 10 + each, "sd": 0.01} for each in range(50)]
    delay = {"type": "mixture", "components": [{"weight": 0.02, "distribution": each} for each in parts]}
    assert "fewer components" in refusals("delay-time/optimize", {**PLANT, "delay": delay})["/delay"]


def test_a_search_that_runs_out_of_time_says_so():
    result = call("delay-time/optimize", COMPONENT, seconds=0)
    assert not result["solver"]["converged"] and result["metrics"] == metrics(COMPONENT, result["policy"]["interval"])
