"""Keys, and the audit record."""

from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, Request, Response

from app.http.dependencies import Acting, Cursor
from app.http.guard import access
from app.operations import keys, oversight
from app.schemas.common import Line
from app.web.rendering import ROWS, PageRoute, render

router = APIRouter(route_class=PageRoute)


@router.get("/keys")
@access("admin", "key.list")
def keys_page(action: Acting, request: Request, cursor: Cursor = None) -> Response:
    return render(request, "keys.html", page=keys.page(action.store, cursor, ROWS), now=datetime.now(UTC))


@router.get("/audit")
@access("admin", "audit.list")
def audit_page(
    action: Acting,
    request: Request,
    actor: Line | Literal[""] = "",
    resource: Line | Literal[""] = "",
    cursor: Cursor = None,
) -> Response:
    page = oversight.audit_page(action.store, cursor, 2 * ROWS, actor.strip(), resource.strip())
    return render(request, "audit.html", page=page, actor=actor, resource=resource)
