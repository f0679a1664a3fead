"""Submitting a scan that has no outline yet, and fetching what a person needs to draw one."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.errors import Conflict, InvalidInput, NotFound
from app.lesions.names import contrast_of_file
from app.operations import job_status, pacs, scan_requests
from app.operations.action import Action
from app.operations.scan_requests import KeptFile, PatientRequest, PickedSeries, ScanRequest, StudyInPacs, UploadedScan
from app.operations.submitting import submit
from app.schemas.normalisations import Contrast, NormalisationResult, PatientDetails
from app.schemas.scans import Scan, ScanFields, ScanResult
from app.store.records import jobs, patients, scans
from app.store.store import Store
from app.uploads.members import Upload
from app.uploads.names import is_passed_over

STORED_SCAN = KeptFile("scan", "scan")
_PAIR_SUFFIX = re.compile(r"\.(hdr|nhdr|mhd|img|raw|zraw)(\.gz)?$", re.IGNORECASE)


def kept_scan(scan: Sequence[Upload]) -> list[KeptFile]:
    return [kept(upload, "scan") for upload in _images_among(scan)]


def kept(upload: Upload, name: str) -> KeptFile:
    """Describes an uploaded file for a job's request. Its own name may be the patient's, so that is not kept."""
    suffix = _PAIR_SUFFIX.search(upload.name)
    return KeptFile(name + (suffix[0] if suffix else ""), upload.path.name)


def named_contrast(scan: Sequence[Upload]) -> Contrast | None:
    return contrast_of_file(_images_among(scan)[0].name) if scan else None


def _images_among(scan: Sequence[Upload]) -> Sequence[Upload]:
    return [upload for upload in scan if not is_passed_over(upload.name)] or scan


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
    request: ScanRequest
    if fields.study_uid:
        request = StudyInPacs(details=details, study_uid=fields.study_uid, series_uid=fields.series_uid)
    else:
        request = UploadedScan(
            details=details,
            contrast=named_contrast(scan),
            scan=kept_scan(scan),
            lesion=kept(lesion, "mask") if lesion else None,
            series=fields.series,
            segment=fields.segment,
        )
    return job_status.get(action.store, Scan, submit_for_patient(action, folder, "scan", request))


def submit_for_patient(
    action: Action, folder: Path, kind: jobs.Kind, request: PatientRequest, scan_id: str | None = None
) -> str:
    """Records a job on a scan. The details are shown while it waits, and kept with its result."""

    def filing(connection: Connection, job_id: str) -> dict[str, Any]:
        patients.lock(connection)
        patient_ref = request.details.patient_ref
        if scan_id:  # read only now, since the scan may have been corrected or erased meanwhile
            stored_ref = jobs.get(connection, Scan, scan_id).patient_ref
            patient_ref = patient_ref or stored_ref
        return {"patient_id": patients.register(connection, patient_ref), "source_id": scan_id or job_id}

    result = NormalisationResult(**dict(request.details), scan_id=scan_id) if scan_id else request.details
    columns: dict[str, Any] = {"name": "", "excluded": [], "warnings": [], "result": jobs.as_result(result)}
    return submit(action, folder, kind, _without_reference(request), filing, **columns)


def _without_reference(request: PatientRequest) -> dict[str, Any]:
    return request.model_dump(mode="json", exclude={"details": {"patient_ref"}})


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
        listed = [each.model_copy(update={"chosen": each is picked}) for each in job.series]
        details = job.details.model_copy(update={"series_uid": job.study_uid and picked.uid})
        request: ScanRequest
        if job.study_uid:
            request = StudyInPacs(details=details, study_uid=job.study_uid, series_uid=picked.uid)
        elif scans.image_name(place) in scans.names_of_files(connection, job_id):
            contrast = picked.contrast if picked.uid else job.contrast
            request = PickedSeries(details=details, contrast=contrast, place=place, listed=listed)
        else:
            cause = picked.problem or "It was not kept. Send the scan again, and name this series in `series`."
            raise InvalidInput("invalid_field", f"The series at the place {place} can't be used. {cause}")
        waiting = jobs.as_result(ScanResult(**dict(details), series=listed))
        jobs.queue_again(connection, job_id, _without_reference(request) | {"actor": asdict(action.actor)}, waiting)
        action.queued.append(("scan", job_id))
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


def own_patient_id(store: Store, job_id: str) -> str | None:
    """The patient's ID as the scan's own files give it, for a person to hold against the reference."""
    with store.database.read() as connection:
        return scans.own_patient_id(connection, job_id)


def copy_for_normalisation(action: Action, job_id: str, folder: Path) -> Scan:
    """Puts a stored scan among a normalisation's uploads, so that it may expire meanwhile."""
    action.require_own(scan_id=job_id)
    job = succeeded(action.store, job_id)
    (folder / STORED_SCAN.file).write_bytes(image(action.store, job_id))
    wanted = {scans.MASK: scan_requests.STARTING_OUTLINE, scans.HINTS: scan_requests.HINTS}
    if job.study_uid:  # an upload's ID goes no further than its scan
        wanted[scans.PATIENT_ID] = scan_requests.PATIENT_ID
    with action.store.database.read() as connection:
        for stored_as, name in wanted.items():
            if content := scans.file_if_any(connection, job_id, stored_as):
                (folder / name).write_bytes(content)
    return job


def delete(action: Action, job_id: str) -> None:
    def remove() -> None:
        with action.changing_patients() as connection:
            scans.remove(connection, job_id)

    action.store.deleting(remove)


def _file(store: Store, job_id: str, name: str) -> bytes:
    with store.database.read() as connection:
        return scans.file(connection, job_id, name)
