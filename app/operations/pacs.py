"""Searching the PACS, and storing a result in the study that its scan came from."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING

from app.errors import Conflict, InvalidInput, NotFound
from app.operations import job_status, results
from app.operations.action import Action
from app.reports.atlas import Atlas
from app.schemas.common import Page
from app.schemas.normalisations import Normalisation
from app.schemas.pacs import StoredInPacs, Study
from app.store.records import scans
from app.store.store import Store

if TYPE_CHECKING:
    from app.pacs.dicomweb import DicomWeb

_SOP_INSTANCE_UID = "00080018"


def require_pacs(store: Store) -> None:
    if not store.settings.dicomweb_url:
        raise NotFound("pacs_not_configured", "No PACS is connected. Upload the scan, or have AQ_DICOMWEB_URL set.")


def connect(store: Store) -> "DicomWeb":
    from app.pacs.dicomweb import DicomWeb  # httpx is slow to import

    require_pacs(store)
    return DicomWeb(store.settings)


def search(action: Action, patient_id: str | None, accession: str | None) -> Page[Study]:
    """Searches the PACS. The audit record gets the UIDs of the studies shown, and not what was searched for."""
    from app.pacs import studies

    given = {studies.PATIENT_ID: patient_id, studies.ACCESSION: accession}
    with connect(action.store) as pacs:
        if not (wanted := {tag: value.strip() for tag, value in given.items() if value and value.strip()}):
            raise InvalidInput("invalid_field", "A search needs a whole `patient_id` or `accession`. Give one.")
        found = studies.find(pacs, wanted)
    action.resource = " ".join(study.study_uid for study in found) or None
    return Page(items=found, next=None)


def store_result(action: Action, prediction_id: str, atlases: Sequence[Atlas], zone: tzinfo) -> StoredInPacs:
    """Stores the PDF and the outline, unless they are there already."""
    from app.pacs import instances
    from app.pacs.dicomweb import first_value, series_path
    from app.reports.chart_page import chart_page
    from app.scans.volume import Volume

    store = action.store
    with connect(store) as pacs:
        case = results.case(store, prediction_id, atlases)
        prediction = case.prediction
        if prediction.model.synthetic:
            raise Conflict("synthetic_model", "A synthetic model's result never goes to the PACS. Use a real model.")
        job = prediction.normalisation_id and job_status.get(store, Normalisation, prediction.normalisation_id)
        if not (job and job.study_uid and job.series_uid):
            raise Conflict(
                "not_from_pacs", "This scan did not come from the PACS. Find its study there, and start anew."
            )
        study_uid, report, outline = job.study_uid, instances.Uids.of(prediction.id), instances.Uids.of(job.id)

        def is_missing(uids: instances.Uids) -> bool:
            listed = pacs.records(f"{series_path(study_uid, uids.series)}/instances")
            return uids.instance not in [first_value(record, _SOP_INSTANCE_UID) for record in listed]

        files = []
        if missing := [uids for uids in (report, outline) if is_missing(uids)]:
            if not (
                sources := instances.source_images(pacs.records(f"{series_path(study_uid, job.series_uid)}/metadata"))
            ):
                raise NotFound("study_not_found", "The PACS no longer has the series that the outline was drawn on.")
            if report in missing:
                # A reference that was typed wrongly must not stand on a page in this patient's record.
                filed = prediction.model_copy(update={"patient_ref": str(sources[0].PatientID) or None})
                pdf = chart_page(replace(case, prediction=filed), zone, store.settings.hospital_name)
                files.append(instances.report(pdf, sources[0], report))
            if outline in missing:
                with store.database.read() as connection:
                    mask = Volume.from_nifti(scans.file(connection, job.id, scans.MASK))
                files.append(instances.segmentation(mask, sources, outline, job.outline != "drawn"))
            pacs.store(study_uid, files)
    action.resource = f"{prediction.id} {study_uid}"
    return StoredInPacs(
        study_uid=study_uid, report_uid=report.instance, outline_uid=outline.instance, already_stored=not files
    )
