"""What the clients raise."""

from typing import Any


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


class NotFound(ServiceError):
    """The service holds no such cell, or has no such route (404)."""


class Conflict(ServiceError):
    """The call does not fit the cell: its clock went back, or it has other sizes (409). Delete the cell."""


class NoRoom(ServiceError):
    """A new cell or terminal is over one of the service's limits (429). `detail` names the setting."""


class Unavailable(ServiceError):
    """The service cannot be reached, or still answers 502 or 503 after the retries."""


_ERRORS = {
    400: InvalidRequest,
    401: Unauthorized,
    404: NotFound,
    409: Conflict,
    413: InvalidRequest,
    422: InvalidRequest,
    429: NoRoom,
    502: Unavailable,
    503: Unavailable,
}


def error_from(problem: dict[str, Any], request_id: str | None = None) -> ServiceError:
    """The exception for a problem document."""
    status = problem["status"]
    errors = {error["pointer"]: error["detail"] for error in problem.get("errors", ())}
    return _ERRORS.get(status, ServiceError)(problem["detail"], status, errors, request_id)
