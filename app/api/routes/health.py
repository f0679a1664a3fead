from fastapi import APIRouter, Request

from app.http.problems import PROBLEM_RESPONSES
from app.http.services import services_of
from app.operations import oversight
from app.schemas.common import Readiness

router = APIRouter(prefix="/health", tags=["Health"])


@router.get("/live")
async def live() -> dict[str, str]:
    """The process answers."""
    return {"status": "live"}


@router.get("/ready", responses={503: PROBLEM_RESPONSES[503]})
def ready(request: Request) -> Readiness:
    """The database and the data directory work.

    A damaged active model is reported, but stays a 200: with every process out of rotation, nobody could replace it.
    """
    return oversight.readiness(services_of(request).store)
