import math
from datetime import date
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from service.web.reports import words
from service.web.reports.chart import NARROW, WIDE, Axis, Bars, Chart, Line, Points, Timeline, draw
from service.web.reports.chart.scales import scale_for
from service.web.reports.chart.svg import STYLES, width_of


def test_ticks_are_round_distinct_and_in_range_in_any_unit():
    rng = np.random.default_rng(0)
    for _ in range(500):
        span = 10 ** rng.uniform(-30, 30)
        low = span * rng.choice([0, -0.3, 2, 1e6])
        scale = scale_for(Axis("x"), [low, low + span], 6, rounded=bool(rng.integers(2)))
        ticks = list(scale.ticks)
        assert 2 <= len(ticks) == len(set(scale.ticks.values())) <= 9
        assert all(map(scale.holds, [*ticks, low, low + span]))
        step = ticks[1] - ticks[0]
        assert round(step / 10 ** math.floor(math.log10(step) + 1e-6), 4) in (1, 2, 5)


@pytest.mark.parametrize(
    ("axis", "high", "labels"),
    [
        (Axis("x"), 0.003, ["0", "0.001", "0.002", "0.003"]),
        (Axis("x"), 3e9, ["0", "1×10⁹", "2×10⁹", "3×10⁹"]),
        (Axis("x"), 30_000, ["0", "10,000", "20,000", "30,000"]),
        (Axis("x", "share"), 0.3, ["0%", "10%", "20%", "30%"]),
        (Axis("x", "whole"), 1, ["0", "1"]),
    ],
)
def test_tick_labels(axis, high, labels):
    assert list(scale_for(axis, [0, high], 4).ticks.values()) == labels


def test_date_ticks_fall_on_the_first_of_a_month():
    days = [date(2027, 3, 15).toordinal(), date(2028, 2, 1).toordinal()]
    ticks = scale_for(Axis("x", "date"), days, 4).ticks
    assert list(ticks.values()) == ["Apr 2027", "Jul 2027", "Oct 2027", "Jan 2028"]
    assert {date.fromordinal(each).day for each in ticks} == {1}


@pytest.mark.parametrize("width", [WIDE, NARROW])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e5, 1e9])
def test_a_point_lies_at_its_ticks_and_labels_do_not_collide(unit, width):
    axis = Axis("a", low=0, high=10 * unit)
    root = ElementTree.fromstring(draw(Chart("t", "c", axis, axis, [Points("", [10 * unit], [0])]), width))
    x, y = map(float, root.find(".//{*}g/{*}path").get("d")[1:].partition("m")[0].split(","))
    baseline = root.findall(".//{*}line")[-1]
    assert (x, y) == (float(baseline.get("x2")), float(baseline.get("y2")))
    ticks = [each for each in root.iterfind(".//{*}text") if each.get("text-anchor") == "middle" and each.text != "a"]
    assert len(ticks) >= 2
    for left, right in pairwise(ticks):
        assert float(right.get("x")) - float(left.get("x")) > (width_of(left.text) + width_of(right.text)) / 2


@pytest.mark.parametrize("ys", [[], [0, 0], [5, 5], [math.nan, math.inf], [1e-320, 0], [-1e300, 1e300]])
def test_awkward_data_still_draws(ys):
    xs = list(range(len(ys)))
    layers = [Line("<l>", xs, ys, shaded=True), Points("p\x00", xs, ys), Bars("b", xs, ys)]
    picture = draw(Chart("t", "c", Axis("x"), Axis("y"), layers, [Timeline("&", xs)]))
    assert "nan" not in picture
    assert "&" in ElementTree.fromstring(picture).itertext()


def test_colour_is_never_the_only_signal():
    assert len({style.marker for style in STYLES.values()}) == len(STYLES)
    assert len({STYLES[role].dash for role in ("main", "baseline", "other")}) == 3


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (words.number(46.23712), "46.24"),
        (words.number(1234567.8), "1,234,568"),
        (words.number(9999.7), "10,000"),
        (words.number(-2.5e-7), "−2.5×10⁻⁷"),
        (words.precise(123.456), "123.456"),
        (words.percent(0.99996), "99.996%"),
        (words.percent(1.0), "100%"),
    ],
)
def test_numbers_in_words(text, wanted):
    assert text == wanted
