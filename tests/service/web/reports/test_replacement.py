import pytest

from service.web.reports.chart import Points
from tests.service.web.reports.reading import finish, read

UNIT = {"lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000}}
COSTS = {"costs": {"planned": 200, "unplanned": 1500}}
RARE = {"search": {"target": {"metric": "failure_rate", "at_most": 1e-4}}}
AVAILABLE = {"search": {"target": {"metric": "availability", "at_least": 0.995}, "max_interval": 10}}


@pytest.mark.parametrize(
    ("verb", "fields", "names", "words"),
    [
        ("optimize", COSTS | RARE, ["cost_rate", "failure_rate"], "Cheaper points miss the target."),
        ("optimize", RARE, ["failure_rate"], "Target: 0.0001"),
        ("optimize", {"failures": "hidden"} | AVAILABLE, ["availability"], "Longest allowed: 10"),
        ("optimize", COSTS | {"repair": "minimal", "discount_rate": 2e-4}, ["cost_rate"], "same present value"),
        ("evaluate", {"repair": "minimal", "policy": {"age": 300}}, ["failure_rate"], "repair each failure until"),
    ],
)
def test_each_chart_marks_the_answers_own_metric_on_its_curve(verb, fields, names, words):
    job = finish(f"replacement/{verb}", UNIT | fields)
    seen = read(job)
    assert words in seen.text
    for chart, name in zip(seen.report.charts, names, strict=True):
        curve, point = chart.layers[0], next(each for each in chart.layers if isinstance(each, Points))
        assert point.ys[0] == curve.ys[curve.xs.index(point.xs[0])] == getattr(job.result.metrics, name)
