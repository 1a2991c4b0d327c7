"""Identifies the client from its API key."""

import hashlib
import hmac

from schemas.jobs import Failure
from schemas.planning.caller import ANYONE
from workers.settings import Settings


class ApiKeys:
    def __init__(self, settings: Settings) -> None:
        self._clients = [(_fingerprint(key), name) for key, name in settings.clients.items()]

    def client(self, authorization: str | None) -> str:
        """The client's name for an Authorization header. Raises a 401 unless the key is valid or none is needed."""
        if not self._clients:
            return ANYONE
        scheme, _, key = (authorization or "").partition(" ")
        offered = _fingerprint(key.strip())
        # Digests of one length, and every key tried, so that timing reveals nothing.
        matches = [name for known, name in self._clients if hmac.compare_digest(known, offered)]
        if scheme.lower() != "bearer" or not matches:
            detail = 'Send a valid API key, as the header "Authorization: Bearer SECRET".'
            raise Failure.of(401, detail, {"WWW-Authenticate": "Bearer"})
        return matches[0]


def _fingerprint(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
