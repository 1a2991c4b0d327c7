"""One client takes all it can. These tests check who goes first; `make bench ARGS=fairness` measures the times."""

import os
import signal
import socket
from contextlib import ExitStack, contextmanager

import pytest

from service.api.bodies import MAX_STALL_SECONDS
from tests.service.bodies import QUICK, SLOW, batch, quick, slow
from tests.service.imports.samples import workbook
from tests.service.running import Client, descendants, serve, until
from workers.settings import MEGABYTE
from workers.store.jobs import milliseconds
from workers.store.keys import job_key

KEYS = "ward:w-secret,erp:e-secret"
GREEDY = "e-secret"


@pytest.fixture
def ward(tmp_path):
    with serve(tmp_path, api_keys=KEYS, workers=1) as service:
        yield service


@contextmanager
def uploads(service, count, content_type, body, length=None):
    """The sockets of the greedy client's requests, once `body` is on its way in each."""
    head = f"POST /v1/fit/lifetime HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer {GREEDY}\r\n"
    head += f"Content-Type: {content_type}\r\nContent-Length: {length or len(body)}\r\n\r\n"
    with ExitStack() as stack:
        address = ("127.0.0.1", service.base_url.port)
        connections = [stack.enter_context(socket.create_connection(address, 120)) for _ in range(count)]
        for connection in connections:
            connection.sendall(head.encode() + body)
        yield connections


def stalled_uploads(service, count=8):
    return uploads(service, count, "application/json", b" " * (MEGABYTE + 1000), 2 * MEGABYTE)


def slow_workbooks(service, count=12):
    book = workbook([["time", "event"], *([1 + row / 7, 1] for row in range(60_000))])
    body = b'--end\r\nContent-Disposition: form-data; name="file"\r\n\r\n%b\r\n--end--\r\n' % book
    return uploads(service, count, "multipart/form-data; boundary=end", body)


def answered(connection):
    connection.setblocking(False)
    try:
        return bool(connection.recv(1, socket.MSG_PEEK))
    except BlockingIOError:
        return False


def ask_in_every_way(client):
    """A small body, one read in a thread, one read in a process, and a file."""
    for padding in (0, 100_000, 2 * MEGABYTE):
        body = client.build_request("POST", "/", json=quick()).content + b" " * padding
        assert client.post(f"/v1/{QUICK}", content=body, headers={"Prefer": "wait=60"}).status_code == 200
    file = {"file": workbook([["time", "event"], [1, 1], [3, 1], [4, 0]])}
    assert client.post("/v1/fit/lifetime", files=file, headers={"Prefer": "wait=60"}).status_code == 200


@pytest.mark.parametrize("route", [SLOW, "batches"])
def test_a_request_passes_another_clients_thousands(ward, route):
    def body(seconds):
        return batch(SLOW, [slow(seconds)]) if route == "batches" else slow(seconds)

    with Client(ward.url, GREEDY) as erp:
        queued = [erp.start(route, body(0.4)) for _ in range(2000)]
    worker = ward.server.child("worker-batch" if route == "batches" else "worker-interactive")
    for _ in range(3):
        os.kill(worker, signal.SIGSTOP)  # so that nothing is taken between the request and the reading of the clock
        job_id, accepted = ward.start(route, body(0.001)), milliseconds(ward.redis.time())
        os.kill(worker, signal.SIGCONT)
        assert ward.ended(job_id)["status"] == "succeeded"
        pipe = ward.redis.pipeline()
        for each in (job_id, *queued):
            pipe.hget(job_key(each), "started")
        started, *others = (int(each) for each in pipe.execute() if each)
        assert len(others) < len(queued)
        assert sum(accepted < each < started for each in others) <= 1  # one that the worker had asked for already


def test_stalled_uploads_hold_up_no_other_client_and_are_given_up(ward):
    with stalled_uploads(ward) as connections:
        ask_in_every_way(ward)
        assert not any(map(answered, connections))
        given_up = until(lambda: [each for each in connections if answered(each)])[0]
        reply = until(lambda: b"}" in (text := given_up.recv(4096, socket.MSG_PEEK)) and text)
        assert reply.startswith(b"HTTP/1.1 400") and f"pause of {MAX_STALL_SECONDS} s".encode() in reply


def test_slow_workbooks_hold_up_no_other_client(ward):
    ask_in_every_way(ward)
    idle = len(descendants(api := ward.server.child("api")))
    with slow_workbooks(ward) as connections:
        until(lambda: len(descendants(api)) == idle + 2, "two readers")
        ask_in_every_way(ward)
        assert sum(map(answered, connections)) <= 4
