import json
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from benchmarks.stress import stages as stress
from benchmarks.stress.draws import time_unit
from engine.core import Deadline
from engine.models.stages.objective import StagesObjective
from schemas.models.stages import StagesProblem
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

COSTS = {"inspection": 1, "false_alarm": 4, "failure": 60}
BRANCHING = {key: OPERATIONS["stages/optimize"].example[key] for key in ("stages", "costs")}
POSITIVES = [0.05, 0.4, 0.7, 0.9]


def exponential(mean, **more):
    return {"type": "exponential", "mean": mean, **more}


def weibull(shape, scale):
    return {"type": "weibull", "shape": shape, "scale": scale}


def gamma(shape, scale):
    return {"type": "gamma", "shape": shape, "scale": scale}


def loglogistic(shape, scale):
    return {"type": "loglogistic", "shape": shape, "scale": scale}


def normal(mean, sd):
    return {"type": "normal", "mean": mean, "sd": sd}


def fixed(value):
    return {"type": "fixed", "value": value}


def mixture(*parts):
    return {"type": "mixture", "components": [{"weight": 1 / len(parts), "distribution": part} for part in parts]}


def in_series(*sojourns, positives=POSITIVES, **more):
    stages = [
        {"name": f"s{index}", "positive_probability": positives[index], "sojourn": sojourn}
        for index, sojourn in enumerate(sojourns)
    ]
    return {"stages": stages, "costs": COSTS, **more}


def evaluated(problem, **policy):
    return call("stages/evaluate", {**problem, "policy": policy})["metrics"]


def best(problem, **search):
    return call("stages/optimize", {**problem, "search": search}, seconds=math.inf)


def flat(metrics):
    numbers = {name: value for name, value in metrics.items() if isinstance(value, float)}
    return numbers | metrics["detection_by_stage"] | dict(enumerate(metrics["lead_time_distribution"]["probabilities"]))


def assert_simulation_agrees(body, runs=20_000):
    exact = flat(call("stages/evaluate", body)["metrics"])
    drawn = call("stages/simulate", {**body, "runs": runs, "seed": 7})
    means, errors = flat(drawn["metrics"]), flat(drawn["standard_errors"])
    assert means.keys() == exact.keys()
    # An event too rare to have been drawn leaves no standard error.
    longest_lead = drawn["metrics"]["lead_time_distribution"]["times"][-1]
    unseen = {"expected_cost": body["costs"]["failure"], "expected_lead_time": longest_lead}
    for name, value in exact.items():
        assert abs(value - means[name]) <= 4.5 * errors[name] + 5 * unseen.get(name, 1.0) / runs + 1e-9 * value, name


