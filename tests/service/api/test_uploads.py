"""Tables sent to the fit routes, over HTTP and on the command line."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.jobs import Failure
from service.imports.forms import prepare_form
from service.imports.layouts import UPLOADS
from tests.service.imports.samples import repacked, workbook
from tests.service.imports.test_fuzz import damaged
from tests.service.running import nextcheck
from workers.operations.table import OPERATIONS

EVENTS = "Pumps\nTime (h);Failed;Entry\n120,5;yes;\n340;1;100\n410;no;\n95;0;20\n".encode("utf-16")
RECORDS = [
    {"lower": 120.5, "upper": 120.5},
    {"lower": 340, "upper": 340, "entry": 100},
    {"lower": 410},
    {"lower": 95, "entry": 20},
]


def upload(service, route, data, plan=None, **fields):
    parts = {**fields, **({"plan": json.dumps(plan)} if plan is not None else {})}
    return service.post(f"/v1/{route}", files={"file": ("table", data)}, data=parts, headers={"Prefer": "wait=60"})


def faults(reply):
    assert reply.status_code == 422, reply.text
    return [(error["pointer"], error["detail"]) for error in reply.json()["errors"]]


def without_reading(result):
    return {**result, "read": None}


def as_csv(rows):
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows).encode()


@pytest.mark.parametrize("save", [as_csv, workbook])
@pytest.mark.parametrize("verb", ["lifetime", "growth", "transitions", "rates", "multistate", "trend"])
def test_a_file_is_the_same_request_as_its_json(service, verb, save):
    route = f"fit/{verb}"
    body = OPERATIONS[route].example
    entries = body[field := UPLOADS[route].field]
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    data = save([[name.upper() for name in names], *([entry.get(name) for name in names] for entry in entries)])
    result = service.result(route, body)
    job = upload(service, route, data, {name: body[name] for name in body if name != field} or None).json()
    assert without_reading(job["result"]) == result and job["result"]["read"]["rows"] == len(entries)


def test_times_and_events_with_the_rest_as_a_plan_a_file_or_fields(service):
    expected = service.result("fit/lifetime", {"records": RECORDS, "families": ["weibull"]})
    plan = {"families": ["weibull"], "decimal": ","}
    as_file = service.post("/v1/fit/lifetime", files={"plan": ("plan.json", json.dumps(plan)), "file": EVENTS})
    for reply in (
        upload(service, "fit/lifetime", EVENTS, plan),
        as_file,
        upload(service, "fit/lifetime", EVENTS, families='["weibull"]', decimal=","),
    ):
        assert without_reading(reply.json()["result"]) == expected


def test_a_column_that_was_not_read_is_warned_of_until_it_is_mapped(service):
    data = b"lower,upper,Anzahl\n0,2,3\n2,4,5\n4,NA,9"
    unmapped = upload(service, "fit/lifetime", data).json()["result"]
    assert unmapped["units"] == 3 and "Anzahl" in unmapped["warnings"][0]
    assert upload(service, "fit/lifetime", data, {"columns": {"count": "Anzahl"}}).json()["result"]["units"] == 17


def test_a_life_table_with_both_lx_and_big_lx(service):
    result = upload(service, "fit/rates", b"Age,Lx,lx\n0,900,1000\n1,700,800\n2,300,400").json()["result"]
    assert result["distribution"]["rates"] == pytest.approx([0.2231436, 0.6931472])


def test_bad_rows_refuse_the_fit_by_row_and_heading(service):
    found = faults(upload(service, "fit/lifetime", b"Age,Status\n5,1\n\nsoon,1\n7,maybe"))
    assert [(pointer, detail.partition(":")[0]) for pointer, detail in found] == [
        ("/file", 'row 4, column "Age"'),
        ("/file", 'row 5, column "Status"'),
    ]
    [(pointer, detail)] = faults(upload(service, "fit/growth", b"unit,time,Wear\na,1,2\n\na,2,1"))
    assert pointer == "/file" and detail.startswith('row 4, column "Wear": this falls')


@pytest.mark.parametrize(
    ("data", "plan", "pointer", "words"),
    [
        (b"time,broken\n1,1", {}, "/columns", '"event"'),
        (b"from,to\n1,2", {}, "/columns", '"lower"'),
        (b"", {}, "/file", "no rows"),
        (EVENTS, {"records": []}, "/records", "the file gives"),
        (EVENTS, {"family": "weibull"}, "/family", "families"),
        (EVENTS, {"encoding": "runes"}, "/encoding", "not known"),
        (EVENTS, [], "", "object"),
    ],
)
def test_refusals(service, data, plan, pointer, words):
    assert words in dict(faults(upload(service, "fit/lifetime", data, plan)))[pointer]


def test_other_statuses(service):
    assert faults(service.post("/v1/fit/lifetime", files={"plan": (None, "{}")}))[0][0] == "/file"
    assert service.post("/v1/fit/lifetime", files={"file": EVENTS, "plan": b"{"}).status_code == 400
    assert upload(service, "release/optimize", EVENTS).status_code == 415
    whole = service.build_request("POST", "/v1/fit/lifetime", files={"file": b"time,event\n" + b"5,1\n" * 99})
    cut_short = service.post(
        whole.url, content=whole.read()[:-100], headers={"Content-Type": whole.headers["Content-Type"]}
    )
    assert cut_short.status_code == 400
    swollen = repacked(workbook([["time", "event"]]), "xl/styles.xml", lambda xml: xml + b" " * 100_000_000)
    assert upload(service, "fit/lifetime", swollen).status_code == 413


def test_an_empty_file_of_events_is_refused_unless_a_browser_chose_none(service):
    assets, problem = b"id,origin\nC1,2027-01-01", {"every": 6, "unit": "month"}
    plan = {
        "model": "set-interval",
        "problem": problem,
        "time_unit": "day",
        "as_of": "2027-03-01",
        "until": "2027-09-01",
    }

    def sent(filename):
        part = b'--b\r\nContent-Disposition: form-data; name="%s"; filename="%s"\r\n\r\n%s\r\n'
        parts = [(b"file", b"table", assets), (b"events", filename, b""), (b"plan", b"", json.dumps(plan).encode())]
        form = b"".join(part % each for each in parts) + b"--b--\r\n"
        headers = {"Content-Type": "multipart/form-data; boundary=b", "Prefer": "wait=60"}
        return service.post("/v1/rosters", content=form, headers=headers)

    assert "no rows" in dict(faults(sent(b"orders.csv")))["/events"]
    assert sent(b"").json()["result"] == upload(service, "rosters", assets, plan).json()["result"]


def test_the_service_answers_while_a_large_file_is_read(service):
    data = b"time,event\n" + b"".join(b"%d,1\n" % age for age in range(1, 40_000)) + b"late,1"
    with ThreadPoolExecutor(1) as pool:
        reply, answered = pool.submit(upload, service, "fit/lifetime", data), 0
        while not reply.done():
            answered += service.get("/healthz").is_success
    assert "row 40001" in faults(reply.result())[0][1] and answered > 10


def test_damaged_forms_are_read_or_refused():
    rng, statuses = random.Random(1), set()
    part = b'--b\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
    form = part % (b"plan", b'{"columns": {"time": "t"}}') + part % (b"file", b"t,event\n1,1\n2,0") + b"--b--\r\n"
    for _ in range(1000):
        try:
            statuses.add(prepare_form("fit/lifetime", "multipart/form-data; boundary=b", damaged(form, rng)).route)
        except Failure as failure:
            statuses.add(json.loads(failure.problem.encoded())["status"])
    assert statuses == {"fit/lifetime", 400, 422}


def test_the_openapi_document_offers_both_kinds_of_body(service):
    content = service.get("/openapi.json").json()["paths"]["/v1/fit/lifetime"]["post"]["requestBody"]["content"]
    assert set(content) == {"application/json", "multipart/form-data"}


def test_the_command_line_takes_a_table_here_and_at_a_service(service, tmp_path):
    table, plan = tmp_path / "pumps.csv", tmp_path / "plan.json"
    table.write_bytes(EVENTS)
    plan.write_text('{"families": ["weibull"]}')
    expected = service.result("fit/lifetime", {"records": RECORDS, "families": ["weibull"]})
    for more in (("--plan", plan), ("--plan", plan.read_text(), "--url", service.url)):
        result = json.loads(nextcheck("run", "fit/lifetime", table, "--format", "json", *more).stdout)
        assert without_reading(result) == expected
    refused = nextcheck("run", "fit/lifetime", "-", stdin="time,event\n1,1\n-2,0")
    assert refused.returncode == 1 and "row 3" in refused.stderr


@pytest.mark.parametrize("format_name", ["json", "csv", "html"])
def test_the_command_line_gives_warnings_on_standard_error(service, format_name):
    for more in ((), ("--url", service.url)):
        text = "Pump,time,event\nA,1,1\nB,3,1\nTotal,4,2\n"
        ran = nextcheck("run", "fit/lifetime", "-", "--format", format_name, *more, stdin=text)
        assert ran.returncode == 0 and 'row 4, as it is a summary, "Total"' in ran.stderr


def test_work_orders_come_as_a_second_part(service):
    assets = "id,installed,class\nA,2026-01-01,7\nB,2026-01-01,7\nC,2026-01-01,8"
    events = "id;date;finding\nA;31.01.2026;FAIL\nA;11.01.2026;OK\nB;21.01.2026;OK\nC;02.01.2026;FAIL".encode("utf-16")
    plan = {"time_unit": "day", "families": ["exponential"], "codes": {"passed": ["OK"], "found_failed": ["FAIL"]}}
    form = {"plan": json.dumps(plan), "class": "7"}
    job = service.post("/v1/fit/lifetime", files={"file": assets, "events": events}, data=form).json()
    records = [{"lower": 10, "upper": 30}, {"lower": 20}]
    expected = service.result("fit/lifetime", {"records": records, "families": ["exponential"], "time_unit": "day"})
    assert without_reading(job["result"]) == expected
    assert "FAIL means found_failed" in service.get(f"/v1/jobs/{job['id']}/result?format=html").text
    for route in ("fit/lifetime", "rosters"):
        content = service.get("/openapi.json").json()["paths"][f"/v1/{route}"]["post"]["requestBody"]["content"]
        assert "codes" in content["multipart/form-data"]["schema"]["properties"]["events"]["description"]
