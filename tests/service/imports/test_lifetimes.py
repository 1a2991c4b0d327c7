"""Lifetimes as R, SAS, Minitab and spreadsheet users keep them. A slash separates the rows."""

import pytest

from tests.calls import call
from tests.service.imports.samples import workbook
from tests.service.imports.uploading import Uploaded, lines, refusal

ROUTE = "fit/lifetime"
FAILED_THEN_SOUND = [(100, 100, 0, 1), (200, None, 0, 1)]


def upload(text, **plan):
    return Uploaded(ROUTE, lines(text), **plan)


def records(uploaded):
    return [(each["lower"], each["upper"], each["entry"], each["count"]) for each in uploaded.body["records"]]


@pytest.mark.parametrize(
    "text",
    [
        "time,event / 100,1.00 / 200,0.00",
        "# time,event / 1.000000e+02,1.000000e+00 / 2.000000e+02,0.000000e+00",
        "```csv / time,event / 100,1 / 200,0 / ```",
        "time,censored / 100,0 / 200,1",
        "time,right_censored / 100,False / 200,True",
        "time,uncensored / 100,1 / 200,0",
        "Hours,Is suspended / 100,no / 200,yes",
        "USUBJID,AVAL,CNSR,AGE / 1,100,0,50 / 2,200,1,60",
        "Pump,Hours to failure,Failed? / P1,100,Y / P2,200,N",
        "Hours,State / 100,Failure / 200,Suspension",
        "Hours,State F or S / 100,F / 200,S",
        "time,event / 100,T / 200,F",
        "age,futime,fustat / 71,100,1 / 64,200,0",
        "Age,Survival Months,Status / 71,100,Dead / 64,200,Alive",
        "age,time,DEATH_EVENT / 71,100,1 / 64,200,0",
        "Follow-up time (days),Age at entry,Died / 100,71,1 / 200,64,0",
        "OS_MONTHS,OS_STATUS / 100,1:DECEASED / 200,0:LIVING",
        'time,"status (1=censored, 2=dead)" / 100,2 / 200,1',
        "time,Failed (1)/Suspended (0) / 100,1 / 200,0",
        "time,No failure / 100,0 / 200,1",
        "time,censor / 100,0 / 200,1",
        "age,months followed,died / 71,100,1 / 64,200,0",
        "age_years,fu,status / 71,100,1 / 64,200,0",
        "T,E / 100,1 / 200,0",
        "duration,observed / 100,1 / 200,0",
        "Tag,Run hours,Condition / P1,100,Failed / P2,200,Running",
        "time,failed / 100,x / 200,",
        "time,suspended / 100, / 200,x",
        "Repair time,Time between failures,Failed / 2,100,1 / 3,200,0",
        "id;Stunden;Ausfall / 1;100,0;ja / 2;200,0;nein",
        '"time" "status" / "1" 100 1 / "2" 200 0',
        ",time,event / 0,100,True / 1,200,False",
        "time,event / １００,１ / ２００,０",
        "Pump,time,event / A,100,1 / B,200,0 / Total,300,1",
        "Pump,time,event / A,100,1 / B,200,0 / ,, / Average,150,0.5 / Source: the plant's own log",
        "time,event / (h),(0/1) / 100,1 / 200,0",
    ],
)
def test_one_failure_and_one_survivor(text):
    assert records(upload(text)) == FAILED_THEN_SOUND


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("start,stop,event / 10,100,1", [(100, 100, 10, 1)]),
        ("time,time2,event / 10,100,1 / 20,200,0", [(100, 100, 10, 1), (200, None, 20, 1)]),
        ("id,start,stop,event / a,0,40,0 / a,40,100,1 / b,0,200,0", FAILED_THEN_SOUND),
        ("time,event,qty / 100,1,3", [(100, 100, 0, 3)]),
        ("n,time,event / 7,100,1", [(100, 100, 0, 7)]),
        ("lower,upper / NA,5 / ,6 / 2,Inf / 3,*", [(0, 5, 0, 1), (0, 6, 0, 1), (2, None, 0, 1), (3, None, 0, 1)]),
        ("age,inspected,failed / 4,10,0 / 8,9,2", [(4, None, 0, 10), (0, 8, 0, 2), (8, None, 0, 7)]),
        ("hours,failures,suspensions / 4,2,0 / 8,1,5", [(4, 4, 0, 2), (8, 8, 0, 1), (8, None, 0, 5)]),
        ("time,n.risk,n.event / 5,9,1 / 8,6,1", [(5, 5, 0, 1), (5, None, 0, 2), (8, 8, 0, 1), (8, None, 0, 5)]),
        ("time,n.risk,n.event,n.censor / 5,4,2,0 / 8,2,1,1", [(5, 5, 0, 2), (8, 8, 0, 1), (8, None, 0, 1)]),
        ("time,event,risk / 100,1,5 / 200,0,3", FAILED_THEN_SOUND),
    ],
)
def test_layouts(text, expected):
    assert records(upload(text)) == expected


