from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.api.parameters import PAGE_SIZE
from app.http.dependencies import Acting, Cursor, Limit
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
    actor: Line | None = None,
    resource: Line | None = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[AuditRecord]:
    """Who did or read what, newest first."""
    return oversight.audit_page(action.store, cursor, limit, actor, resource)


@router.get("/metrics", **answers_with("text/plain"))
@access("clinician", "metrics.read", polled=True)
def get_metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(services_of(request).metrics.render(), media_type=CONTENT_TYPE_LATEST)
