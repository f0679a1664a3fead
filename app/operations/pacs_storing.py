"""Storing a result in the study that its scan came from. Its libraries are slow to import."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import pydicom

from app.errors import Conflict, NotFound
from app.operations import job_status, results
from app.operations.action import Action
from app.operations.pacs import connect
from app.pacs import instances, studies
from app.pacs.dicomweb import DicomWeb, series_path
from app.pacs.headers import source_images
from app.pacs.replies import PacsRefused, first_value
from app.reports.atlas import Atlas
from app.reports.case import Case
from app.reports.chart_page import chart_page
from app.scans.identity import Person, require_one_in_study
from app.scans.volume import Volume
from app.schemas.normalisations import Normalisation
from app.schemas.pacs import StoredInPacs
from app.store.records import scans
from app.store.store import Store

_SOP_INSTANCE_UID = "00080018"


def store_result(action: Action, prediction_id: str, atlases: Sequence[Atlas], zone: tzinfo) -> StoredInPacs:
    """Stores the PDF and then the outline, unless they are there already. The PDF stays if the outline is refused."""
    store = action.store
    with connect(store) as pacs:
        case = results.case(store, prediction_id, atlases)
        job, study_uid, series_uid = _source_of(store, case)
        action.resource = f"{prediction_id} {study_uid}"
        report, outline = instances.Uids.of(case.prediction.id), instances.Uids.of(job.id)
        missing = [uids for uids in (report, outline) if not _is_stored(pacs, study_uid, uids)]
        sources = _headers_of_the_same_patient(store, pacs, job, study_uid, series_uid) if missing else []
        if report in missing:
            pacs.store(study_uid, [_report(store, case, sources[0], report, zone)])
        problem = _store_outline(store, pacs, job, sources, outline) if outline in missing else None
    return StoredInPacs(
        study_uid=study_uid,
        report_uid=report.instance,
        outline_uid=None if problem else outline.instance,
        outline_problem=problem,
        already_stored=not missing,
    )


def _source_of(store: Store, case: Case) -> tuple[Normalisation, str, str]:
    """The normalisation behind a result, with the UIDs of its study and its series."""
    prediction = case.prediction
    if prediction.model.synthetic:
        raise Conflict("synthetic_model", "A synthetic model's result never goes to the PACS. Use a real model.")
    job = job_status.get(store, Normalisation, prediction.normalisation_id) if prediction.normalisation_id else None
    if not (job and job.study_uid and job.series_uid):
        raise Conflict("not_from_pacs", "This scan did not come from the PACS. Find its study there, and start anew.")
    return job, job.study_uid, job.series_uid


def _is_stored(pacs: DicomWeb, study_uid: str, uids: instances.Uids) -> bool:
    listed = pacs.records(f"{series_path(study_uid, uids.series)}/instances")
    return uids.instance in [first_value(record, _SOP_INSTANCE_UID) for record in listed]


def _headers_of_the_same_patient(
    store: Store, pacs: DicomWeb, job: Normalisation, study_uid: str, series_uid: str
) -> list[pydicom.Dataset]:
    """The series' headers. It raises unless they, the study and the scan that was fetched are all of one person."""
    if not (records := pacs.records(f"{series_path(study_uid, series_uid)}/metadata")):
        raise NotFound("study_not_found", "The PACS no longer has the series that the outline was drawn on.")
    with store.database.read() as connection:
        when_fetched = Person(scans.own_patient_id(connection, job.id) or "")
    require_one_in_study({when_fetched, studies.patient_of(pacs, study_uid), *map(studies.person_in, records)})
    return source_images(records)


def _report(store: Store, case: Case, source: pydicom.Dataset, uids: instances.Uids, zone: tzinfo) -> bytes:
    prediction = case.prediction
    # A reference that was typed wrongly must not stand on a page in this patient's record.
    filed = prediction.model_copy(update={"patient_ref": str(source.PatientID) or None})
    pdf = chart_page(replace(case, prediction=filed), zone, store.settings.hospital_name)
    basis = "lesion and scores" if prediction.lesion_only else "the lesion"
    return instances.report(pdf, source, uids, prediction.created_at.astimezone(zone), basis)


def _store_outline(
    store: Store, pacs: DicomWeb, job: Normalisation, sources: list[pydicom.Dataset], uids: instances.Uids
) -> str | None:
    """Says why, if it can't be done."""
    with store.database.read() as connection:
        mask = Volume.from_nifti(scans.file(connection, job.id, scans.MASK))
    try:
        pacs.store(str(job.study_uid), [instances.segmentation(mask, sources, uids, job.outline != "drawn")])
    except instances.NoSegmentation as cause:
        return f"The outline was not stored, since {cause}."
    except PacsRefused as refusal:
        return f"The outline was not stored. {refusal.detail}"
    return None
