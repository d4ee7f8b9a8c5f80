"""Takes in request bodies, within bounds of size, time and memory."""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive

from beampick_service.server.settings import Settings
from beampick_service.wire.errors import Overloaded, Refusal
from beampick_service.wire.json_text import PIECE_BYTES, parse_json
from beampick_service.wire.limits import Limits

T = TypeVar("T")
Reader = Callable[[object, Limits], T]

# An upload counts as stalled unless this much more arrives within each timeout.
_PROGRESS_BYTES = 64 * 1024
# Most requests are answered sooner, and never pay for the watch on their connection.
_WATCH_AFTER_S = 0.005


class Intake:
    def __init__(self, settings: Settings) -> None:
        self.held_bytes = 0
        self._settings = settings
        # One thread, so that only one large body at a time is inflated into Python objects.
        self._reader_thread = ThreadPoolExecutor(1, thread_name_prefix="reader")

    @asynccontextmanager
    async def accept(self, request: Request, read: Reader[T], *, slow: bool = False) -> AsyncIterator[T]:
        """Gives what `read` makes of the request's JSON; a `slow` reader never runs on the event loop.

        The body counts against the queue's bytes while the context lasts. If the caller hangs up,
        the context is cancelled and raises `ClientDisconnect`.
        """
        body = bytearray()
        try:
            await self._receive(request, body)
            async with _while_connected(request.receive):
                if slow or len(body) > PIECE_BYTES:
                    yield await self._read_aside(read, body)
                else:
                    yield self._read(read, body)
        finally:
            self.held_bytes -= len(body)
            body.clear()  # now, and not when a refusal's traceback is collected

    async def _receive(self, request: Request, body: bytearray) -> None:
        self._check_size(int(request.headers.get("content-length", 0)))
        patience, loop = self._settings.upload_timeout_s, asyncio.get_running_loop()
        milestone = _PROGRESS_BYTES
        try:
            async with asyncio.timeout(patience) as stall:
                while (message := await request.receive())["type"] == "http.request":
                    self._hold(body, message.get("body", b""))
                    if not message.get("more_body"):
                        return
                    if len(body) >= milestone:
                        milestone = len(body) + _PROGRESS_BYTES
                        stall.reschedule(loop.time() + patience)
        except TimeoutError:
            detail = f"The upload stalled for {patience:g} s, after {len(body)} bytes. Check Content-Length."
            raise Refusal(408, detail, headers={"Connection": "close"}) from None
        raise ClientDisconnect

    def _hold(self, body: bytearray, chunk: bytes) -> None:
        body += chunk
        self.held_bytes += len(chunk)
        self._check_size(len(body))
        # Small bodies are bounded by their number, and large ones must not crowd them out.
        if len(body) > PIECE_BYTES and self.held_bytes > self._settings.queue_bytes:
            raise Overloaded("queue_bytes", "The queue holds too many large requests. Try again shortly.")

    def _check_size(self, size: int) -> None:
        if size > (limit := self._settings.max_body_bytes):
            remedy = "Send matrices in the base64 form, or split the batch."
            raise Refusal(413, f"The body is over the limit of {limit} bytes. {remedy}")

    def _read(self, read: Reader[T], body: bytearray) -> T:
        return read(parse_json(body, self._settings), self._settings)

    async def _read_aside(self, read: Reader[T], body: bytearray) -> T:
        def read_or_refuse() -> T | Refusal:
            gc.disable()  # it would walk the growing document again and again, and JSON has no cycles
            try:
                return self._read(read, body)
            except Refusal as refusal:
                return refusal.detached()
            finally:
                gc.enable()

        outcome = await asyncio.get_running_loop().run_in_executor(self._reader_thread, read_or_refuse)
        if isinstance(outcome, Refusal):
            raise outcome
        return outcome


@asynccontextmanager
async def _while_connected(receive: Receive) -> AsyncIterator[None]:
    """Once the body is in, the only message left to receive is that the caller has gone."""
    loop = asyncio.get_running_loop()
    watch: asyncio.TimerHandle | asyncio.Task[None]

    async def interrupt_on_disconnect() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        interruption.reschedule(loop.time())

    def start_watching() -> None:
        nonlocal watch
        watch = loop.create_task(interrupt_on_disconnect())

    try:
        async with asyncio.timeout(None) as interruption:
            watch = loop.call_later(_WATCH_AFTER_S, start_watching)
            try:
                yield
            finally:
                watch.cancel()
    except TimeoutError:
        raise ClientDisconnect from None
