"""One client's single request while another takes all it can, against the same request when all is idle."""

import tempfile
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.figures import Figure
from benchmarks.service_speed import ROUTE, WORKERS, problem
from tests.faults.test_fairness import GREEDY, KEYS, answered, slow_workbooks, stalled_uploads
from tests.service.bodies import SLOW, slow
from tests.service.running import Client, Service, serve
from workers.settings import Settings


def _milliseconds(service: Service, route: str = ROUTE) -> float:
    taken = []
    for _ in range(40):
        time.sleep(0.02)
        body, began = slow(0.05) if route == SLOW else problem(), time.perf_counter()
        service.result(route, body)
        taken.append(time.perf_counter() - began)
    return 1000 * median(taken)


def measure() -> Iterator[Figure]:
    settings = dict(api_keys=KEYS, workers=WORKERS, batch_nice=Settings.model_fields["batch_nice"].default)
    with tempfile.TemporaryDirectory() as folder, serve(folder, **settings) as service:
        idle, solve = _milliseconds(service), _milliseconds(service, SLOW)

        def beside(what: str, most: float = 3) -> Figure:
            busy = _milliseconds(service)
            detail = f"{busy:.1f} against {idle:.1f} ms"
            return Figure(f"a single request beside {what}", busy / idle, "×", detail, at_most=round(most, 1))

        for what, uploads in (("8 stalled uploads", stalled_uploads), ("12 slow workbooks", slow_workbooks)):
            with uploads(service) as connections:
                yield beside(what)
                assert not all(map(answered, connections))
                while uploads is slow_workbooks and not all(map(answered, connections)):
                    time.sleep(0.2)

        with Client(service.url, GREEDY) as greedy:
            queued = [greedy.start(SLOW, slow(0.05)) for _ in range(3000)]
            yield beside(f"3,000 queued jobs of {solve:.0f} ms", max(3, 1 + solve / idle))
            assert greedy.job(queued[-1])["status"] == "queued"
