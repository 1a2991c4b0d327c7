"""Tells a caller's server that a job has ended, signed as Standard Webhooks."""

import asyncio
import base64
import hashlib
import hmac
import time
from contextlib import suppress

import httpx
import orjson
from redis import RedisError

from schemas.jobs import Failure
from service.api.jobs import Jobs
from service.proxies import DIRECT
from workers import logs
from workers.store.jobs import milliseconds
from workers.store.keys import COUNTS, WEBHOOKS

MAX_TRIES = 8
MAX_URL_LENGTH = 2000

_TIMEOUT_SECONDS = 10
_AT_ONCE = 32  # calls in flight, for each API process
_BACK_OFF = 4  # each wait is this many times the one before
_LEASE_MILLISECONDS = 1500 * _TIMEOUT_SECONDS  # after which a call whose API process died is due again


class Webhooks:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs, self._settings = jobs, jobs.settings
        self._hosts = {host.strip().lower() for host in jobs.settings.webhook_hosts.split(",") if host.strip()}

    def validate_url(self, callback: str | None) -> str:
        """The URL as it will be called, or "" for none. Raises a 400 unless it is allowed."""
        if callback is None:
            return ""
        if (url := self._allowed(callback)) is None:
            raise Failure.of(
                400,
                "Callback-Url must be an http or https URL, with no user or password, "
                "on a host that the operator has listed in NEXTCHECK_WEBHOOK_HOSTS.",
            )
        return str(url)

    def _allowed(self, callback: str) -> httpx.URL | None:
        try:
            url = httpx.URL(callback)
            host = f"[{url.host}]" if ":" in url.host else url.host
        except (httpx.InvalidURL, UnicodeError):
            return None
        port = url.port or (443 if url.scheme == "https" else 80)
        is_plain = url.scheme in ("http", "https") and not url.userinfo and len(callback) <= MAX_URL_LENGTH
        return url if is_plain and 0 < port < 2**16 and {host, f"{host}:{port}"} & self._hosts else None

    async def deliver(self) -> None:
        """Makes the calls that are due, until it is cancelled."""
        if not self._hosts:
            return
        calls: set[asyncio.Task[None]] = set()
        async with (
            httpx.AsyncClient(follow_redirects=False, timeout=None, mounts=DIRECT) as http,
            asyncio.TaskGroup() as group,
        ):
            while True:
                with suppress(RedisError):
                    arguments = [_AT_ONCE - len(calls), _LEASE_MILLISECONDS]
                    for webhook in await self._jobs.scripts["take_callbacks"]([WEBHOOKS], arguments):
                        calls.add(task := group.create_task(self._try(http, webhook.decode())))
                        task.add_done_callback(calls.discard)
                await asyncio.sleep(0.01 if len(calls) == _AT_ONCE else 0.25)

    async def _try(self, http: httpx.AsyncClient, webhook: str) -> None:
        earlier, job_id, status, url = webhook.split(" ", 3)
        tries = int(earlier) + 1
        is_delivered = self._allowed(url) and await self._post(http, job_id, status, url)
        outcome = "delivered" if is_delivered else "retried" if tries < MAX_TRIES else "abandoned"
        logs.info("webhook", job=job_id, outcome=outcome, tries=tries)
        with suppress(RedisError):
            pipe = self._jobs.redis.pipeline().zrem(WEBHOOKS, webhook).hincrby(COUNTS, f"webhooks {outcome}")
            if outcome == "retried":
                delay = 1000 * self._settings.webhook_retry_seconds * _BACK_OFF ** (tries - 1)
                due = milliseconds(await self._jobs.redis.time()) + delay
                pipe.zadd(WEBHOOKS, {f"{tries} {job_id} {status} {url}": due})
            await pipe.execute()

    async def _post(self, http: httpx.AsyncClient, job_id: str, status: str, url: str) -> bool:
        body = orjson.dumps({"id": job_id, "status": status})
        message_id = "msg_" + hashlib.sha256(f"{job_id} {url}".encode()).hexdigest()[:32]
        timestamp = str(int(time.time()))
        signature = hmac.digest(self._settings.signing_key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
        headers = {
            "content-type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": "v1," + base64.b64encode(signature).decode(),
        }
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                http.stream("POST", url, content=body, headers=headers) as reply,
            ):
                return reply.is_success  # its body is never read
        except Exception:  # whatever one receiver does, the others are still called
            return False
