"""Submitting a scan that has no outline yet, and fetching what a person needs to draw one."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.errors import Conflict, InvalidInput, NotFound
from app.lesions.names import contrast_in
from app.operations import job_status, pacs
from app.operations.action import Action
from app.operations.submitting import submit
from app.schemas.normalisations import PatientDetails
from app.schemas.scans import Scan, ScanFields
from app.store.records import jobs, patients, scans
from app.store.store import Store
from app.uploads.members import Upload
from app.uploads.names import is_passed_over

_PAIR_SUFFIX = re.compile(r"\.(hdr|nhdr|mhd|img|raw|zraw)(\.gz)?$", re.IGNORECASE)


def upload_request(scan: Sequence[Upload], lesion: Upload | None) -> dict[str, Any]:
    """Describes the uploaded files for a job's request.

    Their names may be the patient's, so only what they say of the image is kept.
    """

    def unnamed(upload: Upload, name: str) -> list[str]:
        suffix = _PAIR_SUFFIX.search(upload.name)
        return [name + (suffix[0] if suffix else ""), upload.path.name]

    images = [upload for upload in scan if not is_passed_over(upload.name)] or scan
    return {
        "scan": [unnamed(upload, "scan") for upload in images],
        "lesion": lesion and unnamed(lesion, "mask"),
        "contrast": _stated_contrast(images[0].name) if images else None,
    }


def _stated_contrast(name: str) -> str | None:
    """The contrast that a file's name states, if it is DWI or FLAIR. Shorter words could be a patient's initials."""
    found = contrast_in(name.rpartition("/")[2])
    return found if found in ("DWI", "FLAIR") else None


def submit_scan(
    action: Action,
    folder: Path,
    scan: Sequence[Upload],
    lesion: Upload | None,
    fields: ScanFields,
    covariates: dict[str, str] | None = None,
    assessed_on: date | None = None,
) -> Scan:
    """Queues an upload, or a study in the PACS. The uploads must lie in `folder`."""
    if fields.study_uid:
        pacs.require_pacs(action.store)
        if scan or lesion or fields.series:
            raise InvalidInput("invalid_field", "With `study_uid`, give no files, and name a series by `series_uid`.")
    elif fields.series_uid:
        raise InvalidInput("invalid_field", "`series_uid` needs `study_uid`. For an upload, use `series`.")
    elif not scan:
        raise InvalidInput("missing_field", "The file field `scan` is missing. Give the scan, or a `study_uid`.")
    details = PatientDetails(**fields.model_dump(), covariates=covariates or {}, assessed_on=assessed_on)
    request = upload_request(scan, lesion) | {"fields": fields.model_dump(include={"series", "segment"})}
    return job_status.get(action.store, Scan, submit_for_patient(action, folder, "scan", request, details))


def submit_for_patient(
    action: Action,
    folder: Path,
    kind: jobs.Kind,
    request: dict[str, Any],
    details: PatientDetails,
    scan_id: str | None = None,
) -> str:
    """Records a job on a scan. The details are shown while it waits, and kept with its result."""

    def filing(connection: Connection, job_id: str) -> dict[str, Any]:
        patients.lock(connection)
        patient_ref = details.patient_ref
        if scan_id:  # read only now, since the scan may have been corrected or erased meanwhile
            stored_ref = jobs.get(connection, Scan, scan_id).patient_ref
            patient_ref = patient_ref or stored_ref
        return {"patient_id": patients.register(connection, patient_ref), "source_id": scan_id or job_id}

    known = details.model_dump(mode="json", exclude={"patient_ref"}) | ({"scan_id": scan_id} if scan_id else {})
    columns: dict[str, Any] = {"name": "", "excluded": [], "warnings": [], "result": known}
    return submit(action, folder, kind, request | {"known": known}, filing, **columns)


def succeeded(store: Store, job_id: str) -> Scan:
    if (job := job_status.get(store, Scan, job_id)).status != "succeeded":
        remedy = "Send the scan again" if job.ended else "Wait until it has succeeded"
        raise Conflict("scan_not_ready", f"The scan's status is {job.status}, so it has no image. {remedy}.")
    return job


def pick_series(action: Action, job_id: str, place: int) -> Scan:
    """Starts the job again on another of its series. The proposal and the drawing so far are replaced."""
    with action.changing() as connection:
        scans.hold(connection, job_id)
        job = jobs.get(connection, Scan, job_id)
        if not job.ended or not job.series:
            raise Conflict("scan_not_ready", "The scan has no series to choose from yet. Wait, or send it again.")
        if not (picked := next((each for each in job.series if each.place == place), None)):
            places = ", ".join(str(each.place) for each in job.series)
            raise InvalidInput("invalid_field", f"The scan has no series at the place {place}. Give one of {places}.")
        series = [each.model_dump() | {"chosen": each is picked} for each in job.series]
        request = {"picked": place, "series": series, "contrast": picked.contrast if picked.uid else job.contrast}
        known = job.details.model_dump(mode="json", exclude={"patient_ref"}) | {
            "series_uid": job.study_uid and picked.uid
        }
        jobs.queue_again(connection, job_id, request | {"known": known}, known | {"series": series})
        return jobs.get(connection, Scan, job_id)


def image(store: Store, job_id: str) -> bytes:
    return _file(store, job_id, scans.image_name(succeeded(store, job_id).chosen_series.place))


def proposal(store: Store, job_id: str) -> bytes:
    if not (job := succeeded(store, job_id)).proposal:
        raise NotFound("no_proposal", str(job.no_proposal))
    return _file(store, job_id, scans.MASK)


def starting_outline(store: Store, job_id: str) -> bytes | None:
    """The proposal, or the outline that was sent with the scan, on the scan's grid."""
    succeeded(store, job_id)
    with store.database.read() as connection:
        return scans.file_if_any(connection, job_id, scans.MASK)


