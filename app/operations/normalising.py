"""Submitting a scan with its mask, and fetching what became of them."""

import re
from collections.abc import Sequence
from typing import Any

from app.errors import Conflict, Notice
from app.lesions import Reading, grid
from app.operations import following
from app.operations.action import Action
from app.operations.submitting import submit
from app.reports import slices
from app.schemas.normalisations import Normalisation, NormalisationFields
from app.store.records import normalisations
from app.store.store import Store
from app.uploads.members import Upload
from app.uploads.names import is_passed_over

_PAIR_SUFFIX = re.compile(r"\.(hdr|nhdr|mhd|img|raw|zraw)(\.gz)?$", re.IGNORECASE)


def submit_scan(action: Action, scan: Sequence[Upload], lesion: Upload, fields: NormalisationFields) -> Normalisation:
    """The uploads lie in one folder. Their names may be the patient's, so only what tells a pair's halves is kept."""

    def unnamed(upload: Upload, name: str) -> list[str]:
        suffix = _PAIR_SUFFIX.search(upload.name)
        return [name + (suffix[0] if suffix else ""), upload.path.name]

    images = [upload for upload in scan if not is_passed_over(upload.name)] or scan
    request: dict[str, Any] = {
        "scan": [unnamed(upload, "scan") for upload in images],
        "lesion": unnamed(lesion, "mask"),
        "fields": fields.model_dump(),
    }
    job_id = submit(action, lesion.path.parent, "normalisation", request, name="", excluded=[], warnings=[])
    return following.get(action.store, Normalisation, job_id)


def _succeeded(store: Store, job_id: str) -> Normalisation:
    if (job := following.get(store, Normalisation, job_id)).status != "succeeded":
        remedy = "Send the scan again" if job.ended else "Wait until it has succeeded"
        raise Conflict("not_normalised", f"The normalisation's status is {job.status}, so it has no result. {remedy}.")
    return job


def reading(store: Store, job_id: str) -> Reading:
    warnings = [Notice(warning.code, warning.detail) for warning in _succeeded(store, job_id).warnings]
    with store.database.read() as connection:
        return Reading(normalisations.lesion(connection, job_id), warnings)


def brain(store: Store, job_id: str) -> bytes:
    """As .nii.gz."""
    _succeeded(store, job_id)
    with store.database.read() as connection:
        return normalisations.brain(connection, job_id)


def picture(store: Store, job_id: str) -> bytes:
    return slices.check_png(reading(store, job_id).lesion, grid.from_nifti(brain(store, job_id)))


def delete(action: Action, job_id: str) -> None:
    with action.changing() as connection:
        normalisations.remove(connection, job_id)
    action.store.database.erase_deleted()
