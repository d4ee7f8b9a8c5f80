"""Python clients of the service: a `beampick.Problem` in, a `beampick.Solution` out."""

import asyncio
import os
import random
import time
from collections.abc import Callable, Iterable, Sized
from typing import Any, Self, TypedDict, TypeVar, Unpack

import httpx
import orjson
from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import beampick
from beampick_service.wire.answers import read_evaluation, read_solution
from beampick_service.wire.calls import write_batches, write_evaluate, write_solve
from beampick_service.wire.errors import clip

__all__ = ["AsyncClient", "Client", "InvalidRequest", "ServiceError", "Unauthorized", "Unavailable"]

T = TypeVar("T")

_DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_PAUSE_S = 30
# A kept-alive connection that the server closed as the request left. Solving has no side effects to repeat.
_DROPPED = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)
# What reading a proxy's page, or another service's JSON, raises.
_FOREIGN_REPLY = (ValueError, LookupError, TypeError)


class ServiceError(Exception):
    """The service gave no answer.

    `status` is the HTTP status, or None without a reply. `errors` maps the JSON Pointer of each wrong field
    to what is wrong with it. `request_id` finds the request in the service's log.
    """

    def __init__(
        self,
        detail: str,
        status: int | None = None,
        errors: dict[str, str] | None = None,
        request_id: str | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail, self.status, self.errors, self.request_id = detail, status, errors or {}, request_id


class InvalidRequest(ServiceError, ValueError):
    """The request is wrong or over a limit (400, 413, 422). Sending it again will not help."""


class Unauthorized(ServiceError):
    """The API key is missing or wrong (401)."""


class Unavailable(ServiceError):
    """The service cannot be reached, or still answers 503 after the retries."""


_ERRORS = {400: InvalidRequest, 401: Unauthorized, 413: InvalidRequest, 422: InvalidRequest, 503: Unavailable}


class _Options(TypedDict, total=False):
    """As for `beampick.solve`."""

    timeout_ms: float
    fallback: bool
    effort: float
    seed: int
    initial_antennas: ArrayLike | None
    trace: bool


class _BaseClient:
    """Everything but the waiting, which is all that the two clients differ in."""

    def __init__(
        self, url: str = _DEFAULT_URL, *, api_key: str | None = None, retries: int = 3, timeout_s: float = 90
    ) -> None:
        """
        Args:
            url: Where the service or its balancer listens.
            api_key: By default `BEAMPICK_API_KEY`, if that is set.
            retries: How often to try again after a 503 or a dropped connection.
            timeout_s: How long to wait on the network. The solver's own limit is `timeout_ms`.
        """
        self._url = url if "://" in url else f"http://{url}"
        self._retries = retries
        headers = {b"Content-Type": b"application/json"}
        if key := (api_key or os.environ.get("BEAMPICK_API_KEY", "")).strip():
            headers[b"Authorization"] = f"Bearer {key}".encode()
        self._open(base_url=self._url, headers=headers, timeout=timeout_s)

    def _open(self, **settings: Any) -> None:
        raise NotImplementedError

    def _pause_after(self, outcome: httpx.Response | httpx.TransportError, attempt: int) -> float:
        """The seconds to wait before trying again. Raises if there is to be no further attempt."""
        may_retry = attempt < self._retries
        if isinstance(outcome, httpx.TransportError):
            if may_retry and isinstance(outcome, _DROPPED):
                return 0.05 * attempt
            raise Unavailable(
                f"no reply from {self._url}: {str(outcome) or type(outcome).__name__}"
            ) from outcome
        asked = outcome.headers.get("Retry-After", "")
        pause = int(asked) if asked.isdecimal() else 1
        if may_retry and outcome.status_code == 503 and pause <= _LONGEST_PAUSE_S:
            return pause * random.uniform(1, 1.25)  # so that callers shed together do not return together
        raise _error_in(outcome)


class Client(_BaseClient):
    """Keeps its connections open between calls, and can be shared among threads."""

    def _open(self, **settings: Any) -> None:
        self._http = httpx.Client(**settings)

    def solve(
        self, problem: beampick.Problem, algorithm: beampick.Algorithm = "search", **options: Unpack[_Options]
    ) -> beampick.Solution:
        """Like `beampick.solve`, on the service."""
        return self._post("/v1/solve", write_solve(problem, algorithm, options), read_solution)

    def solve_many(
        self,
        problems: Iterable[beampick.Problem],
        algorithm: beampick.Algorithm = "search",
        *,
        progress: bool = False,
        **options: Unpack[_Options],
    ) -> list[beampick.Solution]:
        """Solves the problems in batches, each with the same options, and keeps their order."""
        with _Solutions(problems, progress) as solutions:
            for batch in write_batches(problems, algorithm, options):
                self._post("/v1/solve/batch", batch, solutions.add)
        return solutions.found

    def evaluate(self, problem: beampick.Problem, beamformers: ArrayLike) -> beampick.Evaluation:
        """Like `beampick.evaluate`, on the service."""
        return self._post("/v1/evaluate", write_evaluate(problem, beamformers), read_evaluation)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _post(self, path: str, body: bytes, read: Callable[[Any], T]) -> T:
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.TransportError
            try:
                if (outcome := self._http.post(path, content=body)).status_code == 200:
                    return _answer_in(outcome, read)
            except httpx.TransportError as error:
                outcome = error
            time.sleep(self._pause_after(outcome, attempt))
            attempt += 1


class AsyncClient(_BaseClient):
    """`Client` for asyncio. Concurrent calls use separate connections."""

    def _open(self, **settings: Any) -> None:
        self._http = httpx.AsyncClient(**settings)

    async def solve(
        self, problem: beampick.Problem, algorithm: beampick.Algorithm = "search", **options: Unpack[_Options]
    ) -> beampick.Solution:
        """Like `beampick.solve`, on the service."""
        return await self._post("/v1/solve", write_solve(problem, algorithm, options), read_solution)

    async def solve_many(
        self,
        problems: Iterable[beampick.Problem],
        algorithm: beampick.Algorithm = "search",
        *,
        progress: bool = False,
        **options: Unpack[_Options],
    ) -> list[beampick.Solution]:
        """Solves the problems in batches, each with the same options, and keeps their order."""
        with _Solutions(problems, progress) as solutions:
            for batch in write_batches(problems, algorithm, options):
                await self._post("/v1/solve/batch", batch, solutions.add)
        return solutions.found

    async def evaluate(self, problem: beampick.Problem, beamformers: ArrayLike) -> beampick.Evaluation:
        """Like `beampick.evaluate`, on the service."""
        return await self._post("/v1/evaluate", write_evaluate(problem, beamformers), read_evaluation)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _post(self, path: str, body: bytes, read: Callable[[Any], T]) -> T:
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.TransportError
            try:
                if (outcome := await self._http.post(path, content=body)).status_code == 200:
                    return _answer_in(outcome, read)
            except httpx.TransportError as error:
                outcome = error
            await asyncio.sleep(self._pause_after(outcome, attempt))
            attempt += 1


class _Solutions:
    """Collects the results of batches, with a progress bar on standard error if one is wanted."""

    def __init__(self, problems: Iterable[beampick.Problem], progress: bool) -> None:
        self.found: list[beampick.Solution] = []
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self._bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
        self._task = self._bar.add_task(
            "Solving", total=len(problems) if isinstance(problems, Sized) else None
        )

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.stop()

    def add(self, answer: dict[str, Any]) -> None:
        first = len(self.found)
        for position, result in enumerate(answer["results"]):
            if "error" in result:
                # Renumbered, from its place in the batch to its place in the caller's list.
                text = orjson.dumps(result["error"])
                text = text.replace(b"problems/%d" % position, b"problems/%d" % (first + position))
                raise _error_from(orjson.loads(text))
            self.found.append(read_solution(result))
        self._bar.update(self._task, completed=len(self.found))


def _answer_in(reply: httpx.Response, read: Callable[[Any], T]) -> T:
    try:
        return read(orjson.loads(reply.content))
    except ServiceError:
        raise
    except _FOREIGN_REPLY:
        raise _error_in(reply) from None


def _error_in(reply: httpx.Response) -> ServiceError:
    try:
        return _error_from(orjson.loads(reply.content), reply.headers.get("X-Request-ID"))
    except _FOREIGN_REPLY:
        text = clip(" ".join(reply.text.split()), 200)
        return _error_from(
            {"status": reply.status_code, "detail": f"HTTP {reply.status_code} from {reply.url}: {text}"}
        )


def _error_from(problem: dict[str, Any], request_id: str | None = None) -> ServiceError:
    status = problem["status"]
    errors = {error["pointer"]: error["detail"] for error in problem.get("errors", ())}
    return _ERRORS.get(status, ServiceError)(problem["detail"], status, errors, request_id)
