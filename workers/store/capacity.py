"""Keeps Redis below its `maxmemory`, at which Celery could neither send nor take a task."""

from redis.exceptions import NoPermissionError

from schemas.jobs import Problem
from workers import logs
from workers.store.checks import memory_fraction
from workers.store.jobs import Store
from workers.store.keys import job_key

_ABORT_ABOVE = 0.9  # of `maxmemory`

_OUT_OF_MEMORY = Problem.of(
    503,
    "The job store ran out of memory for this job, and what it had stored was freed: "
    "send fewer at once, delete old jobs, or have the operator give Redis more memory.",
)


def make_room(store: Store) -> None:
    """Fails the largest unfinished batch or roster if Redis is nearly full."""
    # Asked twice, since another process may free the largest while they are listed.
    if _is_nearly_full(store) and (largest := _largest_fan_out(store)) and _is_nearly_full(store):
        abort_fan_out(store, largest)


def _is_nearly_full(store: Store) -> bool:
    try:
        info = store.redis.info("memory")
    except NoPermissionError:
        return False
    return memory_fraction(info) > _ABORT_ABOVE and not info.get("lazyfree_pending_objects")


def _largest_fan_out(store: Store) -> str | None:
    job_ids = store.open_fan_outs()
    keys = list(map(job_key, job_ids))
    answers, requests = store.for_each_key("HGET", keys, "size"), store.for_each_key("HSTRLEN", keys, "request")
    sizes = {job_id: int(size or 0) + request for job_id, size, request in zip(job_ids, answers, requests, strict=True)}
    return max(sizes, key=sizes.__getitem__, default=None)


def abort_fan_out(store: Store, job_id: str | None = None) -> None:
    """Fails a fan-out, by default the largest, and frees its request, its answers and their cached copies."""
    if not (job_id := job_id or _largest_fan_out(store)) or not (client := store.redis.hget(job_key(job_id), "client")):
        return
    store.erase_items(client.decode(), job_id)  # first, so that others who find Redis full pick the same job
    if store.end_job(job_id, "failed", _OUT_OF_MEMORY.encoded()) is not None:
        store.redis.hdel(job_key(job_id), "request")
        store.erase_items(client.decode(), job_id)
        logs.warning("job failed for lack of memory", job=job_id)
