"""The routes that make, list and revoke keys."""

from functools import partial

from fastapi import Request, Response

from app.api.error_codes import refuses
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit
from app.http.guard import access, guarded_router
from app.operations import keys
from app.schemas.access import Key, KeyRequest, NewKey
from app.schemas.common import Page

router = guarded_router("/v1/keys", "Keys")


@router.post("", status_code=201)
@access("admin", "key.create")
@refuses("invalid_expiry")
def create_key(
    action: Acting, request: Request, wanted: KeyRequest, response: Response, key: IdempotencyKey = None
) -> NewKey:
    """The key itself is in this answer and nowhere else: only its hash is stored."""
    made = action.once(
        key,
        [request.url.path, wanted.model_dump_json()],
        partial(keys.create, action, wanted),
        lambda key_id: NewKey(**dict(keys.get(action.store, key_id)), key=None),
    )
    response.headers["Location"] = f"/v1/keys/{made.id}"
    return made


@router.get("")
@access("admin", "key.list")
def list_keys(action: Acting, cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[Key]:
    return keys.page(action.store, cursor, limit)


@router.get("/{key_id}")
@access("admin", "key.read")
def get_key(action: Acting, key_id: str) -> Key:
    return keys.get(action.store, key_id)


@router.delete("/{key_id}", status_code=204)
@access("admin", "key.revoke")
def revoke_key(action: Acting, key_id: str) -> None:
    """Ends its web sessions too."""
    keys.revoke(action, key_id)
