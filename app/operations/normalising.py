"""Submitting a scan with its mask, and fetching what became of them."""

from collections.abc import Sequence

from app.errors import Conflict, InvalidInput, Notice
from app.lesions import Reading, grid
from app.operations import job_status, scans
from app.operations.action import Action
from app.operations.scan_requests import MaskOnScan
from app.scans.origin import Start
from app.schemas.normalisations import Normalisation, NormalisationFields, PatientDetails
from app.schemas.predictions import Prediction
from app.schemas.scans import Scan
from app.store.records import jobs, normalisations, prediction_index, predictions
from app.store.store import Store
from app.uploads.members import Upload


def submit_normalisation(
    action: Action, scan: Sequence[Upload], lesion: Upload, fields: NormalisationFields
) -> Normalisation:
    """Queues a normalisation, of an uploaded scan or of a stored one. The uploads must lie in one folder."""
    if scan and fields.scan_id:
        raise InvalidInput("invalid_field", "Both `scan` and `scan_id` are given. Give one of them.")
    if not scan and not fields.scan_id:
        raise InvalidInput("missing_field", "The file field `scan` is missing. Give the scan, or a `scan_id`.")
    folder = lesion.path.parent
    request = MaskOnScan(
        contrast=scans.named_contrast(scan),
        scan=scans.kept_scan(scan),
        lesion=scans.kept(lesion, "mask"),
        series=fields.series,
        segment=fields.segment,
        scan_id=fields.scan_id,
    )
    if fields.scan_id:
        stored = scans.copy_for_normalisation(action, fields.scan_id, folder)
        request.scan, request.contrast = [scans.STORED_SCAN], stored.contrast
        request.start = Start(bool(stored.proposal), [Notice(each.code, each.detail) for each in stored.warnings])
        request.details = stored.details.model_copy(update={"patient_ref": None})
    given = fields.model_dump(include=set(PatientDetails.model_fields), exclude_none=True)
    request.details = request.details.model_copy(update=given)
    job_id = scans.submit_for_patient(action, folder, "normalisation", request, fields.scan_id)
    return job_status.get(action.store, Normalisation, job_id)


def unfinished(action: Action, limit: int) -> list[Scan | Normalisation]:
    """The caller's own scans that have not led to a prediction yet, each at its latest step. Newest first."""
    with action.store.database.read() as connection:
        waiting = jobs.page(connection, Scan, None, limit, owner=action.actor.id).items
        fitted = jobs.page(connection, Normalisation, None, 4 * limit, owner=action.actor.id).items
        used = normalisations.with_a_prediction(connection, [job.id for job in fitted])
    went_on = {job.scan_id for job in fitted if job.status not in ("failed", "cancelled")}
    steps: list[Scan | Normalisation] = [job for job in waiting if job.id not in went_on]
    steps += [job for job in fitted if job.id not in used and not (job.scan_id and job.error)]
    return sorted((job for job in steps if job.status != "cancelled"), key=lambda job: job.id, reverse=True)[:limit]


def succeeded(store: Store, job_id: str) -> Normalisation:
    if (job := job_status.get(store, Normalisation, job_id)).status != "succeeded":
        remedy = "Send the scan again" if job.ended else "Wait until it has succeeded"
        raise Conflict("not_normalised", f"The normalisation's status is {job.status}, so it has no result. {remedy}.")
    return job


def reading(store: Store, job: Normalisation) -> Reading:
    """The lesion and the warnings of a job that `succeeded` has given."""
    warnings = [Notice(warning.code, warning.detail) for warning in job.warnings]
    with store.database.read() as connection:
        return Reading(normalisations.lesion(connection, job.id), warnings)


def brain(store: Store, job_id: str) -> bytes:
    """The patient's brain in MNI space, as .nii.gz."""
    succeeded(store, job_id)
    with store.database.read() as connection:
        return normalisations.brain(connection, job_id)


def picture(store: Store, job_id: str, radiological: bool) -> bytes:
    from app.reports import slices  # Pillow is slow to import

    lesion = reading(store, succeeded(store, job_id)).lesion
    return slices.check_png(lesion, grid.from_nifti(brain(store, job_id)), radiological, columns=4)


def visit_to_correct(action: Action, job_id: str) -> Prediction | None:
    """The latest result from this normalisation's scan. A further outline corrects that, and is no new visit."""
    with action.store.database.snapshot() as connection:
        source_id = jobs.source_of(connection, "normalisation", job_id)
        earlier = prediction_index.visits_from(connection, source_id, action.only_owner)
        return predictions.get(connection, earlier[-1]) if earlier else None


def delete(action: Action, job_id: str) -> None:
    def remove() -> None:
        with action.changing_patients() as connection:
            normalisations.remove(connection, job_id)

    action.store.deleting(remove)