@pytest.mark.parametrize("case", known_answers("stages"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_example_file_is_the_example():
    example = json.loads((ROOT / "examples" / "stages.json").read_text())
    assert example == OPERATIONS["stages/optimize"].example


@pytest.mark.parametrize("seed", range(25))
def test_simulation_agrees_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    unit = time_unit(rng)
    problem = stress.problem(rng, unit)
    assert_simulation_agrees({**problem, "policy": stress.policy(rng, problem, unit)})


HARD_SOJOURNS = {
    "singular": lambda rng, scale: (weibull if rng.random() < 0.5 else gamma)(rng.uniform(0.35, 0.9), scale),
    "fixed": lambda rng, scale: fixed(0.5 * math.ceil(2 * scale)),
    "sharp": lambda rng, scale: normal(scale, scale * 10 ** rng.uniform(-7, -2)),
}


@pytest.mark.parametrize("hidden", HARD_SOJOURNS)
@pytest.mark.parametrize("onset", HARD_SOJOURNS)
def test_simulation_agrees_on_singular_fixed_and_sharp_sojourns(onset, hidden):
    rng = np.random.default_rng([len(onset), ord(onset[1]), ord(hidden[1])])
    sojourns = [HARD_SOJOURNS[onset](rng, rng.uniform(2, 4))]
    sojourns += [HARD_SOJOURNS[hidden](rng, rng.uniform(0.5, 2)) for _ in range(3)]
    problem = in_series(*sojourns, positives=rng.uniform(0.1, 0.9, 4).tolist())
    times = sorted((0.5 * rng.integers(1, 16, 8)).tolist())  # fixed sojourns end on these
    assert_simulation_agrees({**problem, "policy": {"times": times}})
    assert_simulation_agrees({**problem, "horizon": 8, "policy": {"then_every": 1.5, "rate": rng.uniform(0.1, 2)}})


AWKWARD = {
    "atoms on tests and on lead times": (
        in_series(
            mixture(fixed(0.7), fixed(2.1), exponential(1)),
            mixture(fixed(0.2), weibull(0.5, 1)),
            fixed(0.3),
            lead_times=[0, 0.1, 0.2, 0.3, 0.4, 0.5],
        ),
        {"then_every": 0.1, "rate": 0.3},
    ),
    "a singular sojourn from an atom": (in_series(fixed(5), gamma(0.05, 1), gamma(0.05, 1)), {"times": [5, 5.0001, 6]}),
    "a fixed sojourn from a singular start": (in_series(gamma(0.05, 1), fixed(1), fixed(1)), {"times": [0, 1, 2]}),
    "time scales a billion apart": (
        in_series(weibull(2, 1e6), exponential(1e-3), gamma(2, 1e5), exponential(1)),
        {"times": [5e5, 1e6, 2e6], "rate": [0, 300, 1e-6, 1]},
    ),
    "a billion periods": (in_series(weibull(2, 1e9), exponential(1), gamma(2, 1)), {"then_every": 1}),
    "daily for life": (in_series(weibull(2, 50), gamma(2, 0.01), horizon=80), {"then_every": 1 / 365}),
    "an undetectable stage with a long tail": (
        in_series(weibull(2, 10), loglogistic(2.5, 3), exponential(1), positives=[0, 0, 0.5]),
        {"then_every": 0.5, "rate": 0.2},
    ),
    "a rate with large steps": (
        in_series(exponential(5), weibull(0.5, 1), exponential(1)),
        {"rate": 1e9, "rate_profile": {"times": [0, 2, 3, 4], "factors": [0, 1, 0, 1e-9]}},
    ),
    "stays that may never end": (
        in_series(*(exponential(mean, lifetime_risk=0.6) for mean in (5, 1, 1))),
        {"times": [2, 4, 6]},
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_simulation_agrees_on_awkward_problems(name):
    problem, policy = AWKWARD[name]
    assert_simulation_agrees({**problem, "policy": policy}, runs=50_000)


def test_exponential_stages_match_the_markov_chain():
    means, rates, times, horizon, leads = [6, 2, 0.7, 1.5], [0.1, 0.3, 2, 0.5], [1, 4, 4, 6.5, 9], 12, [0, 0.5, 3, 9]
    steps, factors = [0, 3, 7], [1, 0, 2.5]
    aging = np.diag(-1 / np.array(means)) + np.diag(1 / np.array(means[:-1]), 1)
    finds = np.array([0, *POSITIVES[1:]])
    state, tests, now = np.eye(4)[0], np.zeros(4), 0.0
    for moment in sorted({*times, *steps[1:], horizon}):
        visits = np.array(rates) * factors[np.searchsorted(steps, now, side="right") - 1]
        generator = aging - np.diag(visits * finds)
        after = state @ linalg.expm(generator * (moment - now))
        tests += (after - state) @ np.linalg.inv(generator) * visits
        state, now = after, moment
        for _ in range(times.count(moment)):
            tests, state = tests + state, state * (1 - finds)
    found = tests * finds
    problem = in_series(*map(exponential, means), horizon=horizon, lead_times=leads)
    got = evaluated(problem, times=times, rate=rates, rate_profile={"times": steps, "factors": factors})
    assert list(got["detection_by_stage"].values()) == pytest.approx(found[1:], rel=1e-7)
    assert got["expected_inspections"] == pytest.approx(tests.sum(), rel=1e-7)
    assert got["expected_true_negatives"] == pytest.approx(tests[0] * 0.95, rel=1e-7)
    assert got["expected_false_negatives"] == pytest.approx((tests - found)[1:].sum(), rel=1e-7)
    assert got["failure_probability"] == pytest.approx(1 - found.sum() - state.sum(), rel=1e-7)
    assert got["expected_lead_time"] == pytest.approx(found @ np.cumsum(means[::-1])[::-1], rel=1e-7)
    shares = [1 - (found @ linalg.expm(aging * lead)).sum() for lead in leads]
    assert got["lead_time_distribution"]["probabilities"] == pytest.approx(shares, abs=2e-6)


@pytest.mark.parametrize("shapes", [(0.3, 0.2, 0.5), (0.05, 0.05, 0.05), (4e4, 0.4, 300)])
def test_one_test_of_gamma_stages_matches_their_sums(shapes):
    time = sum(shapes[:2]) + shapes[2] / 2
    left_by = stats.gamma.cdf(time, np.cumsum(shapes))
    got = evaluated(in_series(*(gamma(shape, 1) for shape in shapes)), times=[time])
    assert list(got["detection_by_stage"].values()) == pytest.approx(-np.diff(left_by) * POSITIVES[1:3], rel=1e-6)


def test_two_tests_of_singular_stages_match_quadrature():
    onset, stay = stats.weibull_min(0.6, scale=3), stats.gamma(0.4, scale=5)

    def there(time, lower, upper):
        return integrate.quad(lambda u: stay.sf(time - onset.ppf(u)), onset.cdf(lower), onset.cdf(upper))[0]

    wanted = 0.4 * (there(1, 0, 1) + 0.6 * there(2.5, 0, 1) + there(2.5, 1, 2.5))
    got = evaluated(in_series(weibull(0.6, 3), gamma(0.4, 5)), times=[1, 2.5])
    assert got["detection_probability"] == pytest.approx(wanted, rel=1e-6)


def test_a_test_at_the_moment_of_a_change_sees_the_new_stage():
    problem = in_series(fixed(0.1), fixed(0.2), fixed(0.3), lead_times=[0, 0.29, 0.3, 0.5])
    got = evaluated(problem, times=[0.1, 0.3, 0.6])  # 0.1 + 0.2 is not quite 0.3 in floating point
    assert got["detection_by_stage"] == pytest.approx({"s1": 0.4, "s2": 0.6 * 0.7})
    assert got["expected_inspections"] == pytest.approx(1.6)
    assert got["expected_lead_time"] == pytest.approx(0.4 * 0.5 + 0.42 * 0.3)
    assert got["lead_time_distribution"]["probabilities"] == pytest.approx([0.18, 0.18, 0.6, 1])


def test_a_horizon_ends_the_charge_for_failure_but_not_the_lead_time():
    problem = in_series(fixed(1), fixed(2))
    assert evaluated({**problem, "horizon": 2.5}, times=[2])["failure_probability"] == pytest.approx(0, abs=1e-12)
    assert evaluated({**problem, "horizon": 3}, times=[2])["failure_probability"] == pytest.approx(0.6)
    assert evaluated({**problem, "horizon": 2.5}, times=[2])["expected_lead_time"] == pytest.approx(0.4)


@pytest.mark.parametrize("horizon", [{}, {"horizon": 12}])
@pytest.mark.parametrize("second_positive", [0, 0.5])
def test_then_every_is_the_same_as_listing_the_times(horizon, second_positive):
    sojourns = mixture(weibull(2, 4), fixed(7.5)), mixture(fixed(0.75), gamma(2, 0.2)), exponential(0.1)
    problem = in_series(*sojourns, positives=[0.1, second_positive, 0.8], **horizon)
    listed = evaluated(problem, times=[0.1, *(0.25 * np.arange(1, 49 if horizon else 140)).tolist()], rate=0.3)
    assert flat(evaluated(problem, times=[0.1, 0.25], then_every=0.25, rate=0.3)) == pytest.approx(
        flat(listed), rel=2e-5
    )


def test_endless_tests_of_a_heavy_tail_are_all_counted():
    # Σ 1/(1 + (k/s)²) over k ≥ 1 is (πs·coth(πs) − 1)/2.
    got = evaluated(in_series(loglogistic(2, 300), fixed(0.5), positives=[0, 1]), then_every=1)
    assert got["expected_true_negatives"] == pytest.approx((300 * math.pi - 1) / 2, rel=1e-7)
    assert got["detection_probability"] == pytest.approx(0.5, rel=1e-5)


def test_an_infinite_lead_time_is_null():
    problem = in_series(exponential(5), loglogistic(0.9, 1))
    assert evaluated(problem, times=[5])["expected_lead_time"] is None
    assert evaluated(problem)["expected_lead_time"] == 0


def test_the_time_unit_changes_nothing():
    def answers(unit):
        problem = in_series(weibull(2, 8 * unit), gamma(0.6, 2 * unit), exponential(unit))
        metrics = flat(evaluated(problem, times=[3 * unit, 5 * unit], then_every=2 * unit, rate=0.2 / unit))
        metrics["expected_lead_time"] /= unit
        times = best({**problem, "stages": problem["stages"][:2]}, inspections=2)["policy"]["times"]
        return metrics, np.array(times) / unit

    wanted, wanted_times = answers(1)
    for metrics, times in map(answers, (1e-3, 1e9)):
        assert metrics == pytest.approx(wanted, rel=1e-6)
        assert times == pytest.approx(wanted_times, rel=1e-3)


@pytest.mark.parametrize("goal", ["detection", "lead_time", "cost"])
@pytest.mark.parametrize("horizon", [{}, {"horizon": 15}])
def test_the_gradient_matches_differences(goal, horizon):
    objective = StagesObjective(StagesProblem(**BRANCHING, **horizon).to_engine(), goal, 15, 4, Deadline())
    times = np.array([4.0, 7.0, 8.5, 13.0])
    rises = [objective.value(times + 1e-3 * axis) - objective.value(times - 1e-3 * axis) for axis in np.eye(4)]
    assert objective.derivatives(times).gradient == pytest.approx(np.array(rises) / 2e-3, rel=1e-3)


def assert_no_perturbation_improves(problem, result, metric, sign):
    times, value = np.array(result["policy"]["times"]), sign * result["metrics"][metric]
    for shift in np.concatenate((np.eye(times.size), -np.eye(times.size))) * 0.05:
        moved = np.sort((times + shift).clip(0, problem.get("horizon"))).tolist()
        assert sign * evaluated(problem, times=moved)[metric] >= value - 1e-7 * abs(value)
    for baseline in result["baselines"].values():
        assert value <= sign * baseline["metrics"][metric] + 1e-7 * abs(value)


@pytest.mark.parametrize(
    ("objective", "metric", "sign"),
    [("detection", "detection_probability", -1), ("lead_time", "expected_lead_time", -1), ("cost", "expected_cost", 1)],
)
def test_no_perturbation_improves_an_optimum(objective, metric, sign):
    result = best(BRANCHING, objective=objective, inspections=3)
    assert result["solver"]["converged"]
    assert_no_perturbation_improves(BRANCHING, result, metric, sign)


def test_an_open_count_beats_the_counts_beside_it():
    problem = in_series(weibull(3, 10), gamma(2, 1), horizon=12)
    result = best(problem)
    count, cost = len(result["policy"]["times"]), result["metrics"]["expected_cost"]
    assert result["baselines"]["periodic"]["metrics"]["expected_cost"] < 1.1 * cost
    for other in (count - 1, count + 1):
        assert cost <= best(problem, inspections=other)["metrics"]["expected_cost"] * (1 + 1e-6)


def test_perfect_tests_of_a_fixed_interval_stand_that_far_apart():
    result = best(in_series(normal(10, 2), fixed(1), positives=[0, 1]), objective="detection", inspections=4)
    assert result["policy"]["times"] == pytest.approx([9, 10, 11, 12], abs=0.01)
    assert result["metrics"]["detection_probability"] == pytest.approx(2 * stats.norm.cdf(1) - 1, rel=2e-5)


def test_a_fixed_progression_is_inspected_as_early_as_it_can_be_seen():
    result = best(
        in_series(fixed(3), fixed(2), fixed(1), positives=[0, 0.1, 0.9]), objective="lead_time", inspections=1
    )
    assert result["policy"]["times"] == pytest.approx([5])
    assert result["metrics"]["expected_lead_time"] == pytest.approx(0.9)


def test_search_limits_are_kept():
    problem = in_series(weibull(3, 10), gamma(2, 1), horizon=20)
    gaps = np.diff(best(problem, inspections=4, step=0.5, min_gap=2.5, max_gap=6)["policy"]["times"], prepend=0)
    assert gaps.size == 4 and (gaps % 0.5 == 0).all() and 2.5 <= gaps.min() <= gaps.max() <= 6
    gaps = np.diff(best(problem, form="periodic")["policy"]["times"])
    assert gaps.size > 2 and gaps == pytest.approx(gaps[0])


@pytest.mark.parametrize("form", ["free", "periodic", "random"])
def test_no_inspection_is_the_answer_when_failure_is_cheap(form):
    result = best({**in_series(exponential(5), exponential(1)), "costs": {"inspection": 1, "failure": 1}}, form=form)
    assert result["metrics"]["expected_inspections"] == 0
    assert result["metrics"]["expected_cost"] == pytest.approx(1)


def test_the_rate_meets_an_expected_count():
    # Visits at rate λ number 5λ while sound, and λ/(1 + 0.4λ) after.
    result = best(in_series(exponential(5), exponential(1)), form="random", objective="detection", inspections=14)
    rate = result["policy"]["rate"]
    assert 5 * rate + rate / (1 + 0.4 * rate) == pytest.approx(14, rel=1e-6)
    assert result["baselines"]["periodic"]["metrics"]["expected_inspections"] == pytest.approx(14, rel=1e-6)
    assert best(in_series(exponential(5), exponential(1)), form="random", objective="lead_time", min_gap=4)[
        "policy"
    ] == {
        "times": [],
        "then_every": None,
        "rate": 0.25,
        "rate_profile": None,
    }


def test_the_cheapest_rate_keeps_its_shape_over_stages_and_ages():
    problem, profile = in_series(weibull(3, 10), exponential(2)), {"times": [0, 6], "factors": [0.2, 1]}
    result = best(problem, form="random", stage_factors=[1, 3], rate_profile=profile)
    rates = np.array(result["policy"]["rate"])
    assert rates[1] == pytest.approx(3 * rates[0])
    for factor in (0.98, 1.02):
        perturbed = evaluated(problem, rate=(factor * rates).tolist(), rate_profile=profile)
        assert perturbed["expected_cost"] > result["metrics"]["expected_cost"]


def test_a_rate_with_no_best_value_comes_with_a_warning():
    result = best(in_series(exponential(5), exponential(1), initial="s1"), form="random")
    assert result["metrics"]["expected_cost"] == pytest.approx(1 / 0.4, rel=1e-5)
    assert any("min_gap" in warning for warning in result["warnings"])


def test_a_search_out_of_time_says_so():
    result = call(
        "stages/optimize", {**in_series(weibull(3, 10), gamma(2, 1)), "search": {"inspections": 3}}, seconds=0
    )
    assert not result["solver"]["converged"] and len(result["policy"]["times"]) == 3


PLAIN = in_series(exponential(5), exponential(1))


def with_second(**fields):
    return {"stages": [PLAIN["stages"][0], {**PLAIN["stages"][1], **fields}]}


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"stages": PLAIN["stages"][:1]}, "/stages"),
        (with_second(name="s0"), "/stages/1/name"),
        (with_second(name="failed"), "/stages/1/name"),
        (with_second(sojourn=None), "/stages/1/sojourn"),
        (with_second(positive_probability=80), "/stages/1/positive_probability"),
        (with_second(next=[{"to": "s1", "probability": 1}]), "/stages/1/next/0/to"),
        (with_second(next=[{"to": "broken", "probability": 1}]), "/stages/1/next/0/to"),
        (with_second(next=[{"to": "failed", "probability": 0.9}]), "/stages/1/next"),
        (with_second(sojourn=None, next=[{"to": "failed", "probability": 1}]), "/stages/1/next/0/sojourn"),
        ({"initial": "failed"}, "/initial"),
        ({"lead_times": [2, 1]}, "/lead_times/1"),
        ({"horizon": 0.5}, "/policy/times/0"),
        ({"policy": {"rate": [1, 2, 3]}}, "/policy/rate"),
        ({"policy": {"rate": [1, -2]}}, "/policy/rate/1"),
        ({"policy": {"rate": "often"}}, "/policy/rate"),
        ({"policy": {"rate_profile": {"times": [0], "factors": [1]}}}, "/policy/rate"),
        ({"policy": {"rate": 1, "rate_profile": {"times": [1], "factors": [1]}}}, "/policy/rate_profile/times/0"),
        ({"policy": {"rate": 1, "rate_profile": {"times": [0], "factors": [1, 2]}}}, "/policy/rate_profile/factors"),
        (in_series(exponential(5, lifetime_risk=0.5), exponential(1), policy={"rate": 1}), "/horizon"),
        (in_series(fixed(5), exponential(1), policy={"rate": 1e13}), "/policy/rate"),
        (in_series(fixed(5), exponential(1), positives=[0, 1e-5], policy={"then_every": 1e-5}), "/policy/then_every"),
    ],
)
def test_bad_problems_are_refused(change, pointer):
    assert list(refusals("stages/evaluate", {**PLAIN, "policy": {"times": [1]}, **change})) == [pointer]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"search": {"objective": "detection"}}, "/search/inspections"),
        ({"search": {"objective": "detection", "form": "random"}}, "/search/inspections"),
        ({"costs": None, "search": {"objective": "cost"}}, "/costs"),
        ({"costs": {"failure": 10}}, "/costs/inspection"),
        ({"search": {"until_horizon": True}}, "/horizon"),
        ({"search": {"form": "random", "step": 1}}, "/search/step"),
        ({"search": {"stage_factors": [1, 2]}}, "/search/stage_factors"),
        ({"search": {"form": "random", "stage_factors": [1]}}, "/search/stage_factors"),
        ({"search": {"form": "random", "inspections": 5}, "initial": "s1"}, "/search/inspections"),
        ({"search": {"inspections": 5, "min_gap": 2}, "horizon": 5}, "/search"),
        (
            in_series(fixed(1), loglogistic(1, 1), search={"objective": "lead_time", "inspections": 1}),
            "/search/objective",
        ),
    ],
)
def test_searches_without_an_answer_are_refused(change, pointer):
    assert list(refusals("stages/optimize", {**PLAIN, **change})) == [pointer]
