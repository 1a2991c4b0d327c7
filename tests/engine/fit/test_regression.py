"""fit/lifetime with covariates, a lifetime risk, fixed parameters and minimal repair."""

import math

import numpy as np
import pytest

from tests.calls import call, refusals
from tests.engine.fit.regressions import RATIOS, draw_lives, draw_repairs, log_likelihood, poisson_log_likelihood

ROUTE = "fit/lifetime"
WEIBULL = {"type": "weibull", "shape": 2.2, "scale": 900}
TRUTHS = [
    {"type": "exponential", "rate": 0.01},
    WEIBULL,
    {"type": "gamma", "shape": 3, "scale": 0.02},
    {"type": "lognormal", "mu": 5, "sigma": 0.6},
    {"type": "loglogistic", "shape": 3, "scale": 40},
    {"type": "normal", "mean": 50, "sd": 15},
    {"type": "gompertz", "rate": 0.001, "growth": 0.08},
]
LIVES = draw_lives(WEIBULL, RATIOS, 150, np.random.default_rng(1))


def fit(records, family="weibull", **options):
    return call(ROUTE, {"records": records, **({"families": [family]} if family else {}), **options})


def failed(age, **more):
    return {"lower": age, "upper": age, **more}


def sound(age, **more):
    return {"lower": age, **more}


def with_values(records, **functions):
    return [
        r | {"covariates": r["covariates"] | {k: f(r["covariates"]) for k, f in functions.items()}} for r in records
    ]


def warns(result, words):
    return any(words in warning for warning in result["warnings"])


@pytest.mark.parametrize("option", ["covariates", "lifetime_risk", "repair", "first fixed", "last fixed"])
@pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: truth["type"])
def test_the_fit_is_a_maximum_of_scipys_likelihood(truth, option):
    rng, names = np.random.default_rng(7), list(truth)[1:]
    draw, likelihood = (draw_repairs, poisson_log_likelihood) if option == "repair" else (draw_lives, log_likelihood)
    records = draw(truth | ({"lifetime_risk": 0.6} if option == "lifetime_risk" else {}), RATIOS, 120, rng)
    fixed = {name: truth[name] for name in {"first fixed": names[:1], "last fixed": names[-1:]}.get(option, ())}
    options = {"lifetime_risk": {"lifetime_risk": True}, "repair": {"repair": "minimal"}}.get(option, {"fixed": fixed})
    result = fit(records, truth["type"], covariates=list(RATIOS), **options)
    found, ratios, best = result["distribution"], result["hazard_ratios"], result["log_likelihood"]
    free = found.keys() - {"type", *fixed}
    assert best == pytest.approx(likelihood(found, ratios, records), abs=1e-7)
    assert result["aic"] == pytest.approx(2 * (len(free) + 2) - 2 * best)
    assert fixed.items() <= found.items() and result["intervals"].keys() == {*free, "hazard_ratios"}
    for factor in (0.9995, 1.0005):
        assert all(likelihood(found | {name: found[name] * factor}, ratios, records) < best for name in free)
        assert all(likelihood(found, ratios | {name: ratios[name] * factor}, records) < best for name in ratios)


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_intervals_come_from_the_curvature_of_scipys_likelihood(family):
    records = draw_lives(WEIBULL | {"lifetime_risk": 0.6}, {"load": 0.7}, 200, np.random.default_rng(2))
    result = fit(records, family, covariates=["load"], lifetime_risk=True)
    found, limits = result["distribution"], result["intervals"]

    def transformed(shape, scale, ratio, risk):
        return np.log([shape, scale, ratio, risk / (1 - risk)])

    def value(x):
        shape, scale, ratio, odds = np.exp(x)
        at = {"type": family, "shape": shape, "scale": scale, "lifetime_risk": odds / (1 + odds)}
        return log_likelihood(at, {"load": ratio}, records)

    x, steps = (
        transformed(found["shape"], found["scale"], result["hazard_ratios"]["load"], found["lifetime_risk"]),
        1e-3 * np.eye(4),
    )
    hessian = [[value(x + a + b) - value(x + a) - value(x + b) + value(x) for a in steps / 10] for b in steps / 10]
    errors = 1e-4 * np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))
    highs = (
        each[1] for each in (limits["shape"], limits["scale"], limits["hazard_ratios"]["load"], limits["lifetime_risk"])
    )
    assert transformed(*highs) - x == pytest.approx(1.959964 * errors, rel=5e-3)


