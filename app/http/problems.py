"""Every error leaves as an RFC 9457 problem."""

from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response

from app import logs
from app.errors import AqError, InvalidInput, Notice, quoted, storage_error

MEDIA_TYPE = "application/problem+json"
_MEANINGS = {
    401: "No valid key",
    403: "The role is too low",
    404: "Not found",
    409: "Not possible in the present state",
    413: "Past a limit",
    422: "Bad input",
    429: "Busy: see Retry-After",
    503: "The database, the disk or a model file is unusable",
}
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": meaning, "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
    for status, meaning in _MEANINGS.items()
}
_ROUTING = {
    404: ("route_not_found", "There is no such route. The OpenAPI document at /docs lists them."),
    405: ("method_not_allowed", "This route doesn't take that method. See /docs."),
}


def invalid_fields(error: ValidationError | RequestValidationError) -> InvalidInput:
    faults = []
    for fault in error.errors():
        place = [str(part) for part in fault["loc"] if part not in ("body", "query", "path", "header")]
        problem = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            problem = "is not a field of this request; /docs lists them"
        subject = "The body" if fault["type"] == "json_invalid" or not place else f"Field {quoted('.'.join(place))}"
        faults.append(Notice("invalid_field", f"{subject}: {problem}."))
    return InvalidInput.of_all(faults)


def as_error(error: Exception) -> AqError:
    if isinstance(error, AqError):
        return error
    if isinstance(error, RequestValidationError):
        return invalid_fields(error)
    if isinstance(error, HTTPException) and error.status_code in _ROUTING:
        routing = AqError(*_ROUTING[error.status_code])
        routing.status = error.status_code
        return routing
    if isinstance(error, HTTPException | ClientDisconnect):
        cause = error.__cause__
        return (
            cause
            if isinstance(cause, AqError)
            else InvalidInput("invalid_body", "The request can't be read. Send it again, as /docs describes.")
        )
    logs.error("request failed", error)
    if isinstance(error, OSError):
        return storage_error(error)
    return AqError(
        "internal_error", f"The service met a fault of its own. Report the request ID {logs.request_id.get()}."
    )


async def problem_response(request: Request, raised: Exception) -> Response:
    error = as_error(raised)
    request.state.error_code = error.code
    headers = dict(getattr(raised, "headers", None) or {})
    if error.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    # Browsers log every 4xx as a fault of the page, so our pages ask for expected errors under a 200.
    status = 200 if request.headers.get("prefer") == "problem-in-body" else error.status
    return JSONResponse(error.as_problem(), status, headers, MEDIA_TYPE)
