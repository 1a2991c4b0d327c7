"""The requests whose answers are recorded at each release. Add to them freely: a recording keeps its own copy."""

from datetime import date, timedelta

from workers.operations.routes import ROUTES

TODAY = date(2027, 3, 1)
WORKDAYS = {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "country": "DE", "subdivision": "BY"}


def ago(days):
    return str(TODAY - timedelta(days))


WEIBULL = {"type": "weibull", "shape": 2, "scale": 400}
DISTRIBUTIONS = [
    {"type": "exponential", "mean": 300},
    {"type": "exponential", "rate": 0.002, "hazard_ratio": 2},
    {**WEIBULL, "hazard_ratio": 3, "upper": 500, "lifetime_risk": 0.4},
    {"type": "gamma", "shape": 3, "scale": 120},
    {"type": "loglogistic", "shape": 3, "scale": 350},
    {"type": "lognormal", "mu": 5.8, "sigma": 0.5},
    {"type": "normal", "mean": 380, "sd": 150},
    {"type": "uniform", "low": 100, "high": 900},
    {"type": "gompertz", "rate": 0.0005, "growth": 0.005},
    {"type": "fixed", "value": 333},
    {"type": "piecewise_constant", "times": [0, 200], "rates": [0.001, 0.004]},
    {"type": "piecewise_linear", "times": [0, 200, 200, 500], "rates": [0, 0.001, 0.003, 0.005]},
    {"type": "mixture", "components": [{"weight": 0.5, "distribution": WEIBULL | {"scale": s}} for s in (100, 600)]},
]
PUMP = {"lifetime": WEIBULL, "test": {"sensitivity": 0.9}, "costs": {"inspection": 900, "downtime": 20}, "horizon": 730}
TUMOUR = {
    "onset": {"type": "lognormal", "mu": 4.1, "sigma": 0.25, "lifetime_risk": 0.15},
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.8, "specificity": 0.93},
    "costs": {"inspection": 200, "false_alarm": 900, "detected": 20000, "surfaced": 90000},
    "horizon": 75,
}
WEAR = {"lifetime": WEIBULL, "costs": {"planned": 200, "unplanned": 1500}}
PROOF = {
    "lifetime": WEIBULL,
    "failures": "hidden",
    "costs": {"planned": 200, "unplanned": 900, "inspection": 30, "downtime": 20},
    "search": {"interval": 60},
}
GRADED = {
    "transitions": [[0.9, 0.1, 0], [0, 0.7, 0.3], [0, 0, 1]],
    "max_interval": 20,
    "costs": {"inspection": 10, "downtime": 500, "repair": [[0, None], [100, 0], [5000, None]]},
}
SEARCHES = [{"inspections": 3}, {"form": "periodic"}, {"min_gap": 150}, {"max_gap": 120}, {"step": 91}]

SUBJECT = {"id": "PUMP-7", "origin": ago(119), "inspections": [ago(45)], "hazard_ratio": 1.4}
FLEET = [SUBJECT, {"id": "007", "origin": ago(119)}, {"id": "007", "origin": ago(119)}, {"origin": ago(20)}]
PATIENTS = [{"id": f"P{n}", "origin": f"196{n}-05-17", "inspections": ["2025-02-03"]} for n in range(3)]


def programme(model="hidden-failure", problem=PUMP, unit="day", **more):
    return {"model": model, "problem": problem, "time_unit": unit, "as_of": str(TODAY), "calendar": WORKDAYS, **more}


PLANS = {
    "a pump": programme(subject=SUBJECT),
    "no id": programme(subject={"origin": ago(10)}),
    "past its gap limit": programme(problem=PUMP | {"search": {"max_gap": 40}, "horizon": 250}, subject=SUBJECT),
    "no horizon": programme(problem=PUMP | {"horizon": None, "search": {"inspections": 4}}, subject=SUBJECT),
    "closed at its horizon": programme(subject={"origin": ago(900), "inspections": [ago(170)]}),
    "past its horizon, never closed": programme(subject={"origin": ago(900), "inspections": [ago(500)]}),
    "a patient": programme("screening", TUMOUR, "year", subject=PATIENTS[0], fhir={"code": {"code": "71651007"}}),
    "aged out": programme("screening", TUMOUR, "year", subject={"id": "Q", "origin": "1940-03-01"}),
    "a replacement": programme("replacement", WEAR, subject=SUBJECT, fhir={"subject": "Device/{id}"}),
    "past its age": programme("replacement", WEAR, subject={"id": "old", "origin": ago(700)}),
    "proof tests": programme("replacement", PROOF, subject=SUBJECT),
    "a sound grade": programme("condition", GRADED, "month", subject=SUBJECT | {"grade": 0}),
    "a worn grade": programme("condition", GRADED, "month", subject=SUBJECT | {"state": 1}),
}
ROSTERS = {
    "with a bad subject": programme(subjects=[*FLEET, {"id": "BAD", "origin": "soon"}]),
    "a budget": programme("screening", TUMOUR, "year", subjects=PATIENTS, budget={"inspections": 7}),
    "a capacity": programme("replacement", WEAR, subjects=FLEET, capacity={"per_day": 1}),
}