def test_two_exponential_groups_have_the_ratio_of_their_rates():
    groups = {0: (4, 100.0), 1: (9, 30.0)}  # failures, each at this age, beside 6 sound at age 50
    records = [failed(age, count=n, covariates={"x": x}) for x, (n, age) in groups.items()]
    records += [sound(50, count=6, covariates={"x": bool(x)}) for x in groups]
    result = fit(records, "exponential", covariates=["x"])
    ratio, spread = (9 / 570) / (4 / 700), math.exp(1.959964 * math.sqrt(1 / 4 + 1 / 9))
    assert (result["distribution"]["rate"], result["hazard_ratios"]["x"]) == pytest.approx((4 / 700, ratio))
    assert result["intervals"]["hazard_ratios"]["x"] == pytest.approx([ratio / spread, ratio * spread], rel=1e-5)


def test_a_known_shape_gives_the_scale_in_closed_form_from_one_failure():
    result = fit([failed(80), sound(50, count=3)], fixed={"shape": 2.5})
    assert result["distribution"]["scale"] == pytest.approx((80**2.5 + 3 * 50**2.5) ** 0.4)
    assert result["aic"] == pytest.approx(2 - 2 * result["log_likelihood"])


def test_a_fixed_parameter_chooses_the_families_and_says_when_it_is_ambiguous_or_unused():
    result = fit(LIVES, None, fixed={"shape": 2})
    assert {each["family"] for each in result["candidates"]} == {"weibull", "gamma", "loglogistic"}
    assert warns(result, "means something else") and warns(result, "none was fitted: name them")
    assert warns(fit(LIVES, None, families=["weibull", "gamma"], fixed={"scale": 2, "shape": 1}), "was fixed for")
    assert warns(fit(LIVES, None, families=["weibull", "lognormal"], fixed={"sigma": 9}), "had no effect")
    assert fit(LIVES, fixed={"shape": 2, "scale": 900})["aic"] == pytest.approx(
        -2 * log_likelihood(WEIBULL | {"shape": 2}, {}, LIVES)
    )
    uniform = fit([failed(3), failed(5), sound(4)], "uniform", fixed={"low": 1})
    assert uniform["distribution"] == pytest.approx({"type": "uniform", "low": 1, "high": 5.5})


def test_the_lifetime_risk_is_the_share_that_failed_once_the_rest_have_long_survived():
    failures = [failed(age) for age in (3, 7, 12, 19, 27, 31, 48)]
    result = fit([*failures, sound(1e4, count=93)], lifetime_risk=True)
    assert result["distribution"] == pytest.approx(fit(failures)["distribution"] | {"lifetime_risk": 0.07})
    assert not warns(result, "The records end")
    known = fit([*failures, sound(1e4, count=93)], fixed={"lifetime_risk": 0.07})
    assert known["aic"] == pytest.approx(result["aic"] - 2) and "lifetime_risk" not in known["intervals"]
    everyone = fit(failures, lifetime_risk=True)
    assert everyone["distribution"]["lifetime_risk"] == 1 and warns(everyone, "nor rule it out")
    assert everyone["aic"] == pytest.approx(fit(failures)["aic"] + 2)