def hints(store: Store, job_id: str) -> bytes:
    """A map of how far the scan differs from its mirror image, along the template's axes. 127 means not at all."""
    return _file(store, succeeded(store, job_id).id, scans.HINTS)


def picture(store: Store, job_id: str) -> bytes:
    from app.reports import slices  # Pillow is slow to import

    return slices.scan_png(image(store, job_id), starting_outline(store, job_id))


def draft(store: Store, job_id: str) -> bytes | None:
    with store.database.read() as connection:
        return scans.file_if_any(connection, job_id, scans.DRAFT)


def save_draft(store: Store, job_id: str, content: bytes) -> None:
    """Stores the drawing so far, in a form that only the page reads."""
    with store.database.write() as connection:
        scans.hold(connection, job_id)
        scans.put_files(connection, job_id, {scans.DRAFT: content})


def copy_for_normalisation(action: Action, job_id: str, folder: Path) -> tuple[dict[str, Any], PatientDetails]:
    """Puts the scan among a normalisation's uploads, so that it may expire meanwhile. Gives that job's request."""
    action.require_own(scan_id=job_id)
    job, start = succeeded(action.store, job_id), starting_outline(action.store, job_id)
    (folder / "scan").write_bytes(image(action.store, job_id))
    if start:
        (folder / "start").write_bytes(start)
    origin = {
        "start": start and "start",
        "is_proposal": bool(job.proposal),
        "warnings": [warning.model_dump(include={"code", "detail"}) for warning in job.warnings],
    }
    return {"scan": [["scan", "scan"]], "contrast": job.contrast, "origin": origin}, job.details.model_copy(
        update={"patient_ref": None}
    )


def delete(action: Action, job_id: str) -> None:
    def remove() -> None:
        with action.changing_patients() as connection:
            scans.remove(connection, job_id)

    action.store.deleting(remove)


def _file(store: Store, job_id: str, name: str) -> bytes:
    with store.database.read() as connection:
        return scans.file(connection, job_id, name)
