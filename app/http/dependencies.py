"""What a route or a page can ask for in its signature."""

from typing import Annotated

from fastapi import Depends, Query
from starlette.requests import Request

from app.operations.action import Action
from app.store.records.identity import ID_PATTERN


async def _action(request: Request) -> Action:
    return request.state.action


Acting = Annotated[Action, Depends(_action)]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000)]
