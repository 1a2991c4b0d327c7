"""Celery's configuration, shared by the workers and by the API, which only revokes."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qs, urlsplit

from celery import Celery

from workers.settings import Settings
from workers.store import PREFIX

_RECYCLE_ABOVE_KB = 350_000


def create_celery(settings: Settings) -> Any:
    app = Celery("nextcheck", set_as_current=False)
    app.conf.update(
        broker_url=_broker_url(settings.redis_url.get_secret_value()),
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            "visibility_timeout": settings.time_limit_seconds + 5,
            # Without these three, a dead worker's messages come back 100 s late.
            "unacked_restore_interval": 2,
            "unacked_restore_throttle": 1,
            "unacked_mutex_expire": 10,
            "unacked_key": PREFIX + "unacked",
            "unacked_index_key": PREFIX + "unacked_index",
            "unacked_mutex_key": PREFIX + "unacked_mutex",
            "priority_steps": [0],
            "socket_connect_timeout": 2,
            "socket_timeout": 10,
        },
        control_exchange="nextcheck",
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        # With late acks, Celery stops consuming if Redis drops while one process is busy and another is free.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_enable_prefetch_count_reduction=False,
        worker_lost_wait=1,
        worker_max_memory_per_child=_RECYCLE_ABOVE_KB,
        worker_proc_alive_timeout=60,
        worker_redirect_stdouts=False,
    )
    return app


def _broker_url(url: str) -> str:
    """kombu spells a socket differently from redis-py, and checks no certificate unless it is told to."""
    parts = urlsplit(url)
    options = parse_qs(parts.query)
    if parts.scheme == "unix":
        return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={options.get('db', ['0'])[0]}"
    if parts.scheme == "rediss" and "ssl_cert_reqs" not in options:
        return f"{url}{'&' if parts.query else '?'}ssl_cert_reqs=required"
    return url


def kill(app: Any, holders: Iterable[bytes]) -> None:
    """Stops tasks even in native code. The job's status is what keeps them from running again."""
    app.control.revoke([holder.split()[2].decode() for holder in holders], terminate=True, signal="SIGKILL")
