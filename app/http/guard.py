"""Checks the key and the role before a body is read, and leaves an audit record of every call."""

import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Security
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from app.access.authentication import Caller
from app.errors import InvalidInput, Unavailable, quoted
from app.http.requests import credentials_of, is_by_a_person, with_small_body
from app.http.services import Services, services_of
from app.operations.action import Action
from app.schemas.access import Role
from app.schemas.common import Page
from app.store.records.identity import is_id

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_POLL_RECORD_SECONDS = 60
_ALWAYS_ALLOWED = ("cursor", "limit", "_")  # scripts add the last one to get past a cache


@dataclass(frozen=True)
class Access:
    role: Role | None
    action: str
    polled: bool


def access(role: Role | None, action: str, polled: bool = False) -> Callable[[Endpoint], Endpoint]:
    """The least role for a route, or None for any, and its name in the audit record.

    Programs ask a `polled` route over and over: it is recorded once a minute, and keeps no session alive.
    """

    def mark(endpoint: Endpoint) -> Endpoint:
        endpoint.access = Access(role, action, polled)  # type: ignore[attr-defined]
        endpoint.__doc__ = f"{endpoint.__doc__ or ''}\n\nLeast role: `{role}`."
        return endpoint

    return mark


async def _identify(services: Services, request: Request, rule: Access) -> Caller:
    gate, given = services.gate, credentials_of(request)
    # Those who wait for the issuer have threads of their own, so that one which hangs stalls no caller with a key.
    threads = services.token_threads if gate.may_ask_the_issuer(given) else None
    try:
        if caller := gate.identify_without_waiting(given):
            return caller
        is_activity = not rule.polled and is_by_a_person(request)
        return await to_thread.run_sync(gate.identify, given, is_activity, limiter=threads)
    except Unavailable as outage:
        if rule.role != "monitor":
            raise
        return await to_thread.run_sync(gate.identify_in_outage, given, outage, limiter=threads)


def _refuse_unknown_filters(request: Request, filters: list[str]) -> None:
    """Refuses a misspelt filter, which would list every patient in the place of one."""
    for name in request.query_params:
        if name not in (*filters, *_ALWAYS_ALLOWED):
            detail = f"This list has no parameter {quoted(name)}. Leave it out, or use one of: {', '.join(filters)}."
            raise InvalidInput("invalid_field", detail)


class GuardedRoute(APIRoute):
    def _filters(self) -> list[str]:
        """The query parameters of a list. Other routes have none that could be mistaken for a filter."""
        is_a_list = isinstance(self.response_model, type) and issubclass(self.response_model, Page)
        return [parameter.alias for parameter in self.dependant.query_params] if is_a_list else []

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        # A route without `access` fails here, at start-up, and so can't be left open by mistake.
        rule: Access = self.endpoint.access  # type: ignore[attr-defined]
        filters = self._filters()
        recorded_polls: set[tuple[str | None, str | None, float]] = set()

        def is_repeated_poll(action: Action) -> bool:
            poll = (action.actor.id, action.resource, time.monotonic() // _POLL_RECORD_SECONDS)
            if poll in recorded_polls:
                return True
            recorded_polls.difference_update([old for old in recorded_polls if old[2] != poll[2]])
            recorded_polls.add(poll)
            return False

        async def guarded(request: Request) -> Response:
            services = services_of(request)
            caller = request.state.caller = await _identify(services, request, rule)
            resource = next(filter(is_id, reversed(request.path_params.values())), None)
            own_only = caller.role == "requester"
            action = request.state.action = Action(services.store, caller.actor, rule.action, resource, own_only)
            outcome = "ok"
            try:
                caller.require(rule.role)
                if own_only:
                    named = map(request.path_params.get, ("prediction_id", "normalisation_id", "scan_id"))
                    await run_in_threadpool(action.require_own, *named)
                if filters:
                    _refuse_unknown_filters(request, filters)
                return await handle(with_small_body(request) if self.body_field else request)
            except Exception as error:
                outcome = getattr(error, "code", "failed")
                raise
            finally:
                if action.queued:
                    await run_in_threadpool(services.wake_workers, action)
                if not action.is_recorded and not (rule.polled and outcome == "ok" and is_repeated_poll(action)):
                    await run_in_threadpool(action.record, outcome)

        return guarded


_BEARER = HTTPBearer(auto_error=False, description="A key, or an access token of the configured OIDC issuer.")


def guarded_router(prefix: str, tag: str) -> APIRouter:
    # The dependency only documents the scheme. It would run too late to check anything: after the body is read.
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=GuardedRoute,
        dependencies=[Security(_BEARER)],
    )
