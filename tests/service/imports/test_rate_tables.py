"""Rate tables, life tables and grades as they are published. A slash separates the rows."""

import math

import pytest

from tests.calls import call
from tests.service.imports.uploading import Uploaded, lines, refusal

ROUTE = "fit/rates"


def hazards(text, **plan):
    return call(ROUTE, Uploaded(ROUTE, lines(text), **plan).body)["distribution"]["rates"]


@pytest.mark.parametrize(
    ("header", "per"),
    [
        ('Age,"Rate per 100,000"', 1e5),
        ("Age,Rate per 100 000 person-years", 1e5),
        ("Age,rate_per_100k", 1e5),
        ("Age,Rate.per.100.000", 1e5),
        ("Age,Incidence (per 1000)", 1e3),
        ("Age,Incidence rate x 10^-5", 1e5),
        ("Age,Incidence per 10⁵", 1e5),
        ("Alter,Inzidenz je 100.000", 1e5),
        ("Age,Failures per million", 1e6),
        ("Age,Failure rate (ppm)", 1e6),
        ("Age,Rate (%)", 1e2),
        ("Age,Rate (‰)", 1e3),
        ("Incidence per 100000 women / Age,Rate", 1e5),
        ("Table 3: incidence (%) / Age,Rate", 1e2),
        ('Age,Rate / ,"per 100,000"', 1e5),
        ("Age,Rate / (years),(%)", 1e2),
        ("Age,Rate / years,‰", 1e3),
        ("Age,Rate", 1),
    ],
)
def test_the_scale_is_what_the_file_says(header, per):
    assert hazards(f"{header} / 0-49,0.02 / 50+,0.04") == pytest.approx([0.02 / per, 0.04 / per])


def test_a_per_that_disagrees_with_the_heading_is_refused():
    text = "Age,Rate per 1000 / 0-49,2 / 50+,4"
    assert hazards(text, per=1000) == [0.002, 0.004]
    assert refusal(ROUTE, lines(text), per=100_000)[0] == "/per"


@pytest.mark.parametrize(
    "text",
    [
        "x,qx (%) / 0,1 / 1,2",
        "x,qx / 0,1% / 1,2%",
        "x,1000qx / 0,10 / 1,20",
        "x,q(x),L(x),D(x),M(x),N(x) / 0,0.01,99500,100000,0.3,2700000 / 1,0.02,98010,96000,0.2,2600000",
        "x,L(x),l(x) / 0,99500,100000 / 1,98010,99000 / 2,96000,97020",
        "Life table, females /  /   Age     qx      lx /     0   0.01  100000 /     1   0.02   99000",
    ],
)
def test_life_tables(text):
    assert hazards(text) == pytest.approx([-math.log(0.99), -math.log(0.98)])


def test_counts_are_used_when_the_rate_beside_them_has_no_stated_scale():
    text = "Age,Deaths,Population,Crude Rate / 0-49,10,50000,20.0 / 50+,30,20000,150.0 / Total,40,70000,57.1"
    assert hazards(text) == pytest.approx([2e-4, 1.5e-3])
    assert Uploaded(ROUTE, lines(text)).read["conventions"] == []


@pytest.mark.parametrize(
    ("heading", "pointer"),
    [
        ("Failure rate (FIT)", "/per"),
        ("Risk (1 in)", "/per"),
        ("Cumulative risk (%)", "/columns"),
        ("Lifetime risk (%)", "/columns"),
        ("Risk of diagnosis by this age (%)", "/columns"),
        ("Survival rate", "/columns"),
        ("Prevalence per 1000", "/columns"),
        ("Hazard ratio", "/columns"),
    ],
)
def test_another_measure_or_an_unknown_scale_is_refused(heading, pointer):
    assert refusal(ROUTE, f"Age,{heading}\n40,0.2\n50,0.5\n")[0] == pointer


@pytest.mark.parametrize(
    ("text", "words", "warned"),
    [
        ("Age,Incidence / 40-44,0.5 / 45+,0.8", "very high", True),
        ("Age,Incidence / 40-44,0.0005 / 45+,0.0008", "very high", False),
        ("Age,10-year risk (%) / 40,1.5 / 45,2.4 / 50,3", "over 10 years", True),
        ("Age,10-year risk (%) / 40,1.5 / 50,2.4 / 60,3", "over 10 years", False),
        ("Age,Annual risk (%) / 40-49,0.1 / 50-59,0.2", '"rate"', True),
        ("Age (months),Rate per 1000 person-years / 0,9 / 6,20", "unit of time", True),
        ("Age (years),Rate per 1000 person-years / 0,9 / 6,20", "unit of time", False),
        ("Age,Failures per million hours / 0,9 / 6,20", "unit of time", True),
    ],
)
def test_a_doubtful_reading_gets_a_warning(text, words, warned):
    assert Uploaded(ROUTE, lines(text)).warns(words) == warned


def matrix(scale, **plan):
    rows = "".join(f"{unit},{year},{scale[at]}\n" for unit, *path in PATHS for year, at in enumerate(path, 2020))
    return call("fit/transitions", Uploaded("fit/transitions", "Bridge,Year,Rating\n" + rows, **plan).body)[
        "transitions"
    ]


PATHS = [("A", 0, 0, 1, 2), ("B", 0, 1, 1, 1)]


@pytest.mark.parametrize(
    ("grades", "is_listed"),
    [([0, 1, 2], False), ([1, 2, 3], False), ([9, 7, 4], True), (["Good", "Fair", "Poor"], True)],
)
def test_grades_on_any_scale_give_the_counted_shares(grades, is_listed):
    fitted = matrix(grades, **({"grades": grades} if is_listed else {}))
    assert [*fitted[0], *fitted[1]] == pytest.approx([1 / 3, 2 / 3, 0, 0, 2 / 3, 1 / 3], abs=1e-6)


@pytest.mark.parametrize("later", ["8", "Fair"])
def test_falling_or_named_grades_need_the_list(later):
    assert refusal("fit/transitions", f"Bridge,Year,Rating\nA,2020,9\nA,2021,{later}\n")[0] == "/grades"


def test_growth_against_calendar_years_gets_a_warning():
    text = "unit,year,wear\nA,2018,1\nA,2019,2\nA,2021,3\n"
    assert Uploaded("fit/growth", text).warns("calendar years")
    assert not Uploaded("fit/growth", text, from_zero=False, exponent=1).warns("calendar years")
