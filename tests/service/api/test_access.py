"""Keys, limits and webhooks, on one service that has them all set."""

import base64
import json
import stat
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from pydantic import ValidationError
from standardwebhooks import Webhook

from service.cli.processes.listening import may_listen
from tests.service.bodies import QUICK, SLOW, batch, endless, problem_in, quick, slow
from tests.service.running import Client, Process, descendants, is_alive, nextcheck, serve, until
from workers.settings import MEGABYTE, Settings

KEYS = "ward:w-secret,erp:e-secret,erp:e:newer,hasty:h-secret,brief:b-secret"
SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes ...").decode()


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        calls = self.server.calls.setdefault(self.path, [])
        calls.append((dict(self.headers), self.rfile.read(int(self.headers["content-length"]))))
        self.send_response({"/moved": 307, "/shaky": 500 if len(calls) < 3 else 204}.get(self.path, 204))
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.calls, server.host = {}, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def ward(tmp_path_factory, receiver):
    folder = tmp_path_factory.mktemp("a folder whose name has spaces, and is too long for a socket " + "." * 30)
    hooks = dict(webhook_hosts=receiver.host, webhook_secret=SECRET, webhook_retry_seconds=0.0001)
    limits = dict(queue_limit=3, body_limit_mb=24, time_limit_seconds=6, worker_memory_mb=450, compact_seconds=1)
    with serve(folder, api_keys=KEYS, **hooks, **limits) as service:
        yield service


def test_a_key_is_needed_for_jobs_and_not_for_probes(ward):
    for header in ("", "Bearer", "Bearer wrong", "Bearer w-secre", "Basic w-secret", "Bearer \xe9".encode("latin-1")):
        for method, path in (("POST", f"/v1/{QUICK}"), ("POST", "/v1/batches"), ("GET", "/v1/jobs/any/result")):
            reply = ward.request(method, path, headers={"Authorization": header})
            assert problem_in(reply, 401) and reply.headers["www-authenticate"] == "Bearer"
    with Client(ward.url) as anyone:
        assert all(anyone.get(path).status_code == 200 for path in ("/healthz", "/readyz", "/metrics", "/docs"))


def test_jobs_and_cache_are_separate_for_each_client(ward):
    body = quick()
    job_id = ward.solve(QUICK, body)["id"]
    with Client(ward.url, "e-secret") as erp, Client(ward.url, "e:newer") as erp_again:
        for method, tail in (("GET", ""), ("DELETE", ""), ("GET", "/result"), ("POST", "/cancel")):
            problem_in(erp.request(method, f"/v1/jobs/{job_id}{tail}"), 404)
        assert not erp.result("batches", batch(QUICK, [body]))["items"][0]["cached"]
        assert erp_again.solve(QUICK, body)["cached"]
    assert ward.job(job_id)["status"] == "succeeded"


def test_the_queue_limit_is_for_each_client(ward):
    bodies = [endless() for _ in range(3)]
    jobs = [ward.start(SLOW, body) for body in bodies]
    reply = ward.post(f"/v1/{QUICK}", json=quick())
    assert "3 unfinished" in problem_in(reply, 429)["detail"] and reply.headers["retry-after"]
    assert ward.start(SLOW, bodies[2]) == jobs[2]
    with Client(ward.url, "e-secret") as erp:
        assert erp.start(QUICK, quick())
    for job_id in reversed(jobs):
        ward.delete(f"/v1/jobs/{job_id}")
    assert ward.result(QUICK, quick())


def test_the_rate_limit_and_retention(ward, tmp_path):
    settings = dict(redis_url=ward.redis_url, api_keys=KEYS, rate_limit_per_minute=3, retention_seconds=1)
    with Process(tmp_path, "api", "--port", 0, **settings) as api:
        address = api.wait_for("listening")[0]["url"]
        with Client(address, "h-secret") as hasty, Client(address, "b-secret") as brief:
            hasty.get("/v1/jobs/any"), hasty.post(f"/v1/{QUICK}", json={}), hasty.start(QUICK, quick())
            for reply in (hasty.post(f"/v1/{QUICK}", json=quick()), hasty.get("/v1/jobs/any")):
                assert "3 requests a minute" in problem_in(reply, 429)["detail"]
                assert 1 <= int(reply.headers["retry-after"]) <= 60
            job_id = brief.start("batches", batch(QUICK, [quick()]))
    until(lambda: not ward.redis.keys(f"*{job_id}*") and not ward.redis.keys("*cache:brief:*"))


def test_the_body_limit_holds_with_and_without_a_length(ward):
    for content in (b" " * (24 * MEGABYTE + 1), (b" " * MEGABYTE for _ in range(25))):
        assert "24 MB" in problem_in(ward.post("/v1/batches", content=content), 413)["detail"]


