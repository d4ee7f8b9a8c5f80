"""A client that costs little, so that it takes few cycles from the service it measures."""

import time
from http.client import HTTPConnection
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import orjson


class Reply(NamedTuple):
    status: int
    body: bytes
    round_trip_ms: float

    def answer(self) -> dict[str, Any]:
        if self.status != 200:
            raise RuntimeError(f"the service answered {self.status}: {self.body.decode()}")
        return orjson.loads(self.body)


class Caller:
    """One connection, kept alive. It never tries again."""

    def __init__(self, url: str) -> None:
        self._connection = HTTPConnection(urlsplit(url).netloc, timeout=90)

    def post(self, body: bytes, path: str = "/v1/solve", headers: dict[str, str] | None = None) -> Reply:
        began = time.perf_counter()
        self._connection.request("POST", path, body, {"Content-Type": "application/json"} | (headers or {}))
        response = self._connection.getresponse()
        return Reply(response.status, response.read(), (time.perf_counter() - began) * 1e3)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()
