"""Closes connections that fall silent with no request in hand."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class Connection(HttpToolsProtocol):
    """uvicorn starts its idle timer only after a reply, and any byte stops it.

    A caller that stalls within its headers, or within a body that was already refused, would stay for ever.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._time_out_if_idle()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._time_out_if_idle()

    def _time_out_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            close = self.timeout_keep_alive_handler
            self.timeout_keep_alive_task = self.loop.call_later(self.timeout_keep_alive, close)
