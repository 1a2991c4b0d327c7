"""Prometheus metrics. Latency is this process's own; the rest is kept in Redis and is the same from every API."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import accumulate

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from redis import RedisError

from workers.settings import QUEUES
from workers.store.jobs import Store
from workers.store.keys import COUNTS, RUNNING, Shard, job_key
from workers.store.leases import SOLVE_BUCKETS

_COUNTERS = {
    "cache": ("nextcheck_cache_requests", "Requests: hit, miss, or shared with a job in flight", ["outcome"]),
    "jobs": ("nextcheck_jobs", "Jobs that ended, failures included", ["route", "status"]),
    "items": ("nextcheck_items", "Distinct items of batches and rosters: solved, cached or failed", ["outcome"]),
    "interruptions": ("nextcheck_interruptions", "Tasks whose process died or was stopped", ["cause"]),
    "webhooks": ("nextcheck_webhooks", "Tries at a callback", ["outcome"]),
}


class PrometheusMetrics(Collector):
    def __init__(self, store: Store) -> None:
        self._store, self._registry = store, CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._registry.register(self)
        latency = Histogram(
            "nextcheck_request_seconds",
            "Time to answer an HTTP request",
            ["method", "route", "status"],
            registry=self._registry,
            buckets=(*SOLVE_BUCKETS, 60),
        )
        self._latency = cache(latency.labels)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Records how long one request took."""
        self._latency(method, route, status).observe(seconds)

    def text(self) -> bytes:
        """All metrics in Prometheus's text format. It blocks while it reads Redis."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The metrics that are kept in Redis."""
        families: list[Metric] = []
        with suppress(RedisError):
            counts = {name.decode(): float(value) for name, value in self._store.redis.hgetall(COUNTS).items()}
            families = [*_gauges(self._store), *_counters(counts)]
        yield GaugeMetricFamily("nextcheck_redis_up", "Whether Redis answers", bool(families))
        yield from families


def _gauges(store: Store) -> Iterator[Metric]:
    waiting = {
        queue: sum(store.for_each_key("ZCARD", [each.waiting_key for each in Shard.all_of(queue)])) for queue in QUEUES
    }
    items = sum(store.for_each_key("LLEN", [job_key(job_id, "todo") for job_id in store.open_fan_outs()]))
    for name, meaning, values in (
        ("nextcheck_queue_depth", "Tasks waiting for a worker", waiting),
        ("nextcheck_worker_processes", "Live worker processes", store.processes()),
    ):
        family = GaugeMetricFamily(name, meaning, labels=["queue"])
        for queue, value in values.items():
            family.add_metric([queue], value)
        yield family
    yield GaugeMetricFamily("nextcheck_running_tasks", "Tasks claimed by a worker", store.redis.hlen(RUNNING))
    yield GaugeMetricFamily("nextcheck_waiting_items", "Items of batches and rosters not yet begun", items)


def _counters(counts: dict[str, float]) -> Iterator[Metric]:
    families = {
        kind: CounterMetricFamily(name, about, labels=labels) for kind, (name, about, labels) in _COUNTERS.items()
    }
    solves: dict[str, dict[str, float]] = defaultdict(dict)
    for name, value in sorted(counts.items()):
        kind, *labels = name.split()
        if kind in families:
            families[kind].add_metric(labels, value)
        elif kind == "solves":
            solves[labels[0]][labels[1]] = value
    yield from families.values()

    bounds = [*map(str, SOLVE_BUCKETS), "+Inf"]
    times = HistogramMetricFamily("nextcheck_solve_seconds", "Time to solve in a worker", labels=["model", "route"])
    for route, buckets in solves.items():
        totals = accumulate(buckets.get(bound, 0.0) for bound in bounds)
        seconds = counts.get(f"solve_microseconds {route}", 0.0) / 1e6
        times.add_metric([route.partition("/")[0], route], list(zip(bounds, totals, strict=True)), seconds)
    yield times
