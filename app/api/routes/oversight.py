"""The routes for the audit record and the metrics."""

from typing import Annotated

from fastapi import Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.http.dependencies import PAGE_SIZE, Acting, Cursor, Limit
from app.http.downloads import answers_with
from app.http.guard import access, guarded_router
from app.http.services import services_of
from app.operations import oversight
from app.schemas.access import AuditRecord
from app.schemas.common import Line, Page

router = guarded_router("", "Oversight")


@router.get("/v1/audit")
@access("admin", "audit.list")
def list_audit_records(
    action: Acting,
    actor: Annotated[Line | None, Query(description="An `actor`, or an `actor_name`.")] = None,
    resource: Annotated[Line | None, Query(description="The ID of what was touched.")] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[AuditRecord]:
    """Who did or read what, newest first."""
    return oversight.audit_page(action.store, cursor, limit, actor, resource)


@router.get("/metrics", **answers_with("text/plain"))
@access("monitor", "metrics.read", polled=True)
def get_metrics(request: Request) -> Response:
    """For Prometheus. It answers while the database is away too, to a key that this process knows."""
    return Response(services_of(request).metrics.render(), media_type=CONTENT_TYPE_LATEST)
