"""The routes that tell an orchestrator whether the service is alive and ready."""

from fastapi import APIRouter, Request

from app.api.error_codes import OF_STORAGE, refuses
from app.http.services import services_of
from app.operations import oversight
from app.schemas.common import Liveness, Readiness

router = APIRouter(prefix="/health", tags=["Health"])


@router.head("/live", include_in_schema=False)
@router.get("/live")
async def live() -> Liveness:
    """The process answers. HEAD works too."""
    return Liveness(status="live")


@router.head("/ready", include_in_schema=False)
@router.get("/ready", response_model_exclude_defaults=True)
@refuses(OF_STORAGE)
def ready(request: Request) -> Readiness:
    """The database and the data directory work. HEAD works too.

    A damaged active model or a stalled job is reported, but stays a 200: taking every process out of rotation
    would mend neither.
    """
    return oversight.readiness(services_of(request).store)
