"""What a route or a page can ask for in its signature."""

from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Header, Query
from starlette.requests import Request

from app.errors import InvalidInput, quoted
from app.operations.action import Action
from app.schemas.common import Line
from app.store.records.identity import ID_PATTERN


async def _action(request: Request) -> Action:
    return request.state.action


Acting = Annotated[Action, Depends(_action)]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000)]
PatientRef = Annotated[Line | None, Query(description="Exactly this reference.")]

PAGE_SIZE = 100
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Makes a retry safe: for 24 hours, the same request under the same key creates nothing new.",
    ),
]


async def _zone(
    timezone: Annotated[Line, Query(description="For the report's times, such as `Europe/London`.")] = "UTC",
) -> ZoneInfo:
    try:
        return ZoneInfo(timezone)
    except (KeyError, ValueError, OSError, ImportError, TypeError):
        detail = f"{quoted(timezone)} is no time zone. Give one such as Europe/London."
        raise InvalidInput("invalid_field", detail) from None


Radiological = Annotated[bool, Query(description="Put the patient's left on the right.")]
TimeZone = Annotated[ZoneInfo, Depends(_zone)]
