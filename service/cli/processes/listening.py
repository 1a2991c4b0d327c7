"""The socket that the API listens on."""

import ipaddress
import socket

from service.cli.errors import CommandError
from workers.settings import Settings


def may_listen(address: str, settings: Settings) -> bool:
    return ipaddress.ip_address(address).is_loopback or bool(settings.clients) or settings.no_auth


def listen(settings: Settings) -> socket.socket:
    """A socket that listens on the host and port. Beyond loopback it needs API keys or `no_auth`."""
    try:
        # IPv4 first: where "localhost" has both, every client can reach that one.
        family, _, _, _, address = min(socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM))
        if not may_listen(str(address[0]), settings):
            raise CommandError(
                f"Refusing to listen on {settings.host} without API keys, as anyone who can reach it could use it. "
                'Set NEXTCHECK_API_KEYS="name:SECRET", or pass --no-auth.'
            )
        return socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise CommandError(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from None
