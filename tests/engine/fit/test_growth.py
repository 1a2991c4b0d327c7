import math

import numpy as np
import pytest
from scipy import stats

from tests.calls import call, refusals


def draw(rng, units=40, coefficient=2.0, exponent=1.4, scale=0.3):
    readings = []
    for unit in range(units):
        times = np.append(0, np.sort(rng.uniform(0, 10, 6)) + np.arange(1, 7) / 2)
        levels = np.append(0, np.cumsum(rng.gamma(coefficient * np.diff(times**exponent), scale)))
        readings += [
            {"unit": unit, "time": t, "level": x} for t, x in zip(times.tolist(), levels.tolist(), strict=True)
        ]
    return readings


def fit(readings, **more):
    result = call("fit/growth", {"readings": readings, **more})
    shape = result["growth"]["shape"]
    return {
        "coefficient": shape["coefficient"],
        "exponent": shape["exponent"],
        "scale": result["growth"]["scale"],
    }, result


def log_likelihood(readings, coefficient, exponent, scale):
    times, levels = np.array([(each["time"], each["level"]) for each in readings]).T.reshape(2, -1, 7)
    return stats.gamma.logpdf(np.diff(levels), coefficient * np.diff(times**exponent), scale=scale).sum()


def one_unit(*levels):
    return [{"unit": "a", "time": time, "level": level} for time, level in enumerate(levels)]


@pytest.mark.parametrize("truth", [(2.0, 1.4, 0.3), (30.0, 0.4, 1e-4), (1e4, 1.0, 5.0)])
def test_growth_is_recovered_at_the_maximum_of_an_independent_likelihood(truth):
    readings = draw(np.random.default_rng(1), 40, *truth)
    found, result = fit(readings, confidence=0.999)
    assert result["log_likelihood"] == pytest.approx(log_likelihood(readings, **found), rel=1e-8)
    for name, value in zip(found, truth, strict=True):
        low, high = result["intervals"][name]
        assert low < value < high < 3 * low
        for factor in (0.9999, 1.0001):
            assert log_likelihood(readings, **{**found, name: found[name] * factor}) < result["log_likelihood"]


def test_steady_growth_read_evenly_is_a_plain_gamma_fit():
    rises = np.random.default_rng(2).gamma(3, 0.5, 50)
    shape, _, scale = stats.gamma.fit(rises, floc=0)
    found, result = fit(one_unit(0, *np.cumsum(rises).tolist()), exponent=1)
    assert found == pytest.approx({"coefficient": shape, "exponent": 1, "scale": scale}, rel=1e-6)
    assert (list(result["intervals"]), result["warnings"]) == (["coefficient", "scale"], [])


@pytest.mark.parametrize("factor", [1e-3, 1e9])
def test_units_order_and_repeats_change_nothing(factor):
    readings = draw(np.random.default_rng(3))
    before, _ = fit(readings)
    after, _ = fit(
        [{**each, "time": each["time"] * factor, "level": each["level"] / factor} for each in readings[::-1] * 2]
    )
    expected = {
        **before,
        "coefficient": before["coefficient"] / factor ** before["exponent"],
        "scale": before["scale"] / factor,
    }
    assert after == pytest.approx(expected, rel=1e-6)


def test_a_unit_starts_from_zero_unless_told_otherwise():
    readings = draw(np.random.default_rng(4))
    later = [each for each in readings if each["time"] > 0]
    found, result = fit(later)
    assert found == pytest.approx(fit(readings)[0]) and "from_zero" in result["warnings"][0]
    raised = [{**each, "level": each["level"] + 50} for each in later]
    assert fit(raised, from_zero=False)[0] == pytest.approx(fit(later, from_zero=False)[0], rel=1e-6)


def test_an_unchanged_level_is_a_rise_below_the_resolution():
    found, result = fit(one_unit(0, 0.5, 0.5, 1.7, 1.9), exponent=1, resolution=0.1)
    rise = stats.gamma(found["coefficient"], scale=found["scale"])
    assert result["log_likelihood"] == pytest.approx(rise.logpdf([0.5, 1.2, 0.2]).sum() + math.log(rise.cdf(0.1)))
    assert "resolution" in result["warnings"][0]


@pytest.mark.parametrize(
    ("readings", "pointer", "words"),
    [
        (one_unit(0, 2, 1, 3), "/readings/2/level", "falls"),
        (one_unit(0, 1, 3) + one_unit(0, 2), "/readings/4/time", "two different"),
        (one_unit(0, 1, 2, 3, 4), "/readings", "no finite fit"),
        (one_unit(0, 1, 3), "/readings", "no finite fit"),
        (one_unit(1, 1, 1), "/readings", "no finite fit"),
        ([{"unit": unit, "time": 5, "level": unit} for unit in (1, 2, 4)], "/exponent", "give it"),
    ],
)
def test_refusals(readings, pointer, words):
    assert words in refusals("fit/growth", {"readings": readings})[pointer]
