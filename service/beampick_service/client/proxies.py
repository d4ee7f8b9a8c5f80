"""Which proxy, if any, the environment names for a service."""

import ipaddress
from contextlib import suppress
from typing import NamedTuple
from urllib.request import getproxies

import httpx


class Proxy(NamedTuple):
    url: str
    variable: str

    def __str__(self) -> str:
        """Without the password that the address may hold."""
        scheme, _, address = self.url.partition("://")
        return f"the proxy {scheme}://{address.rpartition('@')[2]} ({self.variable})"


def proxy_for(url: httpx.URL) -> Proxy | None:
    """Never one for this machine: a proxy could not reach it, and would see the API key."""
    proxies = getproxies()
    if _is_this_machine(url.host) or any(_covers(entry, url) for entry in proxies.get("no", "").split(",")):
        return None
    for kind in (url.scheme, "all"):
        if address := proxies.get(kind, "").strip():
            return Proxy(address if "://" in address else f"http://{address}", f"{kind.upper()}_PROXY")
    return None


def _is_this_machine(host: str) -> bool:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return address.is_loopback or address.is_unspecified  # a service on 0.0.0.0 logs that as its URL
    return f".{host}".rstrip(".").endswith(".localhost")


def _covers(entry: str, url: httpx.URL) -> bool:
    """Whether an entry of NO_PROXY names the host, a domain above it, or its network."""
    entry = entry.strip().lower().rpartition("://")[2].rstrip("/")
    with suppress(ValueError):
        return ipaddress.ip_address(url.host) in ipaddress.ip_network(entry.strip("[]"), strict=False)
    domain = "." + entry.lstrip("*.")
    names = (url.host.rstrip("."), url.netloc.decode())
    return entry == "*" or (bool(entry) and any(f".{name}".endswith(domain) for name in names))
