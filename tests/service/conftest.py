import asyncio
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from beampick_service.client import AsyncClient, Client


class Awaited:
    """Gives an `AsyncClient` the face of a `Client`, so that every test runs on both."""

    def __init__(self, *args, **settings):
        self._client, self._runner = AsyncClient(*args, **settings), asyncio.Runner()

    def __getattr__(self, name):
        return self._blocking(getattr(self._client, name))

    def cell(self, *args, **settings):
        cell = self._client.cell(*args, **settings)
        for name in ("solve", "state", "delete"):
            setattr(cell, name, self._blocking(getattr(cell, name)))
        return cell

    def _blocking(self, method):
        return lambda *args, **options: self._runner.run(method(*args, **options))

    def __enter__(self):
        self.__getattr__("__aenter__")()
        return self

    def __exit__(self, *exception):
        self.__getattr__("__aexit__")(*exception)
        self._runner.close()


@pytest.fixture(params=[Client, Awaited], ids=["Client", "AsyncClient"])
def connect(request):
    return request.param


@pytest.fixture
def client(connect, service):
    with connect(service.url) as client:
        yield client


@pytest.fixture
def scripted():
    """A server that plays `replies`, one for each request.

    A reply is a status, headers and a body; a function from the request to those; or None to hang up.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.body = self.rfile.read(int(self.headers["Content-Length"]))
            server.seen.append((time.monotonic(), self.headers))
            if reply := server.replies.pop(0):
                status, headers, body = reply(self) if callable(reply) else reply
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.seen = f"127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()
