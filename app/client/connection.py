"""Sends the client's requests, and raises the service's problems as the errors of `app.errors`."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self, TypeVar

import httpx
from pydantic import BaseModel

from app import errors
from app.client.forms import field_text, file_parts
from app.errors import AqError
from app.schemas.common import Problem
from app.system.outbound import http_client

DEFAULT_URL = "http://127.0.0.1:8000"
Item = TypeVar("Item", bound=BaseModel)

_ERROR_OF_STATUS = {kind.status: kind for kind in AqError.__subclasses__()}


def error_of(problem: Problem, kind: type[AqError] | None = None) -> AqError:
    faults = [errors.Notice(fault.code, fault.detail) for fault in problem.faults]
    error = (kind or _ERROR_OF_STATUS.get(problem.status, AqError))(problem.code, problem.detail, faults)
    error.status = problem.status
    return error


class Connection:
    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, timeout: float = 600) -> None:
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._http = http_client(base_url=url, headers=headers, timeout=httpx.Timeout(timeout, connect=10))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. A `with` block does this by itself."""
        self._http.close()

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            detail = f"No answer from {self._http.base_url} ({error}). Start it with `aq serve`, or set AQ_URL."
            raise errors.Unavailable("unreachable", detail) from error
        if response.is_success:
            return response
        try:
            problem = Problem.model_validate_json(response.content)
        except ValueError:  # a proxy's own page
            status = 503 if response.status_code in (502, 504) else response.status_code
            detail = f"{self._http.base_url} answered {response.status_code}, and not as this service does."
            problem = Problem(title=response.reason_phrase, status=status, code="unexpected_answer", detail=detail)
        failure = error_of(problem)
        if (wait := response.headers.get("retry-after", "")).isdigit():
            failure.retry_after = int(wait)
        raise failure

    def _get(self, kind: type[Item], path: str) -> Item:
        return kind.model_validate_json(self._send("GET", path).content)

    def _list(self, kind: type[Item], path: str, **filters: str | None) -> Iterator[Item]:
        params = {name: value for name, value in filters.items() if value}
        while True:
            page = self._send("GET", path, params=params).json()
            yield from map(kind.model_validate, page["items"])
            if not page["next"]:
                return
            params["cursor"] = page["next"]

    def _post(self, kind: type[Item], path: str, arguments: Mapping[str, Any], files: Collection[str]) -> Item:
        """Sends a method's own arguments as a form, since they are named as its fields. `files` are those to upload."""
        given = {name: value for name, value in arguments.items() if name not in ("self", "fields")}
        key, given = given.pop("idempotency_key", None), given | arguments.get("fields", {})
        uploads = [part for name in files for part in file_parts(name, given.pop(name))]
        # As parts too, since httpx sends a form without any file in another encoding.
        texts = [(name, (None, field_text(name, value))) for name, value in given.items() if value is not None]
        response = self._send("POST", path, files=[*texts, *uploads], headers={"Idempotency-Key": key} if key else {})
        return kind.model_validate_json(response.content)
