"""Where a connection must behave otherwise than uvicorn's."""

import asyncio
import logging

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from beampick_service.server.logs import log
from beampick_service.server.middleware import request_id
from beampick_service.wire.errors import PROBLEM_MEDIA_TYPE, Refusal
from beampick_service.wire.json_text import dump


class Connection(HttpToolsProtocol):
    """Differs in three things.

    - uvicorn starts its idle timer only after a reply, and any byte stops it. A caller that stalls within its
      headers, or within a body that was already refused, would stay for ever.
    - The parser drops the body of a request that offers to change protocols, as Java's client and
      `curl --http2` do. Such a request is parsed again without the offer, which a server may ignore.
    - Bad HTTP gets a problem document, like every other error.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._time_out_if_idle()

    def data_received(self, data: bytes) -> None:
        if self.timeout_keep_alive_task is not None:
            self.timeout_keep_alive_task.cancel()
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade() + data[upgrade.args[0] :] if self._offers_upgrade() else b""
            except httptools.HttpParserError as error:
                self._refuse(
                    "its target" if isinstance(error, httptools.HttpParserCallbackError) else str(error)
                )
                return
        self._time_out_if_idle()

    def on_headers_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_message_complete()

    def _offers_upgrade(self) -> bool:
        return self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers)

    def _without_upgrade(self) -> bytes:
        """The head of the request in hand, for the new parser that this installs."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        headers = (b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade")
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's own
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(headers))

    def _refuse(self, cause: str) -> None:
        remedy = "The service speaks HTTP/1.1, with neither TLS nor HTTP/2."
        body = dump(Refusal(400, f"The request is not valid HTTP ({cause}). {remedy}").document())
        identity = request_id({})
        self.transport.write(
            b"HTTP/1.1 400 Bad Request\r\ncontent-type: %b\r\ncontent-length: %d\r\nx-request-id: %b\r\n"
            b"connection: close\r\n\r\n%b" % (PROBLEM_MEDIA_TYPE.encode(), len(body), identity, body)
        )
        self.transport.close()
        log("message", logging.WARNING, request_id=identity.decode(), message=f"Not valid HTTP: {cause}")

    def _time_out_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            close = self.timeout_keep_alive_handler
            self.timeout_keep_alive_task = self.loop.call_later(self.timeout_keep_alive, close)
