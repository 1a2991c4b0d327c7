import json
import re

import pytest

from tests.service.bodies import QUICK, pointers, problem_in, quick
from tests.service.running import until
from workers.operations.reading import MAX_NESTING, parse
from workers.operations.routes import ROUTES

JSON = {"Content-Type": "application/json"}


def with_rate(text):
    return json.dumps(quick(rate="HERE")).encode().replace(b'"HERE"', text)


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        *((with_rate(text), "/rate") for text in (b"NaN", b"Infinity", b"-Infinity", b"1e999", b"9" * 350)),
        *((with_rate(text), "/rate") for text in (b"9" * 5000, b'"\\ud800"', b'"1"', b"true", b"{}")),
        (with_rate(b"[1, NaN, 1]"), "/rate/1"),
        (with_rate(b'1, "rate": 2'), "/rate"),
        (with_rate(b'1, "test": {"a/b": [{"x": 1, "x": 1}]}'), "/test/a~1b/0/x"),
        (with_rate(b'1, "test": {"sensitivity": 90}'), "/test/sensitivity"),
        (with_rate(b'1, "ratte": 2'), "/ratte"),
        (with_rate(b'1, "\\ud800": 1, "\\ud800": 2'), "/?"),
        (json.dumps(quick(faults=10**30)).encode(), "/faults"),
        (b"[]", ""),
        (b"null", ""),
        (b"3", ""),
    ],
    ids=lambda value: repr(value[-90:-60] if len(value) > 90 else value),
)
def test_a_bad_value_is_a_422_at_its_field(service, body, pointer):
    assert pointers(problem_in(service.post(f"/v1/{QUICK}", content=body, headers=JSON), 422)) == [pointer]


def test_a_lone_surrogate_as_a_key_is_a_422(service):
    problem_in(service.post(f"/v1/{QUICK}", content=with_rate(b'1, "\\udfff": 1'), headers=JSON), 422)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b'{"rate": 1,\n}', "line 2"),
        (b'{"a": {"b": 1, "b": 1}, ', "not JSON"),
        (b'{"a": ' + b"9" * 5000, "not JSON"),
        (b'{"rate": "\xff"}', "UTF-8"),
        (b"[" * 100_000, f"{MAX_NESTING} levels"),
        (b'{"a":' * 65 + b"1" + b"}" * 65, f"{MAX_NESTING} levels"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_an_unreadable_body_is_a_400(service, body, words):
    assert words in problem_in(service.post(f"/v1/{QUICK}", content=body, headers=JSON), 400)["detail"]


def test_brackets_in_text_are_not_nesting():
    value = {"a": "[" * 99, "b": '\\"' + "{" * 99 + "\\", "c": [[], ""] * 99}
    assert parse(json.dumps(value).encode()) == value


def test_a_byte_order_mark_and_a_charset_are_accepted(service):
    body, headers = b"\xef\xbb\xbf" + json.dumps(quick()).encode(), {"Content-Type": "Application/JSON; charset=utf-8"}
    assert service.post(f"/v1/{QUICK}", content=body, headers=headers).is_success


def test_wrong_media_types_routes_and_methods(service):
    problem_in(service.post(f"/v1/{QUICK}", data={"faults": 3}), 415)
    problem_in(service.post(f"/v1/{QUICK}", json=quick(), headers={"Content-Encoding": "gzip"}), 415)
    for path in ("/v1/nothing/optimize", "/v1/jobs/%00%ff", "/v1/jobs/a:rows", "/docs/static/nothing", "/redoc"):
        problem_in(service.get(path), 404)
    reply = service.get(f"/v1/{QUICK}")
    assert problem_in(reply, 405) and reply.headers["allow"] == "POST"
    reply = service.put("/v1/jobs/any")
    assert problem_in(reply, 405) and reply.headers["allow"] == "DELETE, GET"


def test_a_callback_is_refused_while_no_host_is_listed(service):
    reply = service.post(f"/v1/{QUICK}", json=quick(), headers={"Callback-Url": f"{service.url}/hook"})
    assert "NEXTCHECK_WEBHOOK_HOSTS" in problem_in(reply, 400)["detail"]


def test_the_openapi_document_is_typed_and_lists_the_real_errors(service):
    reply = service.get("/openapi.json")
    document, names = reply.json(), set(re.findall(r'"#/components/schemas/([^"]+)"', reply.text))
    assert names == set(document["components"]["schemas"])
    for route, row in ROUTES.items():
        responses = document["paths"][f"/v1/{route}"]["post"]["responses"]
        job = responses["200"]["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
        assert row.result_type.__name__ in json.dumps(document["components"]["schemas"][job]["properties"]["result"])
        assert {"202", "422"} <= set(responses)
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    errors = [response for each in operations for status, response in each["responses"].items() if status >= "400"]
    assert all(list(response["content"]) == ["application/problem+json"] for response in errors)


def test_the_docs_page_needs_nothing_from_outside(service):
    page = service.get("/docs")
    assert "default-src 'none'; script-src 'self' 'sha256-" in page.headers["content-security-policy"]
    assert '"validatorUrl": null' in page.text
    links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(links) == 3
    assert all(link.startswith("./") and service.get(link[1:]).status_code == 200 for link in links)


def test_health_and_metrics(service):
    assert service.get("/healthz").json() == {"status": "ok"}
    assert service.get("/readyz").json()["workers"] == {"interactive": 2, "batch": 2}
    series = [
        'nextcheck_cache_requests_total{outcome="hit"}',
        'nextcheck_cache_requests_total{outcome="miss"}',
        f'nextcheck_jobs_total{{route="{QUICK}",status="succeeded"}}',
        f'nextcheck_solve_seconds_bucket{{le="+Inf",model="release",route="{QUICK}"}}',
        'nextcheck_request_seconds_count{method="GET",route="/v1/jobs/{id}",status="404"}',
    ]
    before = [service.metric(each) for each in series]
    body = quick()
    service.solve(QUICK, body), service.solve(QUICK, body), service.get("/v1/jobs/none")
    assert [service.metric(each) for each in series] == [value + 1 for value in before]
    assert 'nextcheck_queue_depth{queue="batch"}' in service.get("/metrics").text


def test_logs_are_json_with_the_request_id_and_no_subject_data(service):
    headers = {"X-Request-Id": "trace-17", "Prefer": "wait=60"}
    reply = service.post(f"/v1/{QUICK}?who=PATIENT-9", json=quick(policy={"time": 3.14159265}), headers=headers)
    service.post(f"/v1/{QUICK}", json={"PATIENT-9": 3.14159265}), service.get("/v1/jobs/PATIENT-9")
    assert reply.headers["x-request-id"] == "trace-17"
    for name in ("request", "job"):
        until(lambda: any(event["request_id"] == "trace-17" for event in service.server.events(name)))  # noqa: B023
    log = service.server.log_path.read_text()
    assert "PATIENT-9" not in log and "3.14159265" not in log
    assert all(json.loads(line)["time"] for line in log.split("\n")[:-1])
