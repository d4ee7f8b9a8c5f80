"""What every request passes through: its id, the API key, refusals as problem documents, log and metrics."""

import asyncio
import hmac
import logging
import random
import re
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field

from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from beampick_service.server.logs import log
from beampick_service.server.service import Service
from beampick_service.wire.encodings import Encoding, encoding_for
from beampick_service.wire.errors import PROBLEM_MEDIA_TYPE, NoRoom, Overloaded, Refusal, clip
from beampick_service.wire.json_text import dump

_WELL_FORMED_ID = re.compile(rb"[\w.:+/=@-]{1,128}")
_CALLER_GONE = 499  # as nginx logs it; never sent


@dataclass(slots=True)
class Exchange:
    """One request and its reply. Routes find it in `scope["exchange"]`."""

    service: Service
    arrived: float
    id: bytes
    encoding: Encoding
    """Of the answer."""
    status: int = _CALLER_GONE
    notes: dict[str, object] = field(default_factory=dict)
    """Further fields of the log line: never anything that the body held."""


class Gateway:
    """Calls `routes` itself, as FastAPI's own dispatch takes a good part of a solve's time.

    The rest goes on to `app`: the documentation, and whatever matches no route.
    """

    def __init__(self, app: ASGIApp, service: Service, routes: Sequence[APIRoute]) -> None:
        self._app, self._service = app, service
        self._endpoints = {(method, r.path): r.endpoint for r in routes for method in r.methods or ()}
        self._fixed_paths = {route.path for route in routes if not route.param_convertors}
        self._templates = {route.path: route.path_regex for route in routes if route.param_convertors}
        key = service.settings.api_key
        self._api_key = key.get_secret_value().encode() if key else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        arrived = time.perf_counter()
        headers = dict(scope["headers"])
        encoding = encoding_for(headers.get(b"accept", b"").decode("latin-1"))
        scope["exchange"] = exchange = Exchange(self._service, arrived, request_id(headers), encoding)
        route = self._match(scope)

        async def send_with_id(message: Message) -> None:
            if message["type"] == "http.response.start":
                exchange.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", exchange.id)]
            await send(message)

        try:
            if scope["method"] == "OPTIONS" and b"access-control-request-method" in headers:
                raise Refusal(403, "Pages of this origin may not call: it is not in BEAMPICK_CORS_ORIGINS.")
            if self._api_key and scope["path"].startswith("/v1"):
                _authenticate(headers, self._api_key)
            endpoint = self._endpoints.get((scope["method"], route))
            respond = await endpoint(Request(scope, receive)) if endpoint else self._app
            await respond(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception as error:
            await _explain(error, exchange)(scope, receive, send_with_id)
        # On the loop's next turn, when the reply has left.
        seconds = time.perf_counter() - arrived
        asyncio.get_running_loop().call_soon(self._record, scope, route, exchange, seconds)

    def _match(self, scope: Scope) -> str:
        """The route as it is declared, so without a cell's name. That goes into the scope."""
        path: str = scope["path"]
        if path in self._fixed_paths:
            return path
        for template, pattern in self._templates.items():
            if match := pattern.fullmatch(path):
                scope["path_params"] = match.groupdict()
                return template
        return "other"

    def _record(self, scope: Scope, route: str, exchange: Exchange, seconds: float) -> None:
        path, status = scope["path"], exchange.status
        self._service.metrics.count_request(route, status, seconds)
        if (reason := exchange.notes.get("reason")) and path != "/ready":  # a probe is not work
            self._service.metrics.count_shed(str(reason))
        if limit := exchange.notes.get("limit"):
            self._service.metrics.count_no_room(str(limit))
        log(
            "request",
            logging.ERROR if status == 500 else logging.INFO,
            request_id=exchange.id.decode(),
            method=scope["method"],
            path=clip(path, 100),
            status=status,
            duration_ms=round(seconds * 1e3, 3),
            **exchange.notes,
        )


def request_id(headers: dict[bytes, bytes]) -> bytes:
    offered = headers.get(b"x-request-id", b"")
    return offered if _WELL_FORMED_ID.fullmatch(offered) else b"%032x" % random.getrandbits(128)


def _authenticate(headers: dict[bytes, bytes], api_key: bytes) -> None:
    scheme, _, offered = headers.get(b"authorization", b"").partition(b" ")
    if not (hmac.compare_digest(offered.strip(), api_key) and scheme.lower() == b"bearer"):
        detail = "The API key is missing or wrong. Send it as `Authorization: Bearer <key>`."
        raise Refusal(401, detail, headers={"WWW-Authenticate": "Bearer"})


def _explain(error: Exception, exchange: Exchange) -> Response:
    if isinstance(error, Overloaded):
        exchange.notes["reason"] = error.reason
    if isinstance(error, NoRoom):
        exchange.notes["limit"] = error.limit
    if not isinstance(error, Refusal):
        exchange.notes["traceback"] = "".join(traceback.format_exception(error))
        error = Refusal(500, f"This is a bug in beampick. Its log has request {exchange.id.decode()}.")
    return Response(dump(error.document()), error.status, error.headers, PROBLEM_MEDIA_TYPE)
