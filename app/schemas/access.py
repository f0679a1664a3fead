"""Roles, keys and the audit record."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from app.schemas.common import CreatedAt, Id, Incoming, Line

Role = Literal["clinician", "researcher", "admin", "monitor", "requester"]
PACS_ROLE: Role = "clinician"  # whoever reaches the PACS can see any patient of the hospital
ROLES: tuple[Role, ...] = ("clinician", "researcher", "admin")  # each may do all that those before it may
# These two roles rank below a clinician, and neither includes the other.
NARROW_ROLES: tuple[Role, ...] = ("monitor", "requester")

_Role = Annotated[
    Role,
    Field(
        description="`monitor` reads metrics. `requester` predicts, and reads or deletes only what it made. "
        "`clinician` does both, for all patients. `researcher` also trains. `admin` also manages models and keys."
    ),
]


class KeyRequest(Incoming):
    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "Stroke unit", "role": "clinician"}]})

    name: Line = Field(description="Whose key it is, as the audit record will show.")
    role: _Role
    expires_at: AwareDatetime | None = Field(None, description="With a time zone. By default, it never expires.")


class Key(BaseModel):
    id: Id
    name: str = Field(description="Whose key it is.")
    role: _Role
    created_at: CreatedAt
    expires_at: datetime | None = Field(description="Null if it never does.")
    revoked_at: datetime | None = Field(description="Null unless it was revoked.")


class NewKey(Key):
    key: str | None = Field(description="Shown once. A request repeated under its Idempotency-Key gets null.")


class AuditRecord(BaseModel):
    id: Id
    created_at: CreatedAt
    actor: str | None = Field(description="A key's ID, `oidc:` and a subject, `server`, or null for a failed sign-in.")
    actor_name: str | None = Field(description="The key's name, or the user's name at the issuer.")
    action: str = Field(description="What was done or tried.", examples=["prediction.read"])
    resource: str | None = Field(description="The ID of what was touched; for a list, all of them.")
    outcome: str = Field(description="`ok`, or the error's code.")
    address: str | None = Field(description="The client's IP address.")
    request_id: str | None = Field(description="As in the log, and in the answer's `X-Request-ID`.")
