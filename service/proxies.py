"""Outgoing calls use HTTP_PROXY and HTTPS_PROXY, except to this machine, which a proxy could not reach."""

DIRECT: dict[str, None] = dict.fromkeys(("all://127.0.0.1", "all://localhost", "all://[::1]"))
