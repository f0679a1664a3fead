"""Multipart forms: their fields and files, as the routes take them and as OpenAPI shows them."""

import re
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from app.errors import InvalidInput
from app.http.multipart import FileField, Parts
from app.http.problems import invalid_fields
from app.http.services import services_of
from app.operations.action import Action
from app.operations.cohort_upload import CohortUpload
from app.schemas.common import T
from app.schemas.pacs import UID_PATTERN
from app.store.records.identity import is_id
from app.system.limits import Limits
from app.uploads.members import Upload

Fields = TypeVar("Fields", bound=BaseModel)

MASK = FileField("A lesion mask in MNI space: NIfTI, .voi, .mgz, .nrrd or .mha.", "max_mask_bytes", required=False)
MASKS = FileField("A zip or tar of masks, or this field repeated with one mask each.", "max_cohort_bytes", many=True)
SCAN = FileField(
    "A T1, T2, FLAIR, DWI or CT: one image, or DICOM as a zip or as this field repeated.",
    "max_scan_bytes",
    many=True,
    required=False,
)
DRAWN = FileField("The mask that was drawn on the scan: an image, a DICOM SEG or an RTSTRUCT.", "max_mask_bytes")
SCORES = FileField("The table of IDs and scores: CSV, TSV, .xlsx, .xls, .ods, .sav or .dta.", "max_table_bytes")


def _targets(texts: Mapping[str, str]) -> Iterator[str]:
    """The stored things that a form names. Anything that is no ID could be a patient's name, and is left out."""
    for field in ("prediction_id", "replaces", "normalisation_id", "scan_id", "recalibrate"):
        if is_id(texts.get(field, "")):
            yield texts[field]
    if re.fullmatch(UID_PATTERN, study_uid := texts.get("study_uid", "")[:64]):
        yield study_uid


def _require(given: Mapping[str, list[Upload]], needed: Mapping[str, FileField]) -> None:
    for name, file in needed.items():
        if not given.get(name):
            raise InvalidInput("missing_field", f"The file field `{name}` is missing. {file.description}")


@dataclass(frozen=True)
class Received(Generic[Fields]):
    fields: Fields
    files: Mapping[str, list[Upload]]
    folder: Path

    def one(self, field: str) -> Upload:
        return self.files[field][0]

    def optional(self, field: str) -> Upload | None:
        return next(iter(self.files.get(field, [])), None)

    def cohort(self, limits: Limits) -> CohortUpload:
        _require(self.files, {"lesions": MASKS, "scores": SCORES})
        return CohortUpload.of(self.files["lesions"], self.one("scores"), limits)

    def content(self) -> Iterator[str | Path]:
        """All that was sent, whatever the boundary and the order of the fields."""
        yield self.fields.model_dump_json()
        for field, uploads in sorted(self.files.items()):
            for upload in uploads:
                yield from (field, upload.name, upload.path)


class Form(Generic[Fields]):
    """A multipart form. The framework's parser would spool it without our limits, and keep every file open."""

    def __init__(self, fields: type[Fields], **files: FileField) -> None:
        self._fields, self._files = fields, files

    @property
    def openapi(self) -> dict[str, Any]:
        properties: dict[str, Any] = {}
        for name, file in self._files.items():
            one = {"type": "string", "format": "binary"}
            properties[name] = ({"type": "array", "items": one} if file.many else one) | {
                "description": file.description
            }
        for name, field in self._fields.model_json_schema().get("properties", {}).items():
            # A form has no null. An empty example keeps the pages from filling the field with "string".
            plain = field.pop("anyOf", [{}])[0] | {key: value for key, value in field.items() if value is not None}
            properties[name] = plain | ({"example": ""} if plain["type"] == "string" and "default" not in plain else {})
        schema = {
            "type": "object",
            "properties": properties,
            "required": [n for n, f in self._files.items() if f.required],
        }
        return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}

    async def create(
        self, request: Request, key: str | None, create: Callable[[Received[Fields]], T], replay: Callable[[Any], T]
    ) -> T:
        """Receives the form, and creates something from it once for each Idempotency-Key."""
        action: Action = request.state.action
        async with self.receive(request) as received:
            content = chain([request.url.path], received.content())
            return await run_in_threadpool(action.once, key, content, partial(create, received), replay)

    @asynccontextmanager
    async def receive(self, request: Request) -> AsyncIterator[Received[Fields]]:
        """Receives the form, with its files in a temporary folder.

        They are gone when the block ends, however it ends.
        """
        services = services_of(request)
        slots = services.cohort_uploads if any(file.many for file in self._files.values()) else services.mask_uploads
        with slots.one(), services.store.folders.workspace() as folder:
            parts = Parts(self._files, services.store.limits, folder)
            try:
                await parts.read(request)
            finally:
                parts.close()
                request.state.action.touches(*_targets(parts.texts))
            _require(parts.files, {name: file for name, file in self._files.items() if file.required})
            try:
                fields = self._fields(**parts.texts)
            except ValidationError as error:
                raise invalid_fields(error) from None
            yield Received(fields, dict(parts.files), folder)
