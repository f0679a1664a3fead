"""Every error leaves as an RFC 9457 problem."""

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Match
from starlette.staticfiles import StaticFiles

from app.errors import AqError, InvalidInput, Notice, quoted, storage_error
from app.system import logs

MEDIA_TYPE = "application/problem+json"
_METHODS = ("DELETE", "GET", "HEAD", "PATCH", "POST", "PUT")
_CHALLENGES = {
    "invalid_key": "invalid_token",
    "forbidden": "insufficient_scope",
    "no_role": "insufficient_scope",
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


def _allowed(request: Request) -> str:
    """The methods of all routes on this path, for a 405. The framework would name only those of the first."""
    if isinstance(request.scope.get("endpoint"), StaticFiles):
        return "GET, HEAD"
    return ", ".join(
        method
        for method in _METHODS
        if any(route.matches({**request.scope, "method": method})[0] == Match.FULL for route in request.app.routes)
    )


async def problem_response(request: Request, raised: Exception) -> Response:
    error = as_error(raised)
    request.state.error_code = error.code
    headers = dict(getattr(raised, "headers", None) or {})
    if error.status == 401 or error.code in _CHALLENGES:  # as RFC 6750 has it
        reason = f', error="{_CHALLENGES[error.code]}"' if error.code in _CHALLENGES else ""
        headers["WWW-Authenticate"] = f'Bearer realm="aphasia-quotient"{reason}'
    if error.status == 405:
        headers["Allow"] = _allowed(request)
    if error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    # Browsers log every 4xx as a fault of the page, so our pages ask for expected errors under a 200.
    status = 200 if request.headers.get("prefer") == "problem-in-body" else error.status
    return JSONResponse(error.as_problem(), status, headers, MEDIA_TYPE)