def test_one_repaired_system_has_crows_estimates_and_may_fail_twice_at_one_age():
    ages, end = [30, 110, 110, 240, 300, 370], 400
    result = fit([sound(end, unit=7), *(failed(age, unit=7) for age in ages)], repair="minimal")
    shape = len(ages) / sum(math.log(end / age) for age in ages)
    assert result["distribution"] == pytest.approx({"type": "weibull", "shape": shape, "scale": end / 6 ** (1 / shape)})
    assert (result["units"], result["failures"]) == (1, 6)
    assert result["observed"]["mean_failures"] == [0, 1, 3, 4, 5, 6, 6]
    assert result["observed"]["fitted_mean_failures"][-1] == pytest.approx(6)
    counted = [sound(end, unit="A"), *(failed(age, unit="A", count=ages.count(age)) for age in set(ages))]
    assert fit(counted, repair="minimal")["distribution"] == pytest.approx(result["distribution"])
    assert warns(fit(counted[1:], repair="minimal"), "taken to end at the last failure")
    assert warns(fit(counted), 'add "repair": "minimal"')


def test_a_gap_in_a_repaired_units_record_is_not_counted_as_observed():
    records = [failed(4, unit="A"), sound(10, unit="A"), failed(25, entry=20, unit="A"), sound(30, entry=20, unit="A")]
    result = fit([*records, sound(5, count=4, unit="spares")], "exponential", repair="minimal")
    assert result["distribution"]["rate"] == pytest.approx(2 / 40) and result["units"] == 5
    assert result["observed"]["fitted_mean_failures"][-1] == pytest.approx(20 * 2 / 40)


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: truth["type"])
def test_the_units_of_time_and_of_a_covariate_change_no_ratio(truth):
    records = draw_lives(truth, RATIOS, 80, np.random.default_rng(3))
    stretched = [r | {name: r[name] and r[name] * 1e5 for name in ("lower", "upper", "entry")} for r in records]
    first, second = (
        fit(each, truth["type"], covariates=list(RATIOS))
        for each in (records, with_values(stretched, load=lambda values: values["load"] * 1000))
    )
    assert second["hazard_ratios"]["load"] ** 1000 == pytest.approx(first["hazard_ratios"]["load"], rel=1e-5)
    assert second["intervals"]["hazard_ratios"]["outdoor"] == pytest.approx(
        first["intervals"]["hazard_ratios"]["outdoor"], rel=1e-4
    )
    assert second["observed"]["fitted"] == pytest.approx(first["observed"]["fitted"], abs=1e-5)


@pytest.mark.parametrize("family", ["exponential", "weibull", "gompertz"])
def test_a_shift_of_a_covariate_only_moves_the_baseline(family):
    near, far = (
        fit(with_values(LIVES, year=lambda values, zero=zero: zero + 20 * values["load"]), family, covariates=["year"])
        for zero in (0, 2000)
    )
    assert far["log_likelihood"] == pytest.approx(near["log_likelihood"])
    assert far["intervals"]["hazard_ratios"]["year"] == pytest.approx(near["intervals"]["hazard_ratios"]["year"])
    assert far["observed"]["fitted"] == pytest.approx(near["observed"]["fitted"])
    assert warns(far, "Do not use it alone") and not warns(near, "Do not use it alone")


def test_a_covariate_far_from_0_never_hands_the_answer_to_another_family():
    mild, strong = (with_values(LIVES, year=lambda values, k=k: 2000 + k * values["load"]) for k in (20, 2))
    result = fit(mild, None, covariates=["year"])
    assert all("subtract 20" in each["error"] for each in result["candidates"] if each["family"] == "lognormal")
    assert warns(result, "to try them")
    for records, families in ((strong, None), (mild, ["lognormal"])):
        body = {"records": records, "covariates": ["year"], "families": families}
        assert "subtract 20" in refusals(ROUTE, body)["/covariates/0"]


@pytest.mark.parametrize("options", [{}, {"lifetime_risk": True}, {"repair": "minimal"}], ids=str)
def test_the_adjusted_curve_follows_a_right_fit_however_unlike_the_units_are(options):
    truth, ratios = WEIBULL | ({"lifetime_risk": 0.7} if "lifetime_risk" in options else {}), {"outdoor": 12.0}
    records = (draw_repairs if "repair" in options else draw_lives)(truth, ratios, 600, np.random.default_rng(4))
    observed = fit(records, covariates=["outdoor"], **options)["observed"]
    assert observed["survival"] == pytest.approx(observed["fitted"], abs=0.08)
    assert observed["covariates"]["outdoor"] == pytest.approx(0.5, abs=0.1)


