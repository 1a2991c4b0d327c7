"""The Celery worker: its tasks and its heartbeat."""
