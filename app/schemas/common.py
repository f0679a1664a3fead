"""What all resources share: field types, pages of a list, and problems."""

import unicodedata
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Generic, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

T = TypeVar("T")


def _plain(text: str) -> str:
    # Direction overrides would let a reference read as another patient's.
    if any(unicodedata.category(c) in ("Cc", "Cs") or c in "\u202d\u202e" for c in text if c not in "\t\r\n"):
        raise ValueError("must not hold control characters")
    return text


Id = Annotated[str, Field(description="32 hexadecimal digits. Later IDs sort after earlier ones.")]
CreatedAt = Annotated[datetime, Field(description="When it was made, in UTC.")]
Line = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_plain)]
Paragraph = Annotated[str, Field(min_length=1, max_length=2000), AfterValidator(_plain)]


def _has_happened(day: date) -> date:
    # It is already tomorrow somewhere.
    if not date(1970, 1, 1) < day <= datetime.now(UTC).date() + timedelta(days=1):
        raise ValueError("must be the day on which it took place, and so not in the future or before 1970")
    return day


PastDay = Annotated[date, AfterValidator(_has_happened)]


def _has_one_id(text: str) -> str:
    if unicodedata.normalize("NFKC", text).casefold().count("{id}") != 1:
        raise ValueError("must hold {id} once, as in *_patient{id} or {id}/lesion")
    return text


IdPattern = Annotated[Line, AfterValidator(_has_one_id)]
ID_PATTERN_HELP = (
    "Where the ID stands in a mask's path, such as `*_patient{id}` or `{id}/lesion`. `*` is any text within one name, "
    "and the extension is left off. Files that don't fit are not paired. Found from the files if not given."
)


class Incoming(BaseModel):
    """A misspelt field is refused, since ignoring it would give a result for another question."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Notice(BaseModel):
    code: str = Field(description="Stable, for programs. This document's introduction lists them.")
    detail: str = Field(description="For people: what was found, and what to do.")


class Problem(BaseModel):
    """An RFC 9457 problem."""

    type: str = Field("about:blank", description="Always `about:blank`: `code` tells problems apart.")
    title: str = Field(description="The status in words.", examples=["Unprocessable Entity"])
    status: int = Field(description="The HTTP status.", examples=[422])
    code: str = Field(description="Stable, for programs. Each route lists its own.", examples=["empty_mask"])
    detail: str = Field(description="The cause and the remedy.", examples=["No voxel is lesioned: every value is 0."])
    faults: list[Notice] = Field([], description="Each fault, where several were found at once.")


class Page(BaseModel, Generic[T]):
    items: list[T] = Field(description="This page of the list.")
    next: str | None = Field(description="Pass it as `cursor` for the next page.")


class Bounds(BaseModel):
    """A 95% confidence interval."""

    lower: float = Field(description="The lower end of the 95% confidence interval.")
    upper: float = Field(description="Its upper end.")


class Estimate(Bounds):
    estimate: float = Field(description="The value itself.")


class Readiness(BaseModel):
    status: str = Field(description="`ready`, or `degraded` if the active model is damaged or jobs are stalled.")
    active_model: str = Field(description="`ok`, `none` or `damaged`.", examples=["ok"])
    stalled_jobs: int = Field(0, description="How many jobs wait with no worker alive to take them. Absent if none.")


class Liveness(BaseModel):
    status: str = Field(description="Always `live`.")
