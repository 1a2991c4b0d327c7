import math

import numpy as np
import pytest
from scipy import optimize, stats

from engine.core import Refusal
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.fit.records import draw_records, log_likelihood, parameters, scipy_distribution

TRUTHS = [
    {"type": "exponential", "rate": 0.02},
    {"type": "weibull", "shape": 3.5, "scale": 100},
    {"type": "weibull", "shape": 0.4, "scale": 100},
    {"type": "gamma", "shape": 0.6, "scale": 40},
    {"type": "gamma", "shape": 40_000, "scale": 0.01},
    {"type": "lognormal", "mu": -3, "sigma": 1.2},
    {"type": "loglogistic", "shape": 2.5, "scale": 7},
    {"type": "normal", "mean": 10, "sd": 8},
    {"type": "gompertz", "rate": 5e-5, "growth": 0.09},
]
each_truth = pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: " ".join(map(str, truth.values())))


def fit(records, *families, **more):
    return call("fit/lifetime", {"records": records, "families": list(families) or None, **more})


def exact(*ages):
    return [{"lower": age, "upper": age} for age in ages]


def by_family(result):
    return {candidate["family"]: candidate for candidate in result["candidates"]}


@pytest.mark.parametrize("case", known_answers("fit"))
def test_known_answers(case):
    assert_known_answer(case)


@each_truth
def test_each_family_is_recovered_at_the_maximum_of_an_independent_likelihood(truth):
    records = draw_records(truth, 600, np.random.default_rng(1))
    result = fit(records, truth["type"], confidence=0.999)
    found = result["distribution"]
    assert found.keys() == truth.keys()
    assert result["log_likelihood"] == pytest.approx(log_likelihood(found, records), rel=1e-9)
    for name, (low, high) in result["intervals"].items():
        assert low < truth[name] < high
        for factor in (0.9999, 1.0001):
            assert log_likelihood({**found, name: found[name] * factor}, records) < result["log_likelihood"]


@pytest.mark.parametrize("truth", [TRUTHS[1], TRUTHS[3], TRUTHS[5], TRUTHS[6], TRUTHS[7], TRUTHS[8]])
def test_intervals_come_from_the_observed_information_on_the_log_scale(truth):
    records = draw_records(truth, 200, np.random.default_rng(2))
    result = fit(records, truth["type"])
    found = parameters(result["distribution"])
    logged = np.array([name not in ("mu", "mean", "growth") for name in found])
    centre = np.where(logged, np.log(list(found.values())), list(found.values()))

    def at(x):
        return log_likelihood({**truth, **dict(zip(found, np.where(logged, np.exp(x), x), strict=True))}, records)

    steps = 1e-4 * np.eye(2)
    hessian = [
        [at(centre + a + b) - at(centre + a - b) - at(centre - a + b) + at(centre - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-8)))
    ends = centre + np.outer([-1.959964, 1.959964], errors)
    assert (
        pytest.approx(np.where(logged, np.exp(ends), ends), rel=2e-3) == np.array(list(result["intervals"].values())).T
    )


def test_closed_forms():
    result = fit(
        [*exact(3, 9), {"lower": 20, "entry": 5, "count": 4}, {"lower": 1, "upper": 2, "count": 0}], "exponential"
    )
    assert result["distribution"]["rate"] == pytest.approx(2 / 72, rel=1e-6)
    assert result["intervals"]["rate"] == pytest.approx(
        [2 / 72 * math.exp(z / 2**0.5) for z in (-1.959964, 1.959964)], rel=1e-5
    )
    assert (result["units"], result["failures"]) == (6, 2)
    logs = np.log([2, 3, 11, 40])
    assert parameters(fit(exact(2, 3, 11, 40), "lognormal")["distribution"]) == pytest.approx(
        {"mu": logs.mean(), "sigma": logs.std()}
    )
    assert parameters(fit(exact(2, 3, 11, 40), "uniform")["distribution"]) == pytest.approx({"low": 2, "high": 40})
    censored = fit([*exact(2, 4), {"lower": 10, "count": 2}], "uniform")
    assert parameters(censored["distribution"]) == pytest.approx({"low": 2, "high": 18}, rel=1e-5)


