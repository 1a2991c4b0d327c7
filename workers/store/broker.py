"""The Celery application, which the API and the workers share."""

from collections.abc import Callable
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from workers.settings import Settings
from workers.store.keys import PREFIX

_RECYCLE_ABOVE_KB = 350_000  # a process that has grown past this is replaced after its task


def create_celery(settings: Settings) -> Any:
    """The application, without tasks. It connects when it is first used."""
    app = Celery("nextcheck", set_as_current=False)
    app.conf.update(
        settings.redis_address.celery_settings(
            global_keyprefix=PREFIX,
            fanout_prefix=False,  # so that the control channel has one name, whatever the database
            priority_steps=[0],
            max_retries=0,  # of a publisher's connection: the sweep sends what it could not
            # Leases and the sweep redeliver, and count the tries. An ack that Redis refused would cost a worker a slot.
            ack_emulation=False,
        ),
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_publish_retry=False,
        task_acks_late=True,  # so that a worker takes a task only when a process is free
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


def publish(app: Any, send: Callable[..., object], *arguments: object, **options: object) -> bool:
    """Sends a message with one of Celery's methods, and returns whether that succeeded."""
    for _ in range(2):  # the pooled connection may lead to a Redis that has become a replica
        with app.pool.acquire(block=True) as connection:
            try:
                send(*arguments, connection=connection, **options)
                return True
            except (KombuError, RedisError, OSError):
                connection.collect()
    return False
