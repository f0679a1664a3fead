"""Files predictions as patients' visits, and corrects those. Whoever calls a function here holds `patients.lock`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from app.lesions import Lesion
from app.schemas.predictions import EarlierOutcome, Outcome, OutcomeRequest, Prediction
from app.store.records import identity, jobs, patients, prediction_index, predictions
from app.store.records.prediction_index import Filing


def add(
    connection: Connection, prediction: Prediction, lesion: Lesion, owner: str | None, source_id: str | None = None
) -> None:
    """Stores the first prediction of a visit. Without a `source_id`, its lesion is a new one."""
    patient_id = patients.register(connection, prediction.filed_under)
    filing = Filing(visit_id=prediction.id, source_id=source_id or prediction.id, patient_id=patient_id, owner=owner)
    predictions.add(connection, prediction, lesion, filing)


def add_in_place_of(connection: Connection, latest: Prediction, prediction: Prediction, lesion: Lesion) -> Prediction:
    """Stores a correction of a visit's latest prediction. It takes over the reference and the measured AQ."""
    taken_over = ("patient_ref", "patient_ref_is_path", "outcome", "earlier_outcomes")
    correction = prediction.model_copy(update={name: getattr(latest, name) for name in taken_over})
    correction.replaces = latest.id
    filing = prediction_index.filing_of(connection, latest.id)
    predictions.add(connection, correction, lesion, filing)
    predictions.index_again(connection, latest.model_copy(update={"replaced_by": correction.id}), filing)
    return correction


def set_reference(connection: Connection, prediction_id: str, patient_ref: str | None) -> list[str]:
    """Corrects whose lesion it is, in every visit on it and in its scan's jobs. Gives the IDs of all that changed."""
    filing = prediction_index.filing_of(connection, prediction_id)
    changed = prediction_index.on_the_same_lesion(connection, filing)
    patient_id = patients.register(connection, patient_ref)
    for prediction in predictions.several(connection, changed):
        corrected = prediction.model_copy(update={"patient_ref": patient_ref, "patient_ref_is_path": False})
        own_filing = prediction_index.filing_of(connection, prediction.id)
        predictions.rewrite(connection, corrected, replace(own_filing, patient_id=patient_id))
    job_ids = jobs.refile(connection, filing.source_id, patient_id)
    patients.forget_if_empty(connection, [filing.patient_id])
    return [*changed, *job_ids]


def set_day(connection: Connection, prediction_id: str, day: date) -> Sequence[str]:
    """Corrects the day of a prediction's visit, and gives the IDs of its chain."""
    chain = predictions.chain(connection, prediction_id)
    filing = prediction_index.filing_of(connection, prediction_id)
    for prediction in predictions.several(connection, chain):
        predictions.rewrite(connection, prediction.on_day(day), filing)
    return chain


def set_outcome(connection: Connection, prediction_id: str, new: OutcomeRequest | None) -> Sequence[str]:
    """Sets the measured AQ of a prediction's visit, and gives the IDs of its chain.

    None withdraws it. The value before is kept, and saying the same again changes nothing.
    """
    now = identity.now()
    outcome = Outcome(aq=new.aq, measured_on=new.measured_on, recorded_at=now) if new else None
    chain = predictions.chain(connection, prediction_id)
    filing = prediction_index.filing_of(connection, prediction_id)
    for prediction in predictions.several(connection, chain):
        old = prediction.outcome
        if (old and (old.aq, old.measured_on)) == (new and (new.aq, new.measured_on)):
            continue
        ended = [EarlierOutcome(**dict(old), ended_at=now, withdrawn=not new)] if old else []
        changes = {"outcome": outcome, "earlier_outcomes": prediction.earlier_outcomes + ended}
        predictions.rewrite(connection, prediction.model_copy(update=changes), filing)
    return chain