@pytest.mark.parametrize("factor", [1e-3, 1e9])
def test_the_unit_of_time_changes_nothing(factor):
    records = draw_records(TRUTHS[1], 80, np.random.default_rng(3))
    rescaled = [{name: age and age * factor for name, age in record.items()} for record in records]
    shift = sum(record["lower"] == record["upper"] for record in records) * math.log(factor)
    for before, after in zip(fit(records)["candidates"], fit(rescaled)["candidates"], strict=True):
        assert after["log_likelihood"] + shift == pytest.approx(before["log_likelihood"], rel=1e-9)
        quartiles = scipy_distribution(before["distribution"]).ppf([0.25, 0.75])
        assert scipy_distribution(after["distribution"]).ppf([0.25, 0.75]) == pytest.approx(
            quartiles * factor, rel=1e-6
        )


def test_families_are_ranked_by_aic():
    result = fit(draw_records(TRUTHS[5], 1500, np.random.default_rng(4), exact=1))
    ranked = [candidate for candidate in result["candidates"] if not candidate["error"]]
    assert result["distribution"] == ranked[0]["distribution"] and ranked[0]["family"] == "lognormal"
    assert [each["aic"] for each in ranked] == sorted(
        2 * len(each["intervals"]) - 2 * each["log_likelihood"] for each in ranked
    )


def test_a_count_stands_for_as_many_records():
    records = [{"lower": 0, "upper": 2}, {"lower": 3, "upper": 3, "entry": 1}, {"lower": 4}]
    counted, repeated = fit([{**record, "count": 5} for record in records]), fit(records * 5)
    assert counted["log_likelihood"] == pytest.approx(repeated["log_likelihood"])
    assert counted["observed"]["survival"] == pytest.approx(repeated["observed"]["survival"])


def test_a_very_narrow_span_is_as_good_as_an_exact_age():
    spans = [{"lower": age, "upper": age * (1 + 1e-13)} for age in (2, 3, 11, 40)]
    assert parameters(fit(spans, "gamma")["distribution"]) == pytest.approx(
        parameters(fit(exact(2, 3, 11, 40), "gamma")["distribution"]), rel=1e-6
    )


def test_a_few_failures_among_a_billion():
    records = [*exact(1, 2, 2.5), {"lower": 3, "count": 10**9}]
    shape = optimize.brentq(lambda k: 3 / k + math.log(5) - 3 * math.log(3), 0.1, 10)
    assert fit(records, "weibull")["distribution"]["shape"] == pytest.approx(shape, rel=1e-6)
    assert "Beyond it" in fit(records)["warnings"][1]


NO_FIT = {
    "no failures": [{"lower": 5}, {"lower": 7}],
    "all failed when first seen": [{"lower": 0, "upper": 5}, {"lower": 2, "upper": 7, "entry": 2}],
    "one age": exact(5, 5, 5),
    "one inspection": [{"lower": 0, "upper": 5, "count": 3}, {"lower": 5, "count": 9}],
    "spans that overlap": [{"lower": 1, "upper": 5}, {"lower": 4, "upper": 9}],
    "fewer failed among the older": [
        {"lower": 0, "upper": 5, "count": 6},
        {"lower": 5, "count": 4},
        {"lower": 0, "upper": 9, "count": 3},
        {"lower": 9, "count": 7},
    ],
}


@pytest.mark.parametrize("case", NO_FIT)
@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal", "loglogistic", "normal", "gompertz"])
def test_no_finite_fit_is_said_plainly(case, family):
    assert (
        "no finite fit exists" in refusals("fit/lifetime", {"records": NO_FIT[case], "families": [family]})["/records"]
    )


def test_rounding_at_the_edge_of_the_numbers_is_not_taken_for_a_maximum():
    for age in np.random.default_rng(1).uniform(1, 8, 20).tolist():
        records = [{"lower": 0, "upper": age, "count": 6}, {"lower": age, "count": 4}]
        records += NO_FIT["fewer failed among the older"][2:]
        assert "no finite fit" in refusals("fit/lifetime", {"records": records, "families": ["gamma"]})["/records"]


