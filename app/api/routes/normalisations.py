"""The routes that bring a mask from its scan to MNI space."""

from functools import partial

from fastapi import Request, Response

from app.api.error_codes import refuses
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit, PatientRef, Radiological
from app.http.downloads import NIFTI, answers_with, download
from app.http.forms import DRAWN, SCAN, Form, Received
from app.http.guard import access, guarded_router
from app.lesions import grid
from app.operations import job_status, normalising
from app.schemas.common import Page
from app.schemas.normalisations import Normalisation, NormalisationFields

router = guarded_router("/v1/normalisations", "Normalisations")
_FORM = Form(NormalisationFields, scan=SCAN, lesion=DRAWN)


@router.post("", status_code=202, openapi_extra=_FORM.openapi)
@access("requester", "normalisation.create")
@refuses("queue_full", "normalisation_not_found", "scan_not_found", "scan_not_ready")
async def start_normalisation(
    action: Acting, request: Request, response: Response, key: IdempotencyKey = None
) -> Normalisation:
    """Queues bringing a mask from the scanner's space to MNI space. Follow it at `Location`."""

    def submit(received: Received[NormalisationFields]) -> Normalisation:
        scan, lesion = received.files.get("scan", []), received.one("lesion")
        return normalising.submit_normalisation(action, scan, lesion, received.fields)

    job = await _FORM.create(request, key, submit, partial(job_status.get, action.store, Normalisation))
    response.headers["Location"] = f"/v1/normalisations/{job.id}"
    return job


@router.get("")
@access("requester", "normalisation.list")
def list_normalisations(
    action: Acting, patient_ref: PatientRef = None, cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[Normalisation]:
    """Newest first."""
    return action.listing(
        job_status.page(action.store, Normalisation, cursor, limit, patient_ref=patient_ref, owner=action.only_owner)
    )


@router.get("/{normalisation_id}")
@access("requester", "normalisation.read", polled=True)
def get_normalisation(action: Acting, normalisation_id: str) -> Normalisation:
    """A scan that is refused gives a failed job, with the cause in `error`."""
    return job_status.get(action.store, Normalisation, normalisation_id)


@router.post("/{normalisation_id}/cancel")
@access("requester", "normalisation.cancel")
@refuses("already_ended")
def cancel_normalisation(action: Acting, normalisation_id: str) -> Normalisation:
    """Stops the work and deletes the upload."""
    return job_status.cancel(action, Normalisation, normalisation_id)


@router.delete("/{normalisation_id}", status_code=204)
@access("requester", "normalisation.delete")
@refuses("normalisation_in_use")
def delete_normalisation(action: Acting, normalisation_id: str) -> None:
    """For one that has ended and has no prediction. One that has goes with its last prediction."""
    normalising.delete(action, normalisation_id)


@router.get("/{normalisation_id}/lesion", **answers_with(NIFTI))
@access("requester", "normalisation.lesion")
@refuses("not_normalised")
def get_normalised_lesion(action: Acting, normalisation_id: str) -> Response:
    """A .nii.gz on the MNI152 1 mm grid."""
    lesion = normalising.reading(action.store, normalising.succeeded(action.store, normalisation_id)).lesion
    return download(grid.to_nifti(lesion.to_volume()), NIFTI, f"lesion-{normalisation_id}.nii.gz")


@router.get("/{normalisation_id}/scan", **answers_with(NIFTI))
@access("requester", "normalisation.scan")
@refuses("not_normalised")
def get_normalised_brain(action: Acting, normalisation_id: str) -> Response:
    """The patient's brain, without the face, as a .nii.gz on the same grid."""
    return download(normalising.brain(action.store, normalisation_id), NIFTI, f"brain-{normalisation_id}.nii.gz")


@router.get("/{normalisation_id}/picture", **answers_with("image/png"))
@access("requester", "normalisation.picture")
@refuses("not_normalised")
def get_normalisation_picture(action: Acting, normalisation_id: str, radiological: Radiological = False) -> Response:
    """The lesion on that brain, with the template's outline, to check them by."""
    picture = normalising.picture(action.store, normalisation_id, radiological)
    return download(picture, "image/png", f"normalisation-{normalisation_id}.png", inline=True)
