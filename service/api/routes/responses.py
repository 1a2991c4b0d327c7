"""What the OpenAPI document says about errors and keys, and the Prefer header."""

import re
from typing import Any

from fastapi import Security
from fastapi.security import HTTPBearer

from service.api.documents import PROBLEM_JSON

MAX_WAIT_SECONDS = 60

KEY = Security(HTTPBearer(auto_error=False, description="Needed when the service has NEXTCHECK_API_KEYS."))

_MEANINGS = {
    400: "The body or a header cannot be read.",
    401: "The API key is missing or wrong.",
    404: "The job is unknown, deleted, expired or another client's.",
    406: "The result does not come in that format.",
    409: "The job has no result.",
    413: "The body is over the limit.",
    415: "The body is not JSON.",
    422: "The request cannot be answered as it stands; `errors` says what to correct.",
    429: "Over the client's rate or queue limit; see `Retry-After`.",
    503: "Redis or the workers do not answer; see `Retry-After`.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI `responses` for these error statuses."""
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def seconds_to_wait(prefer: list[str], default: float) -> float:
    """The wait that the Prefer headers ask for. As in RFC 7240, others are ignored and `wait` wins."""
    if not prefer:
        return default
    text = ",".join(prefer).lower()
    if wait := re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', text):
        return min(float(wait[1]), MAX_WAIT_SECONDS)
    return 0 if "respond-async" in text else default
