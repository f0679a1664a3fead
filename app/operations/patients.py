"""Patients: listing them, and reading, exporting or erasing all that is stored under one reference."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import Connection

from app.errors import Unavailable
from app.lesions import grid
from app.operations.action import Action
from app.schemas.common import Page
from app.schemas.normalisations import Normalisation
from app.schemas.patients import Patient, PatientSummary
from app.schemas.predictions import Prediction
from app.schemas.scans import Scan
from app.store.files import folders
from app.store.records import (
    jobs,
    normalisations,
    paging,
    patient_list,
    patients,
    prediction_index,
    predictions,
    receipts,
    scans,
)
from app.store.records.patient_list import Order, Query
from app.store.store import Store

__all__ = ["Order", "Query"]

_PATIENCE_SECONDS = 5


def page(action: Action, cursor: str | None, limit: int, patient_ref: str | None) -> Page[PatientSummary]:
    with action.store.database.read() as connection:
        return action.listing(patients.page(connection, cursor, limit, patient_ref))


@dataclass(frozen=True)
class Row:
    """One row of the list of patients."""

    latest: Prediction
    patient_id: str | None  # None for a result without a reference
    n_visits: int
    measured_aq: float | None  # the latest, of whichever visit


@dataclass(frozen=True)
class Listing:
    rows: list[Row]
    has_more: bool
    without_results: list[PatientSummary]


def listing(action: Action, wanted: Query, page_number: int, rows_on_a_page: int) -> Listing:
    with action.store.database.snapshot() as connection:
        offset = (page_number - 1) * rows_on_a_page
        entries = patient_list.page(connection, wanted, action.only_owner, offset, rows_on_a_page + 1)
        shown = entries[:rows_on_a_page]
        latest = predictions.several(connection, [entry.prediction_id for entry in shown])
        waiting = patients.without_results(connection, action.only_owner) if page_number == 1 else []
    waiting = [patient for patient in waiting if wanted.search.casefold() in patient.patient_ref.casefold()]
    action.touches(*(entry.prediction_id for entry in shown), *(patient.id for patient in waiting))
    rows = [
        Row(prediction, entry.patient_id, entry.n_visits, entry.measured_aq)
        for prediction, entry in zip(latest, shown, strict=True)
    ]
    return Listing(rows, len(entries) > rows_on_a_page, waiting)


def get(action: Action, patient_id: str) -> Patient:
    with action.store.database.snapshot() as connection:
        return _patient(action, connection, patient_id)


def _patient(action: Action, connection: Connection, patient_id: str) -> Patient:
    """A patient as the caller may see them. To a requester who made nothing for them, they don't exist."""
    summary, owner = patients.get(connection, patient_id), action.only_owner
    visit_ids = prediction_index.of_patient(connection, patient_id, only_visits=True, owner=owner)
    job_ids = _own_jobs(connection, patient_id)
    patient = Patient(
        **dict(summary),
        visits=predictions.several(connection, visit_ids),
        scans=jobs.several(connection, Scan, job_ids, owner),
        normalisations=jobs.several(connection, Normalisation, job_ids, owner),
    )
    shown = [visit.id for visit in patient.visits] + [job.id for job in (*patient.scans, *patient.normalisations)]
    if not shown:
        raise paging.not_found("patient", patient_id)
    action.touches(*shown)
    return patient


def _own_jobs(connection: Connection, patient_id: str) -> list[str]:
    """A patient's scans and normalisations, but for those whose results all belong to somebody else."""
    return sorted(set(jobs.of_patient(connection, patient_id)) - set(jobs.of_others_only(connection, patient_id)))


@dataclass(frozen=True)
class Place:
    """Where one result stands in its patient's record."""

    patient_id: str | None
    visits_on_the_lesion: list[Prediction]  # oldest first, with this result's own
    normalisation: Normalisation | None
    kept_scan_id: str | None  # of the scan that it was outlined on, until that expires


def place_of(action: Action, prediction: Prediction) -> Place:
    with action.store.database.snapshot() as connection:
        filing = prediction_index.filing_of(connection, prediction.id)
        visit_ids = prediction_index.on_the_same_lesion(connection, filing, only_visits=True, owner=action.only_owner)
        job_id = prediction.normalisation_id
        kept = jobs.several(connection, Scan, [filing.source_id], action.only_owner) if job_id else []
        return Place(
            patient_id=filing.patient_id,
            visits_on_the_lesion=predictions.several(connection, visit_ids),
            normalisation=jobs.get(connection, Normalisation, job_id) if job_id else None,
            kept_scan_id=kept[0].id if kept else None,
        )


def export(action: Action, patient_id: str) -> bytes:
    """All that is stored of a patient, as a zip. Its files are named by our IDs, and never by the reference."""
    packed = io.BytesIO()
    with action.store.database.snapshot() as connection, zipfile.ZipFile(packed, "w") as archive:
        patient = _patient(action, connection, patient_id)
        archive.writestr("patient.json", patient.model_dump_json(indent=1))
        for name, content in _files(action, connection, patient):
            archive.writestr(name, content)
    return packed.getvalue()


def _files(action: Action, connection: Connection, patient: Patient) -> Iterator[tuple[str, str | bytes]]:
    for prediction in predictions.several(connection, prediction_index.of_patient(connection, patient.id)):
        action.touches(prediction.id)
        lesion = predictions.lesion(connection, prediction.id)
        yield f"predictions/{prediction.id}/prediction.json", prediction.model_dump_json(indent=1)
        yield f"predictions/{prediction.id}/lesion.nii.gz", grid.to_nifti(lesion.to_volume())
    for job in patient.normalisations:
        if job.status == "succeeded":
            lesion = normalisations.lesion(connection, job.id)
            yield f"normalisations/{job.id}/lesion.nii.gz", grid.to_nifti(lesion.to_volume())
            yield f"normalisations/{job.id}/brain.nii.gz", normalisations.brain(connection, job.id)
    for folder, found in (("normalisations", patient.normalisations), ("scans", patient.scans)):
        for job_id in (each.id for each in found):
            for name in scans.names_of_files(connection, job_id):
                suffix = "" if name == scans.DRAFT else ".nii.gz"
                yield f"{folder}/{job_id}/{name}{suffix}", scans.file(connection, job_id, name)


def erase(action: Action, patient_id: str) -> None:
    """Erases all that is stored under a patient's reference, and stops any job that is at work on it."""
    store = action.store

    def remove() -> list[str]:
        with action.changing_patients() as connection:
            patient = patients.get(connection, patient_id)
            prediction_ids = prediction_index.of_patient(connection, patient_id)
            job_ids = _own_jobs(connection, patient_id)
            action.touches(*prediction_ids, *job_ids)
            predictions.remove_all(connection, prediction_ids)
            # A caller may have filed another patient's result on one of these normalisations, and that result needs it.
            jobs.remove(connection, set(job_ids) - set(normalisations.with_a_prediction(connection, job_ids)))
            jobs.detach(connection, patient_id)
            patients.forget_if_empty(connection, [patient_id])
            receipts.erase_patient(connection, patient.patient_ref, prediction_ids)
        return job_ids

    for job_id in store.deleting(remove):
        folders.remove(store.folders.uploads / job_id)
    _wipe_traces(store)


def _wipe_traces(store: Store) -> None:
    with suppress(Unavailable):  # it is erased all the same, and housekeeping tries again
        store.database.erase_deleted(_PATIENCE_SECONDS)
