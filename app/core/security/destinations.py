"""The guard on every host that a tenant names, so that nobody reaches the operator's own network through it.

Callers resolve on each attempt, connect to an address returned here, and follow no redirect.
"""

import asyncio
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import TypeVar

from app.core.config.setting_values import Server
from app.core.config.settings import Settings
from app.core.errors import PostwrenError

T = TypeVar("T")

NOT_PUBLIC = (
    "This host is on a private network, which Postwren does not call. "
    "The operator can allow it with POSTWREN_ALLOW_PRIVATE_DESTINATIONS."
)

_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Python's own verdict on these differs between its releases.
_SPECIAL = [ip_network(each) for each in ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16", "3fff::/20")]
# Threads of its own: a host that hangs must not hold up the event loop's few.
_THREADS = ThreadPoolExecutor(128, "destination")


class BadDestination(PostwrenError):
    pass


def is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        if address.ipv4_mapped or address in _NAT64:
            return is_public(IPv4Address(address.packed[-4:]))
        if address not in _GLOBAL_UNICAST:
            return False
    return address.is_global and not address.is_multicast and not any(address in each for each in _SPECIAL)


def is_plainly_private(host: str) -> bool:
    """Whether the host is private by its spelling alone, so that a form can refuse it with no lookup."""
    with suppress(ValueError):
        return not is_public(ip_address(host))
    with suppress(OSError, ValueError):
        return not is_public(IPv4Address(socket.inet_aton(host)))  # Such as 127.1
    return host.rstrip(".").rpartition(".")[2] == "localhost"


async def resolve(settings: Settings, host: str) -> list[str]:
    """The host's IP addresses. Raises `BadDestination` if one of them is private."""
    return await in_thread(lambda: _resolve(settings, host))


def connect(settings: Settings, server: Server, seconds: float) -> socket.socket:
    """Opens a socket, and blocks, so call it in a thread. Only a server that a tenant named is guarded."""
    addresses = _resolve(settings, server.host) if server.is_tenants else [server.host]
    for address in addresses[:-1]:
        with suppress(OSError):
            return socket.create_connection((address, server.port), seconds)
    return socket.create_connection((addresses[-1], server.port), seconds)


async def in_thread(work: Callable[[], T]) -> T:
    """Runs blocking work that waits on a tenant's host."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work)


def look_up(host: str) -> list[str]:
    return list(dict.fromkeys(str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)))


def _resolve(settings: Settings, host: str) -> list[str]:
    try:
        found = look_up(host)
    except (OSError, UnicodeError):
        raise BadDestination(f"The host name {host} could not be resolved.") from None
    if not settings.allow_private_destinations and not all(is_public(ip_address(each)) for each in found):
        raise BadDestination(NOT_PUBLIC)
    return found