def marked(name, function, records=LIVES):
    return [r | {"covariates": r["covariates"] | {name: function(r)}} for r in records]


CURRENT_STATUS = [
    {"lower": 0, "upper": age, "covariates": {"x": x}} if x > 1.5 else sound(age, covariates={"x": x})
    for age in (5, 9)
    for x in range(4)
]
REPAIRED = {"repair": "minimal"}


@pytest.mark.parametrize(
    ("records", "options", "pointer", "words"),
    [
        (marked("x", lambda r: 3), {"covariates": ["load", "x"]}, "/covariates/1", "is 3 in every record"),
        (
            marked("x", lambda r: 1 - r["covariates"]["outdoor"]),
            {"covariates": [*RATIOS, "x"]},
            "/covariates/2",
            'from "outdoor",',
        ),
        (
            marked("x", lambda r: r["upper"] is None and r["lower"] > 900),
            {"covariates": ["load", "x"]},
            "/covariates/1",
            "separates",
        ),
        (
            marked("x", lambda r: r["upper"] is None),
            {"covariates": ["x"], "fixed": {"scale": 900}},
            "/covariates/0",
            "separates",
        ),
        (CURRENT_STATUS, {"covariates": ["x"]}, "/covariates/0", "separates"),
        (marked("x", lambda r: 1e-5 * r["covariates"]["load"]), {"covariates": ["x"]}, "/covariates/0", "multiply"),
        (marked("x", lambda r: 1e12 * r["covariates"]["load"]), {"covariates": ["x"]}, "/covariates/0", "in a unit"),
        (marked("x", lambda r: "yes"), {"covariates": ["x"]}, "/records/0/covariates/x", "true or false"),
        ([*LIVES[:3], sound(5)], {"covariates": ["load"]}, "/records/3/covariates/load", "add it"),
        (LIVES, {"covariates": ["lod"]}, "/covariates/0", "no record has"),
        (LIVES, {"covariates": ["load", "load"]}, "/covariates/1", "twice"),
        (LIVES, {"covariates": list("abcdefghijklmnopqrstu")}, "/covariates", "at most 20"),
        (LIVES, {"families": ["weibull"], "fixed": {"sigma": 1}}, "/fixed/sigma", '"shape" or "scale"'),
        (LIVES, {"fixed": {"shape": -1}}, "/fixed/shape", "at least 0.02"),
        (LIVES, {"fixed": {"lifetime_risk": 30}}, "/fixed/lifetime_risk", "as 0.3"),
        (LIVES, {"families": ["uniform"], "fixed": {"low": 2, "high": 1}}, "/fixed/high", "above"),
        (LIVES, {"families": ["uniform"], "fixed": {"high": 1}}, "/records", "rule out"),
        (LIVES, {"families": ["gamma", "uniform"], "lifetime_risk": True}, "/families/1", "another family"),
        ([sound(5, count=9)], {"fixed": {"shape": 2}}, "/records", "nothing has failed"),
        ([failed(5, unit="A")], REPAIRED | {"lifetime_risk": True}, "/lifetime_risk", "first failures"),
        ([failed(5, unit="A"), failed(6)], REPAIRED, "/records/1/unit", 'add "unit"'),
        ([{"lower": 4, "upper": 5, "unit": "A"}], REPAIRED, "/records/0/upper", "needs its age"),
        ([failed(5, unit="A"), sound(3, unit="A")], REPAIRED, "/records/0/lower", "ages since new"),
        ([failed(5, unit="A"), sound(9, unit="A", count=2)], REPAIRED, "/records/1/count", "ends once"),
        ([failed(5, unit="A"), sound(9, unit="A", entry=2)], REPAIRED, "/records/1/entry", "in all its records"),
        ([failed(5, unit="A", count=0)], REPAIRED, "/records", "nothing has failed"),
    ],
)
def test_refusals(records, options, pointer, words):
    assert words in refusals(ROUTE, {"records": records, **options})[pointer]
