"""The report of a lifetime fitted with covariates, a lifetime risk, a fixed parameter or minimal repair."""

import numpy as np
import pytest

from tests.engine.fit.regressions import RATIOS, draw_lives, draw_repairs
from tests.service.web.reports.reading import finish, read

WEIBULL = {"type": "weibull", "shape": 2, "scale": 900}


def report_of(records, **options):
    job = finish("fit/lifetime", {"records": records, "families": ["weibull"], **options})
    return job.result, read(job)


def test_with_covariates_both_curves_are_for_the_mean_unit():
    records = draw_lives(WEIBULL | {"lifetime_risk": 0.6}, RATIOS, 100, np.random.default_rng(0))
    result, shown = report_of(records, covariates=list(RATIOS), lifetime_risk=True, fixed={"shape": 2})
    adjusted, fitted = shown.chart.layers
    assert adjusted.label == "Adjusted" and "with the mean covariates: outdoor 0." in shown.chart.caption
    assert fitted.ys[-1] == pytest.approx(result.observed.fitted[-1])
    assert "where every covariate is 0" in shown.opening and "of units ever fail" in shown.opening
    assert "Given, and not fitted: shape." in shown.text
    ratios = next(table for table in shown.report.tables if table.title.startswith("The hazard ratios"))
    assert float(ratios.rows[0].cells[0]) == pytest.approx(result.hazard_ratios["outdoor"], rel=1e-3)


def test_repeated_failures_are_drawn_as_their_mean_number():
    result, shown = report_of(draw_repairs(WEIBULL, {}, 30, np.random.default_rng(0)), repair="minimal")
    assert f"{result.failures} failures of 30 units" in shown.opening
    assert shown.chart.y.label == "Mean number of failures so far" and "Kaplan" not in shown.chart.caption
    assert shown.chart.layers[0].ys[-1] == result.observed.mean_failures[-1] > 1