def test_a_body_that_expands_past_the_memory_limit_is_refused(ward):
    reply = ward.post("/v1/batches", content=b'{"items": [' + b"[]," * 7_000_000 + b"[]]}")
    assert "450 MB" in problem_in(reply, 413)["detail"]
    assert f"Max data size {450 * MEGABYTE}" in " ".join(limits_of_a_worker(ward).split())


def limits_of_a_worker(service):
    return Path(f"/proc/{descendants(service.server.child('worker-batch'))[0]}/limits").read_text()


def test_at_the_time_limit_a_simulation_answers_and_a_stuck_process_is_stopped(ward):
    stuck, stuck_batch = ward.start(SLOW, endless()), ward.start("batches", batch(SLOW, [endless()]))
    frozen = [ward.freeze(stuck), ward.freeze(stuck_batch)]
    assert "time limit" in ward.result(SLOW, endless())["warnings"][0]
    for problem in (ward.ended(stuck)["error"], ward.ended(stuck_batch)["result"]["items"][0]["error"]):
        assert problem["status"] == 422 and "time limit of 6 s" in problem["detail"]
    until(lambda: not any(map(is_alive, frozen)))


@pytest.mark.embedded
def test_the_data_is_private_and_deleted_data_leaves_the_disk(ward):
    def on_disk():
        try:
            return any(b"6.5432198" in path.read_bytes() for path in ward.data_dir.glob("appendonlydir/*"))
        except FileNotFoundError:
            return None

    socket = Path(ward.server.events("embedded redis")[0]["socket"])
    for path in (ward.data_dir, ward.data_dir / "appendonlydir", ward.data_dir / "redis.log", socket, socket.parent):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0
    ward.redis.config_set("rdbcompression", "no")
    job_id = ward.solve(QUICK, quick(policy={"time": 6.5432198}))["id"]
    until(on_disk)
    ward.delete(f"/v1/jobs/{job_id}")
    until(lambda: on_disk() is False)


def called(receiver, path, times=1):
    return until(lambda: len(calls := receiver.calls.get(path, [])) >= times and calls)


def test_each_caller_of_a_job_gets_a_signed_call_with_only_its_id_and_status(ward, receiver):
    body = slow(0.2)
    job_id, _ = (ward.start(SLOW, body, **{"Callback-Url": f"http://{receiver.host}/{path}"}) for path in "ab")
    ward.ended(job_id)
    ward.start(SLOW, body, **{"Callback-Url": f"http://{receiver.host}/hit"})
    for path in ("/a", "/b", "/hit"):
        headers, payload = called(receiver, path)[0]
        assert Webhook(SECRET).verify(payload, headers) == {"id": job_id, "status": "succeeded"}

    job_id = ward.start(SLOW, endless(), **{"Callback-Url": f"http://{receiver.host}/cancelled"})
    ward.post(f"/v1/jobs/{job_id}/cancel")
    assert json.loads(called(receiver, "/cancelled")[0][1])["status"] == "cancelled"


def test_a_call_is_retried_under_one_id_and_no_redirect_is_followed(ward, receiver):
    for path in ("shaky", "moved"):
        ward.start(QUICK, quick(), **{"Callback-Url": f"http://{receiver.host}/{path}"})
    until(lambda: ward.metric('nextcheck_webhooks_total{outcome="abandoned"}'))
    assert len({headers["webhook-id"] for headers, _ in called(receiver, "/shaky", 3)}) == 1
    assert (len(receiver.calls["/shaky"]), len(receiver.calls["/moved"])) == (3, 8)
    assert "/elsewhere" not in receiver.calls


def test_a_callback_must_be_on_the_list(ward, receiver):
    host, port = receiver.host, receiver.server_port
    for url in (
        f"{ward.url}/x",
        f"http://localhost:{port}/",
        f"ftp://{host}/",
        f"http://me:pw@{host}/",
        "http://[",
        "x",
    ):
        problem_in(ward.post(f"/v1/{QUICK}", json=quick(), headers={"Callback-Url": url}), 400)


def test_beyond_loopback_keys_or_no_auth_are_needed(tmp_path):
    refused = nextcheck("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert refused.returncode == 1 and "--no-auth" in refused.stderr
    assert may_listen("0.0.0.0", Settings(no_auth=True)) and may_listen("::", Settings(api_keys="a:b"))
    assert may_listen("::1", Settings()) and not may_listen("::", Settings())


@pytest.mark.parametrize("keys", ["secret", "ward:", ":secret", "a:one,b:one", "a b:c", ","])
def test_keys_that_cannot_be_read_never_mean_no_keys(keys):
    with pytest.raises(ValidationError):
        Settings(api_keys=keys)


def test_a_bad_setting_is_named_and_its_secret_is_not_shown():
    refused = nextcheck("api", api_keys="only-a-secret")
    assert refused.returncode == 1 and "NEXTCHECK_API_KEYS" in refused.stderr and "only-a-secret" not in refused.stderr
    assert "NEXTCHECK_REDIS_URL" in nextcheck("worker").stderr
