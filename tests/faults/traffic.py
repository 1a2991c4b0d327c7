"""A caller that keeps sending jobs while a fault is caused."""

import threading
from contextlib import contextmanager

from tests.service.bodies import QUICK, SLOW, batch, problem_in, quick, slow
from tests.service.running import Client, until

RECONNECT_SECONDS = 30
_MAX_REQUESTS = 3000


class Traffic(threading.Thread):
    """`accepted` has the id of each job that got a 200 or 202, and `refused` the detail of each 503."""

    def __init__(self, url):
        super().__init__()
        self._client, self.stopped = Client(url), threading.Event()
        self.accepted, self.refused, self.unexpected = [], [], []

    def run(self):
        with self._client:
            for _ in range(_MAX_REQUESTS):
                if self.stopped.wait(0.03):
                    return
                reply = self._client.post(f"/v1/{QUICK}", json=quick(), headers={"Prefer": "respond-async"})
                if reply.status_code in (200, 202):
                    self.accepted.append(reply.json()["id"])
                elif reply.status_code == 503 and "retry-after" in reply.headers:
                    self.refused.append(problem_in(reply, 503)["detail"])
                else:
                    self.unexpected.append(reply.text)

    def wait_for_more(self, count=10):
        wanted = len(self.accepted) + count
        until(lambda: len(self.accepted) >= wanted, "jobs to be accepted")


@contextmanager
def traffic(service):
    """It starts with a long job and a batch under way, which are among those `accepted`."""
    caller = Traffic(service.url)
    caller.accepted += [
        service.start("batches", batch(SLOW, [slow(0.05) for _ in range(60)])),
        service.start(SLOW, slow(2)),
    ]
    caller.start()
    try:
        caller.wait_for_more()
        yield caller
    finally:
        caller.stopped.set()
        caller.join()
    assert caller.unexpected == []


def assert_works_again(service):
    def answers():
        replies = [service.post(f"/v1/{route}", json=body, headers={"Prefer": "wait=2"}) for route, body in asked]
        return all(reply.status_code == 200 for reply in (*replies, service.get("/readyz")))

    asked = [(QUICK, quick()), ("batches", batch(QUICK, [quick()]))]
    until(answers, "the API and both workers", RECONNECT_SECONDS)


def assert_none_is_lost(service, job_ids):
    for job_id in job_ids:
        job = service.ended(job_id)
        assert job["status"] == "succeeded" and not job["result"].get("failed"), job
