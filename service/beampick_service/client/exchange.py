"""What the two clients have in common: everything but the waiting."""

import os
import random
import secrets
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import httpx
import msgpack
import orjson

from beampick_service.client.errors import InvalidRequest, ServiceError, Unavailable, error_from
from beampick_service.client.proxies import Proxy, proxy_for
from beampick_service.wire.calls import Call, CellCall
from beampick_service.wire.encodings import JSON, MSGPACK, encoding_of
from beampick_service.wire.errors import clip
from beampick_service.wire.pieces import regroup

T = TypeVar("T")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)
Outcome = httpx.Response | httpx.RequestError

_DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_PAUSE_S = 30
# httpx copies what is left of a body after each write to the socket.
_WRITE_BYTES = 256 * 1024
# A kept-alive connection that the server closed as the request left. Any call may be sent again.
_DROPPED = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)
# What reading a proxy's page, or another service's JSON, raises.
_FOREIGN_REPLY = (ValueError, LookupError, TypeError, AttributeError)
# Some proxies replace a request's id with their own. Only another of ours shows that answers were mixed up.
_ID_PREFIX = "beampick"


@dataclass
class _Settings:
    url: str
    proxy: Proxy | None
    api_key: str = field(repr=False)
    retries: int
    timeout_s: float | None
    binary: bool = True
    """Until the service turns out to lack MessagePack."""

    def __str__(self) -> str:
        return f"{self.url} through {self.proxy}" if self.proxy else self.url


class BaseClient(Generic[Http]):
    def __init__(
        self,
        url: str = _DEFAULT_URL,
        *,
        api_key: str | None = None,
        retries: int = 3,
        timeout_s: float | None = 90,
    ) -> None:
        """
        Args:
            url: Where the service or its balancer listens.
            api_key: By default `BEAMPICK_API_KEY`, if that is set.
            retries: How often to try again after a 502, a 503 or a dropped connection.
            timeout_s: How long to wait on the network. The solver's own limit is `timeout_ms`.
        """
        url = url if "://" in url else f"http://{url}"
        self._settings = _Settings(
            url,
            proxy_for(httpx.URL(url)),
            (api_key or os.environ.get("BEAMPICK_API_KEY", "")).strip(),
            retries,
            None if timeout_s is None or timeout_s > threading.TIMEOUT_MAX else float(timeout_s),
        )
        # By process. A child neither uses nor closes what it inherits: the parent still talks over it.
        self._pools: dict[int, dict[Any, Http]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}

    def _own_pools(self) -> dict[Any, Http]:
        return self._pools.setdefault(os.getpid(), {})

    def _open(self, client: type[Http], transport: Callable[..., Any]) -> Http:
        settings = self._settings
        # Loading certificates takes longer than many solves, so plain HTTP gets a context that has none.
        verify = httpx.URL(settings.url).scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            route = transport(proxy=settings.proxy and settings.proxy.url, verify=verify)
        except (ImportError, ValueError, httpx.InvalidURL) as error:
            if settings.proxy is None:
                raise
            remedy = "install httpx[socks]" if isinstance(error, ImportError) else "correct its address"
            detail = f"cannot use {settings.proxy}: {remedy}, or list the service in NO_PROXY"
            raise Unavailable(detail) from None
        headers = {b"Authorization": f"Bearer {settings.api_key}".encode()} if settings.api_key else {}
        return client(base_url=settings.url, headers=headers, timeout=settings.timeout_s, transport=route)


class Exchange(Generic[T]):
    """The attempts at one call."""

    answer: T

    def __init__(self, settings: _Settings, call: Call | CellCall, read: Callable[[Any], T]) -> None:
        self._settings, self._call, self._read = settings, call, read
        self._id = _ID_PREFIX + secrets.token_hex(12)
        self._retried = 0
        self._encoding = MSGPACK

    def request(self) -> tuple[dict[str, str], list[Any]]:
        """The headers and the body of the next attempt."""
        self._encoding = encoding = MSGPACK if self._settings.binary else JSON
        try:
            body = list(regroup(self._call.write(encoding), _WRITE_BYTES))
        except TypeError as error:
            raise InvalidRequest(f"an option cannot be sent: {error}") from None
        headers = {
            "Content-Type": encoding.media_type,
            "Content-Length": str(sum(map(len, body))),
            "Accept": encoding.media_type,
            "X-Request-ID": self._id,
        }
        return headers, body

    def pause_after(self, outcome: Outcome) -> float | None:
        """The seconds until the next attempt, or None once `answer` is there. Raises to give up."""
        if isinstance(outcome, httpx.RequestError):
            if isinstance(outcome, _DROPPED) and self._may_retry():
                return 0.05 * (self._retried - 1)
            cause = " ".join(str(outcome).split()) or type(outcome).__name__
            raise Unavailable(f"no reply from {self._settings}: {cause}") from outcome
        echoed = outcome.headers.get("X-Request-ID", "")
        if echoed.startswith(_ID_PREFIX) and echoed != self._id:
            raise ServiceError(f"{self._settings} answered another request, {echoed}", request_id=self._id)
        if outcome.status_code in (200, 204):
            self.answer = self._answer_in(outcome)
            return None
        if outcome.status_code in (400, 415) and self._encoding is MSGPACK:  # an older service
            self._settings.binary = False
            return 0
        if outcome.status_code in (502, 503):
            asked = outcome.headers.get("Retry-After", "")
            # A balancer that lost a replica has others, once its health check has noticed.
            unasked = 1 if outcome.status_code == 503 else min(0.2 * 2**self._retried, 2)
            pause = int(asked) if asked.isdecimal() else unasked
            if pause <= _LONGEST_PAUSE_S and self._may_retry():
                return pause * random.uniform(1, 1.25)  # so that callers shed together do not return together
        raise self._error_in(outcome)

    def _may_retry(self) -> bool:
        self._retried += 1
        return self._retried <= self._settings.retries

    def _answer_in(self, reply: httpx.Response) -> T:
        binary = encoding_of(reply.headers.get("Content-Type", "")) is MSGPACK
        try:
            if reply.status_code == 204:
                return self._read(None)
            return self._read(msgpack.unpackb(reply.content) if binary else orjson.loads(reply.content))
        except ServiceError as error:
            error.request_id = reply.headers.get("X-Request-ID")
            raise
        except _FOREIGN_REPLY:
            raise self._error_in(reply) from None

    def _error_in(self, reply: httpx.Response) -> ServiceError:
        try:
            return error_from(orjson.loads(reply.content), reply.headers.get("X-Request-ID"))
        except _FOREIGN_REPLY:
            text = clip(" ".join(reply.text[:2000].split()), 200)
            detail = f"HTTP {reply.status_code} for {self._call.path} from {self._settings}: {text}"
            return error_from({"status": reply.status_code, "detail": detail})