def test_one_family_without_a_fit_leaves_the_others_ranked():
    result = fit(NO_FIT["one inspection"])
    assert result["distribution"]["rate"] == pytest.approx(-math.log(0.75) / 5, rel=1e-6)
    assert "no finite fit" in by_family(result)["weibull"]["error"]


def test_a_fit_in_which_some_never_fail_must_be_asked_for():
    records = draw_records(TRUTHS[2], 200, np.random.default_rng(5), late=0)
    assert "never fail" in by_family(fit(records))["gompertz"]["error"]
    asked = fit(records, "gompertz")
    assert asked["distribution"]["growth"] < 0 and "horizon" in asked["warnings"][-1]


@pytest.mark.parametrize(
    ("record", "field"),
    [
        ({"lower": 5, "upper": 4}, "upper"),
        ({"lower": 0, "upper": 0}, "upper"),
        ({"lower": 5, "entry": 6}, "entry"),
        ({"lower": 5, "count": 1.5}, "count"),
        ({"upper": 5}, "lower"),
    ],
)
def test_a_bad_record_is_pointed_at(record, field):
    assert list(refusals("fit/lifetime", {"records": [*exact(1), record]})) == [f"/records/1/{field}"]


def test_extreme_records_give_a_fit_or_a_refusal():
    rng, fitted = np.random.default_rng(6), 0
    for _ in range(40):
        ages = np.sort(rng.choice([0, 1e-30, 1e-9, 1, 1 + 1e-12, 2, 3, 1e9, 1e30], (rng.integers(1, 6), 3)))
        records = [
            {
                "entry": entry,
                "lower": lower,
                "upper": upper if upper and rng.random() < 0.7 else None,
                "count": int(rng.choice([1, 10**9])),
            }
            for entry, lower, upper in ages.tolist()
        ]
        try:
            result = fit(records)
        except Refusal as refusal:
            assert refusal.pointer == "/records"
        else:
            fitted += 1
            assert all(0 <= share <= 1 for share in result["observed"]["survival"] + result["observed"]["fitted"])
    assert fitted > 10


def test_the_observed_curve_is_kaplan_and_meiers():
    records = draw_records(TRUTHS[1], 2000, np.random.default_rng(7), exact=1, late=0)
    observed = fit(records, "weibull")["observed"]
    ages, sound = np.array([(record["lower"], record["upper"] is None) for record in records]).T
    curve = stats.ecdf(stats.CensoredData.right_censored(ages, sound)).sf
    assert 100 < len(observed["times"]) <= 200
    assert observed["survival"] == pytest.approx(curve.evaluate(observed["times"]))
    assert observed["fitted"] == pytest.approx(observed["survival"], abs=0.04)


def test_the_observed_curve_counts_late_entrants_only_while_they_are_observed():
    records = [*exact(2), {"lower": 5}, {"lower": 4, "upper": 4, "entry": 3}, {"lower": 6, "entry": 3}]
    observed = fit(records, "exponential")["observed"]
    assert (observed["times"], observed["survival"]) == ([0, 2, 4, 6], pytest.approx([1, 1 / 2, 1 / 3, 1 / 3]))
    after_a_gap = [*exact(1), *({"lower": age, "upper": age, "entry": 10} for age in (11, 12))]
    observed = fit(after_a_gap, "exponential")["observed"]
    assert (observed["times"], observed["survival"]) == ([10, 11, 12], pytest.approx([1, 0.5, 0]))


def test_for_units_seen_once_the_observed_curve_is_the_isotonic_regression():
    rng = np.random.default_rng(8)
    ages = np.sort(rng.uniform(0, 2, 1000))
    failed = rng.weibull(2, ages.size) < ages
    records = [
        {"lower": 0, "upper": age} if gone else {"lower": age} for age, gone in zip(ages.tolist(), failed, strict=True)
    ]
    observed = fit(records, "weibull")["observed"]
    expected = 1 - np.interp(observed["times"][1:], ages, optimize.isotonic_regression(failed).x)
    assert observed["survival"][1:] == pytest.approx(expected, abs=1e-4)
