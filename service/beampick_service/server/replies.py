"""Sends answers, a large one in turns with other requests."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from beampick_service.server.middleware import Exchange
from beampick_service.wire.pieces import SMALL_BYTES, Piece, regroup

_WRITE_BYTES = 2 * 2**20


def reply(answer: list[Piece], exchange: Exchange) -> Response:
    size = sum(map(len, answer))
    if size > SMALL_BYTES:
        return _LargeReply(answer, size, exchange)
    return Response(b"".join(answer), media_type=exchange.encoding.media_type)


class _LargeReply(Response):
    """Counts against the queue's bytes until it has left, or the caller has stopped reading."""

    def __init__(self, answer: list[Piece], size: int, exchange: Exchange) -> None:
        super().__init__(headers={"Content-Length": str(size)}, media_type=exchange.encoding.media_type)
        self._answer, self._size, self._service = answer, size, exchange.service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_run(run: Piece, *, more: bool) -> None:
            try:
                async with asyncio.timeout(self._service.settings.keep_alive_s):
                    await send({"type": "http.response.body", "body": run, "more_body": more})
            except TimeoutError:
                raise ClientDisconnect from None

        with self._service.memory.share(self._size):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            left = self._size
            for run in regroup(self._answer, _WRITE_BYTES):
                left -= len(run)
                await send_run(run, more=left > 0)
                await asyncio.sleep(0)  # `send` waits only for a caller that reads slowly
