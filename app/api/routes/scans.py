"""The routes that propose a lesion on a scan."""

from dataclasses import replace
from functools import partial

from fastapi import Request, Response

from app.api.error_codes import refuses
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit, PatientRef
from app.http.downloads import NIFTI, answers_with, download
from app.http.forms import DRAWN, SCAN, Form, Received
from app.http.guard import access, guarded_router
from app.operations import job_status, scans
from app.schemas.access import PACS_ROLE
from app.schemas.common import Page
from app.schemas.scans import Scan, ScanFields, SeriesChoice

router = guarded_router("/v1/scans", "Scans")
_TO_CORRECT = replace(
    DRAWN, description="An outline to correct in the web app, in place of a proposal.", required=False
)
_FORM = Form(ScanFields, scan=SCAN, lesion=_TO_CORRECT)


@router.post("", status_code=202, openapi_extra=_FORM.openapi)
@access("requester", "scan.create")
@refuses("queue_full", "scan_not_found", "pacs_not_configured")
async def start_scan(action: Acting, request: Request, response: Response, key: IdempotencyKey = None) -> Scan:
    """Queues removing a scan's face and proposing its lesion. Follow it at `Location`.

    Nothing is predicted from a proposal until a mask is sent to /v1/normalisations with this `scan_id`.
    """

    def submit(received: Received[ScanFields]) -> Scan:
        if received.fields.study_uid:
            request.state.caller.require(PACS_ROLE)
        uploads, lesion = received.files.get("scan", []), received.optional("lesion")
        return scans.submit_scan(action, received.folder, uploads, lesion, received.fields)

    job = await _FORM.create(request, key, submit, partial(job_status.get, action.store, Scan))
    response.headers["Location"] = f"/v1/scans/{job.id}"
    return job


@router.get("")
@access("requester", "scan.list")
def list_scans(
    action: Acting, patient_ref: PatientRef = None, cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[Scan]:
    """Newest first."""
    return action.listing(
        job_status.page(action.store, Scan, cursor, limit, patient_ref=patient_ref, owner=action.only_owner)
    )


@router.get("/{scan_id}")
@access("requester", "scan.read", polled=True)
def get_scan(action: Acting, scan_id: str) -> Scan:
    """A scan that is refused gives a failed job, with the cause in `error`."""
    return job_status.get(action.store, Scan, scan_id)


@router.put("/{scan_id}/series", status_code=202)
@access("requester", "scan.pick")
@refuses("scan_not_ready")
def pick_series(action: Acting, scan_id: str, choice: SeriesChoice) -> Scan:
    """Queues the same job again, for another of its `series`."""
    return scans.pick_series(action, scan_id, choice.place)


@router.post("/{scan_id}/cancel")
@access("requester", "scan.cancel")
@refuses("already_ended")
def cancel_scan(action: Acting, scan_id: str) -> Scan:
    """Stops the work and deletes the upload."""
    return job_status.cancel(action, Scan, scan_id)


@router.delete("/{scan_id}", status_code=204)
@access("requester", "scan.delete")
@refuses("scan_in_use")
def delete_scan(action: Acting, scan_id: str) -> None:
    """For one that has ended. Otherwise it expires by itself. Normalisations that were made from it stay."""
    scans.delete(action, scan_id)


@router.get("/{scan_id}/image", **answers_with(NIFTI))
@access("requester", "scan.image")
@refuses("scan_not_ready")
def get_scan_image(action: Acting, scan_id: str) -> Response:
    """The head without its face, as an 8-bit .nii.gz on the scan's own grid."""
    return download(scans.image(action.store, scan_id), NIFTI, f"scan-{scan_id}.nii.gz")


@router.get("/{scan_id}/proposal", **answers_with(NIFTI))
@access("requester", "scan.proposal")
@refuses("scan_not_ready", "no_proposal")
def get_proposal(action: Acting, scan_id: str) -> Response:
    """The proposed mask, as a .nii.gz on the same grid."""
    return download(scans.proposal(action.store, scan_id), NIFTI, f"proposal-{scan_id}.nii.gz")


@router.get("/{scan_id}/picture", **answers_with("image/png"))
@access("requester", "scan.picture")
@refuses("scan_not_ready")
def get_scan_picture(action: Acting, scan_id: str) -> Response:
    """Slices through the proposal, on that head."""
    return download(scans.picture(action.store, scan_id), "image/png", f"scan-{scan_id}.png", inline=True)
