"""The routes that list, read, export and erase patients."""

from fastapi import Response

from app.http.dependencies import PAGE_SIZE, Acting, Cursor, Limit, PatientRef
from app.http.downloads import answers_with, download
from app.http.guard import access, guarded_router
from app.operations import patients
from app.schemas.common import Page
from app.schemas.patients import Patient, PatientSummary

router = guarded_router("/v1/patients", "Patients")


@router.get("")
@access("clinician", "patient.list")
def list_patients(
    action: Acting, patient_ref: PatientRef = None, cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[PatientSummary]:
    """Each reference under which anything is stored, newest first. A batch's path is no reference."""
    return patients.page(action, cursor, limit, patient_ref)


@router.get("/{patient_id}")
@access("clinician", "patient.read")
def get_patient(action: Acting, patient_id: str) -> Patient:
    return patients.get(action, patient_id)


@router.delete("/{patient_id}", status_code=204)
@access("clinician", "patient.erase")
def erase_patient(action: Acting, patient_id: str) -> None:
    """Erases every prediction, lesion, scan and drawing under that reference, and stops its running jobs."""
    patients.erase(action, patient_id)


@router.get("/{patient_id}/export", **answers_with("application/zip"))
@access("clinician", "patient.export")
def export_patient(action: Acting, patient_id: str) -> Response:
    """All that is stored under that reference, as a zip: the records as JSON, and the masks and images as .nii.gz."""
    return download(patients.export(action, patient_id), "application/zip", f"patient-{patient_id}.zip")
