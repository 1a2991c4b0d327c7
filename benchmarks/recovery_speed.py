"""How long `serve` takes, at its default settings, to be at work on a job again after each kind of SIGKILL."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress

from redis import RedisError

from benchmarks.figures import Figure
from tests.service.bodies import SLOW, endless
from tests.service.running import Service, kill, serve, until


def _until_another_holds(service: Service, job_id: str, holder: int) -> None:
    def has_moved() -> bool:
        with suppress(RedisError):
            return service.holder(job_id) != holder
        return False

    until(has_moved, "the job to start again")


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        with serve(folder) as service:
            for victim in ("process", "worker-interactive", "redis"):
                job_id = service.start(SLOW, endless())
                holder = service.holder(job_id)
                killed = kill(holder if victim == "process" else service.server.child(victim))
                until(lambda: service.get(f"/v1/jobs/{job_id}").status_code == 200)  # noqa: B023
                detail = f"the API answered after {time.perf_counter() - killed:.2f} s"
                _until_another_holds(service, job_id, holder)
                yield Figure(f"{victim} killed, until its job runs again", time.perf_counter() - killed, "s", detail)
                service.delete(f"/v1/jobs/{job_id}")

            killed = kill(service.server.child("api"))
            service.get("/healthz").raise_for_status()
            yield Figure("api killed, until it answers", time.perf_counter() - killed, "s")
            service.holder(job_id := service.start(SLOW, endless()))

        began = time.perf_counter()
        with serve(folder) as service:
            service.get("/readyz").raise_for_status()
            detail = f"ready after {time.perf_counter() - began:.1f} s"
            service.holder(job_id)
            yield Figure("all killed, from the start until a job runs again", time.perf_counter() - began, "s", detail)