def test_codes_win_over_the_heading():
    assert records(upload("time,censored / 100,1 / 200,0", codes={"failed": [1], "sound": [0]})) == FAILED_THEN_SOUND
    coded = upload("time,status / 100,Replaced / 200,END", codes={"failed": ["replaced"], "sound": ["end"]})
    assert records(coded) == FAILED_THEN_SOUND


def test_a_censored_column_named_as_the_event_still_marks_the_sound():
    uploaded = upload("time,censored / 100,0 / 200,1", columns={"event": "censored"})
    assert records(uploaded) == FAILED_THEN_SOUND and "1 means still sound" in uploaded.read["conventions"]


def test_times_alone_are_failures_only_if_the_heading_or_the_caller_says_so():
    both = [(100, 100, 0, 1), (200, 200, 0, 1)]
    listed = upload("Failure time / 100 / 200")
    assert records(listed) == both and listed.warns("Every row", "too short")
    assert records(upload("time,site / 100,a / 200,b", columns={"event": None})) == both


def test_dates_become_ages():
    text = "Asset,Installed,Failure date / A,2026-01-01,2026-04-11 / B,2026-01-01, / C,2026-01-01,9999-12-31"
    assert records(upload(text, time_unit="day", as_of="2026-07-20")) == [*FAILED_THEN_SOUND, FAILED_THEN_SOUND[1]]
    assert refusal(ROUTE, lines(text))[0] == "/time_unit"
    assert refusal(ROUTE, lines(text), time_unit="day")[0] == "/as_of"


@pytest.mark.parametrize(
    ("text", "pointer"),
    [
        ("time,status / 100,2 / 200,1", "/codes"),
        ("time,status / 100,2 / 200,2", "/codes"),
        ("time,status / 100,0 / 200,1 / 300,2", "/codes"),
        ("time,cens / 100,0 / 200,1", "/codes"),
        ("time,failed / 100,F / 200,F", "/codes"),
        ("time / 100 / 200", "/columns"),
        ("Failure time,arrest / 100,1 / 200,0", "/columns"),
        ("time,left_censored / 100,1 / 200,0", "/columns"),
        ("time,Test result / 100,Failed / 200,OK", "/columns"),
        ("Start,End,Frequency / 0,100,2 / 100,200,3", "/columns"),
        ("time (years),time (days),status / 1,365,1", "/columns"),
        ("time,unit,event / 100,hours,1 / 3,days,1", "/file"),
        ("time,n.risk,n.event / 5,9,1 / 8,6,1 / 2,30,1", "/file"),
    ],
)
def test_an_ambiguous_file_is_refused(text, pointer):
    assert refusal(ROUTE, lines(text))[0] == pointer


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,time,event / a,100,1 / a,250,1 / b,200,0", ["Units repeat", '"a"']),
        ("Pump,time,event / A,100,1 / B,200,0 / TOTAL,300,1", ["row 4", "TOTAL"]),
        ("age,event,dur / 71,1,100 / 64,0,200", ['"age"', '"dur"']),
        ("Age (years),event,tt / 71,1,100 / 64,0,200", ['"Age (years)"', '"tt"']),
        ("time,censor / 100,0 / 200,1", ["opposite", "codes"]),
        ("Years,failed / 2015,1 / 2019,0", ["calendar years"]),
        ("age,inspected,failed / 1,50,2 / 2,48,3 / 3,45,1", ["same ones"]),
        ("time,event / 10,1 / 20,0 / 9999,0", ["9999", "missing"]),
    ],
)
def test_a_doubtful_reading_gets_a_warning(text, words):
    assert upload(text).warns(*words)


def test_the_result_says_how_the_file_was_read():
    rows = [["Pump register"], [], ["Tag", "Hours", "Censored", "Site"], ["A", 100, 0, "N"], ["B", 300, 1, "N"]]
    uploaded = Uploaded(ROUTE, workbook([*rows, ["Total", 400, 1]]), families=["exponential"])
    result = call(ROUTE, uploaded.body)
    assert result["read"] == {
        "sheet": "Sheet",
        "header_row": 3,
        "rows": 2,
        "columns": {"time": "Hours", "event": "Censored", "unit": "Tag"},
        "unread": ["Site"],
        "skipped": [{"row": 6, "cause": 'it is a summary, "Total"'}],
        "conventions": ["0 means failed", "1 means still sound"],
    }
    assert result["distribution"]["rate"] == pytest.approx(1 / 400)  # one failure in all the time run


def test_a_row_of_nothing_but_a_control_character_is_refused():
    assert refusal(ROUTE, "time,event\n1,1\n\x1c\n2,0\n")[0] == "/file"
