"""Refusals, and their form on the wire: RFC 9457 problem documents."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple, Self

import orjson
from pydantic import BaseModel, Field

from beampick_service.wire.limits import Limits

PROBLEM_MEDIA_TYPE = "application/problem+json"
MAX_FAULTS = 8
_MAX_DOCUMENT_BYTES = 3900

Path = tuple[str | int, ...]


class FieldError(BaseModel):
    """One wrong value in a request."""

    pointer: str = Field(description="JSON Pointer to the value.", examples=["/user_channels/re/2/5"])
    detail: str = Field(description="The cause and the remedy.")


class ProblemDetails(BaseModel):
    """Why a request was not served (RFC 9457). Always under 4 kB."""

    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="The cause and the remedy.")
    errors: list[FieldError] = Field(
        default_factory=list, description="The wrong fields, where fields are the cause."
    )


class Fault(NamedTuple):
    """What is wrong at a place in the request."""

    path: Path
    detail: str

    @property
    def pointer(self) -> str:
        return "".join("/" + clip(str(step)).replace("~", "~0").replace("/", "~1") for step in self.path)


class BadValue(ValueError):
    """Raised by the reader of a field, with the path from the field to the wrong value."""

    def __init__(self, detail: str, *path: str | int) -> None:
        super().__init__(detail)
        self.path = path


class Refusal(Exception):
    """A request that will not be served, with the HTTP status that says why."""

    def __init__(
        self, status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status, self.detail, self.faults, self.headers = status, detail, faults, headers

    @classmethod
    def of_fields(cls, *faults: Fault, status: int = 422) -> Self:
        first, *others = faults = faults[:MAX_FAULTS]
        more = f" (and {len(others)} more)" if others else ""
        subject = f"{first.pointer[1:]}:" if first.path else "The request"
        return cls(status, f"{subject} {first.detail}{more}", faults)

    def detached(self) -> "Refusal":
        """A copy without the traceback, which keeps the parsed request alive: it can be hundreds of MB."""
        return Refusal(self.status, self.detail, self.faults, self.headers)

    def under(self, *path: str | int) -> "Refusal":
        """The same refusal, for a request that sits at `path` in a larger one."""
        if not self.faults:
            return self
        return Refusal.of_fields(*(Fault(path + fault.path, fault.detail) for fault in self.faults))

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": clip(self.detail, 600),
        }
        if self.faults:
            errors = [{"pointer": fault.pointer, "detail": clip(fault.detail, 500)} for fault in self.faults]
            document["errors"] = errors
            while len(errors) > 1 and len(orjson.dumps(document)) > _MAX_DOCUMENT_BYTES:
                errors.pop()
        return document


class Overloaded(Refusal):
    """Work that is shed: the same request may succeed later, or on another replica."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(503, detail, headers={"Retry-After": "1"})
        self.reason = reason


class NoRoom(Refusal):
    """A new cell or terminal that a `limit` keeps out. Unlike overload, that does not pass in a moment."""

    def __init__(self, limit: str, detail: str, path: Path = ()) -> None:
        if path:
            fault = Fault(path, detail)
            super().__init__(429, f"{fault.pointer[1:]}: {detail}", [fault])
        else:
            super().__init__(429, detail)
        self.limit = limit


def too_deep() -> Refusal:
    return Refusal(400, "The body is nested too deeply: a matrix has at most four levels of lists.")


def too_many_values(limits: Limits) -> Refusal:
    detail = (
        f"holds more values than the limit of {limits.max_channel_entries} channel entries allows. "
        "Send matrices in base64 or as raw bytes, or fewer subcarriers or problems at a time."
    )
    return Refusal.of_fields(Fault((), detail))


def clip(text: str, length: int = 48) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def describe(value: object) -> str:
    """Names a value for a message, without echoing anything large."""
    match value:
        case list():
            return f"a list of {len(value)}"
        case dict():
            return "an object"
        case str():
            return f"the string {clip(value, 32)!r}"
        case bytes() | memoryview():
            return f"{len(value)} raw bytes"
        case None:
            return "null"
        case bool():
            return str(value).lower()
        case int() if value.bit_length() > 64:
            return "a huge number"
        case _:
            return clip(str(value))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known name that `name` most likely misspells."""
    return next(iter(difflib.get_close_matches(clip(name), known, n=1, cutoff=cutoff)), None)
