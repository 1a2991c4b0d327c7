"""The table of operations, the job store and cache on Redis, and the Celery tasks."""