LIVES = [(120, 1), (340, 1), (410, 0), (95, 1), (500, 0), (230, 1)]
FAMILY = {"families": ["weibull"]}
# The route, the rest of the body, and the file.
FILES = {
    "times and events": ("fit/lifetime", FAMILY, "time,event\n" + "".join(f"{t},{e}\n" for t, e in LIVES)),
    "age as the time": ("fit/lifetime", FAMILY, "Age;Status\n" + "".join(f"{t},5;{e}\n" for t, e in LIVES)),
    "spans": ("fit/lifetime", FAMILY, "Pumps\nleft,right,qty,entry age\n0,2,3,\n2,4,5,1\n4,NA,9,\n"),
    "mapped": ("fit/lifetime", FAMILY | {"columns": {"T": "time", "event": "K"}}, "T,K\n1,yes\n2,no\n3,yes\n5,yes"),
    "age beside futime": (
        "fit/lifetime",
        FAMILY,
        "futime,age,status\n" + "".join(f"{t},{t % 29 + 50},{e}\n" for t, e in LIVES),
    ),
    "a total": ("fit/lifetime", FAMILY, "pump,lower,upper\nA,1,2\nB,2,4\nC,3,\nD,4,5\nTotal,10,11\n"),
    "wear": ("fit/growth", {"exponent": 1}, "asset,hours,wear\nA,1,0.3\nA,2,0.5\nA,4,1.4\nB,1,0.2\nB,3,1.1\n"),
    "grades": ("fit/transitions", {}, "id,year,grade\nA,0,0\nA,1,0\nA,2,1\nA,3,1\nA,4,2\nB,0,0\nB,1,1\nB,2,2\n"),
    "rates": ("fit/rates", {"per": 1000}, "Age band,incidence\n40-49,0.3\n50-54,0.6\n55+,1.2\n"),
    "a life table": ("fit/rates", {}, "x,lx\n0,1000\n1,800\n2,400\n"),
    "a scale in the heading": ("fit/rates", {}, 'Age,"Rate per 100,000"\n0-4,0.1\n5+,0.2\n'),
    "SAP": (
        "rosters",
        programme(),
        "EQUNR;INBDT;LRMDT;hazard_ratio\n0071;02.11.2026;15.01.2027;1,5\n0072;20261201;00000000;\n",
    ),
    "Maximo": ("rosters", programme(date_order="mdy"), "EXT,MXASSET\nASSETNUM,INSTALLDATE\nA1,11/02/2026\nA2,soon\n"),
    "a date of death": (
        "rosters",
        programme("screening", TUMOUR, "year"),
        "id,dob,date of death\nP,1960-05-17,2024-12-02\n",
    ),
    "no such column": ("fit/lifetime", {}, "time,broken\n1,1\n"),
    "dates either way": ("rosters", programme(), "id,origin\nA,01/02/2026\n"),
}
REFUSED = [
    ("hidden-failure/optimize", PUMP | {"test": {"sensitivity": 90}}),
    ("hidden-failure/optimize", PUMP | {"colour": "red"}),
    ("hidden-failure/optimize", PUMP | {"search": {"inspections": 9, "min_gap": 200}}),
    ("screening/optimize", TUMOUR | {"costs": {}}),
    ("fit/rates", {"bands": [{"age": "0-4", "rate": 30}]}),
    ("plans", programme(subject={"origin": "2031-01-01"})),
    ("rosters", programme("replacement", WEAR, subjects=FLEET, budget={"inspections": 3})),
]


def cases():
    """By name: the route, the body, and the file if there is one."""
    given = {"start": 100, "history": [60], "policy": {"times": [200, 350], "then_every": 100}}
    return {
        **{f"{route}: the example": (route, row.example, None) for route, row in ROUTES.items()},
        **{
            f"distribution {number}: {each['type']}": (
                "hidden-failure/evaluate",
                PUMP | given | {"lifetime": each},
                None,
            )
            for number, each in enumerate(DISTRIBUTIONS)
        },
        **{
            f"search: {next(iter(each))}": ("hidden-failure/optimize", PUMP | {"search": each}, None)
            for each in SEARCHES
        },
        **{f"plan: {name}": ("plans", body, None) for name, body in PLANS.items()},
        **{f"roster: {name}": ("rosters", body, None) for name, body in ROSTERS.items()},
        **{f"file: {name}": each for name, each in FILES.items()},
        **{f"refused {number}": (route, body, None) for number, (route, body) in enumerate(REFUSED)},
    }
