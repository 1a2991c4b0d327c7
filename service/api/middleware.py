"""What every request passes through: an id, safe headers, a problem document for any error, a log line, a metric."""

import re
import secrets
import time
from http import HTTPMethod

from redis import RedisError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from schemas.jobs import Failure
from service.api.documents import problem_response
from service.api.metrics import PrometheusMetrics
from service.api.monitor import unavailable
from workers import logs

_METHODS = frozenset(method.value for method in HTTPMethod)
_SAFE_ID = re.compile(rb"[A-Za-z0-9_.-]{1,64}")
_DEFAULT_HEADERS = (
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
    (b"content-security-policy", b"default-src 'none'; frame-ancestors 'none'"),
)


class RequestMiddleware:
    """Plain ASGI: Starlette's middleware class would cost more than a cached answer does."""

    def __init__(self, app: ASGIApp, metrics: PrometheusMetrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), 0
        request_id = scope["request_id"] = _request_id(scope)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, own = message["status"], dict(message["headers"])
                defaults = [header for header in _DEFAULT_HEADERS if header[0] not in own]
                message["headers"] = [*message["headers"], *defaults, (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception as error:
            if status:
                raise  # breaks the connection, so that a truncated result cannot be taken for a complete one
            await problem_response(_as_failure(error, request_id))(scope, receive, send_with_headers)
        finally:
            # The route's template, never the path or query, which a caller may have put anything in.
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - began
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.observe(method, route, status, seconds)
            if status >= 400 or route not in ("/healthz", "/readyz", "/metrics"):
                logs.info(
                    "request",
                    request_id=request_id,
                    client=scope.get("client_name"),
                    method=method,
                    route=route,
                    status=status,
                    job=scope.get("job_id"),
                    seconds=round(seconds, 6),
                )


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _SAFE_ID.fullmatch(value):
            return str(value.decode())
    return secrets.token_hex(8)


def _as_failure(error: Exception, request_id: str) -> Failure:
    if isinstance(error, Failure):
        return error
    if isinstance(error, RedisError):
        logs.warning("redis refused", request_id=request_id, error=type(error).__name__)
        return unavailable(error)
    logs.error("fault", error, request_id=request_id)
    return Failure.of(500, f"A fault in nextcheck stopped this request. The log has it under {request_id}.")
