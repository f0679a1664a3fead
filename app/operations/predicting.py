"""Predicts for one patient, and files the result as a new visit or as the correction of one."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from app.cohorts.tables.cells import name_key
from app.errors import Conflict, InvalidInput, NotFound, Notice
from app.lesions import Lesion, Reading
from app.lesions.files import read_single
from app.operations import normalising
from app.operations.action import Action
from app.operations.predictor import Predictor, ScanFacts, Visit
from app.schemas.normalisations import Normalisation
from app.schemas.predictions import Prediction, PredictionFields
from app.store.records import jobs, patients, prediction_index, predictions, visits
from app.store.store import Store
from app.uploads.members import Upload

Covariates = Mapping[str, object]


def predict_one(action: Action, lesion: Upload | None, fields: PredictionFields) -> Prediction:
    """Predicts and stores one patient's AQ: from a mask in MNI space, a normalisation or an earlier prediction."""
    sources = {"lesion": lesion, "normalisation_id": fields.normalisation_id, "prediction_id": fields.prediction_id}
    if len(given := [f"`{name}`" for name, source in sources.items() if source]) > 1:
        raise InvalidInput("invalid_field", f"Both {given[0]} and {given[1]} are given. Give one of them.")
    if fields.replaces and not fields.normalisation_id:
        raise InvalidInput("invalid_field", "`replaces` needs the `normalisation_id` of the corrected outline.")
    action.require_own(fields.prediction_id or fields.replaces, fields.normalisation_id)
    covariates = json.loads(fields.covariates or "{}")
    if lesion:
        return _from_a_mask(action, lesion, fields, covariates)
    if fields.normalisation_id:
        return _from_a_normalisation(action, fields.normalisation_id, fields, covariates)
    if fields.prediction_id:
        return _from_a_prediction(action, fields.prediction_id, fields, covariates)
    remedy = "Give a mask, a `normalisation_id` or a `prediction_id`"
    raise InvalidInput("missing_field", f"The file field `lesion` is missing. {remedy}.")


def _from_a_mask(action: Action, mask: Upload, fields: PredictionFields, covariates: Covariates) -> Prediction:
    predictor = Predictor(action.store, fields.model_id, fields.level)
    reading = read_single(mask, action.store.limits)
    visit = Visit(patient_ref=fields.patient_ref, assessed_on=fields.assessed_on)
    prediction = predictor(reading, covariates, ScanFacts(fields.days_since_stroke), visit)
    with action.changing_patients(only_adding=True) as connection:
        visits.add(connection, prediction, reading.lesion, action.actor.id)
        action.created(connection, prediction.id)
    return prediction


def _from_a_normalisation(action: Action, job_id: str, fields: PredictionFields, covariates: Covariates) -> Prediction:
    predictor = Predictor(action.store, fields.model_id, fields.level)
    job = normalising.succeeded(action.store, job_id)
    action.touches(job.scan_id)
    reading = normalising.reading(action.store, job)
    scan = ScanFacts.of_normalisation(job).taken_on_day(fields.days_since_stroke)
    prediction = predictor(reading, covariates, scan, Visit(assessed_on=fields.assessed_on))
    if fields.replaces:
        return _with_corrected_outline(action, fields.replaces, fields.patient_ref, prediction, reading, scan)
    with action.changing_patients() as connection:
        # Read again, since the reference may have been corrected meanwhile.
        prediction.patient_ref = fields.patient_ref or jobs.get(connection, Normalisation, job.id).patient_ref
        source_id = jobs.source_of(connection, "normalisation", job.id)
        if fields.patient_ref and not prediction_index.visits_from(connection, source_id):
            jobs.refile(connection, source_id, patients.register(connection, fields.patient_ref))
        visits.add(connection, prediction, reading.lesion, action.actor.id, source_id)
        action.created(connection, prediction.id)
    return prediction


def _from_a_prediction(action: Action, earlier_id: str, fields: PredictionFields, covariates: Covariates) -> Prediction:
    with action.store.database.snapshot() as connection:
        earlier = predictions.get(connection, earlier_id)
        with_todays_outline = predictions.latest_of_visit(connection, earlier_id)
        reading = _stored_reading(connection, with_todays_outline)
    level = fields.level if "level" in fields.model_fields_set else earlier.interval.level
    predictor = Predictor(action.store, fields.model_id or earlier.model.id, level)
    required = {name_key(covariate.name) for covariate in predictor.model.covariates}
    still_needed = required - set(map(name_key, covariates))
    kept = {name: value for name, value in earlier.covariates.items() if name_key(name) in still_needed}
    scan = replace(ScanFacts.of_prediction(with_todays_outline), days_since_stroke=earlier.days_since_stroke)
    prediction = predictor(reading, kept | dict(covariates), scan.taken_on_day(fields.days_since_stroke), Visit())
    is_same_model = prediction.model.id == earlier.model.id

    with action.changing_patients() as connection:
        if is_same_model:
            _correct_reference(action, connection, earlier_id, fields.patient_ref)
        latest = predictions.latest_of_visit(connection, earlier_id)
        filing = prediction_index.filing_of(connection, earlier_id)
        prediction = _dated(prediction, fields.assessed_on, latest)
        if is_same_model and not starts_a_new_visit(latest, fields.assessed_on):
            prediction = visits.add_in_place_of(connection, latest, prediction, reading.lesion)
        else:
            prediction.patient_ref = fields.patient_ref or latest.patient_ref
            prediction.patient_ref_is_path = latest.patient_ref_is_path and not fields.patient_ref
            owner = filing.owner if is_same_model else action.actor.id
            visits.add(connection, prediction, reading.lesion, owner, filing.source_id)
        action.touches(prediction.replaces)
        action.created(connection, prediction.id)
    return prediction


def starts_a_new_visit(latest: Prediction, assessed_on: date | None) -> bool:
    is_another_day = assessed_on is not None and assessed_on != latest.assessed_on
    return is_another_day and latest.holds_findings


def _dated(prediction: Prediction, given: date | None, earlier: Prediction) -> Prediction:
    if given:
        return prediction.on_day(given)
    return prediction.model_copy(update=earlier.model_dump(include={"assessed_on", "assessed_on_given"}))


def _correct_reference(action: Action, connection: Connection, prediction_id: str, patient_ref: str | None) -> None:
    if patient_ref and patient_ref != predictions.latest_of_visit(connection, prediction_id).filed_under:
        action.touches(*visits.set_reference(connection, prediction_id, patient_ref))


def _stored_reading(connection: Connection, prediction: Prediction) -> Reading:
    doubts = [Notice(warning.code, warning.detail) for warning in prediction.warnings if warning.is_about_the_mask]
    return Reading(predictions.lesion(connection, prediction.id), doubts)


def _with_corrected_outline(
    action: Action, replaced_id: str, patient_ref: str | None, prediction: Prediction, reading: Reading, scan: ScanFacts
) -> Prediction:
    """Stores a prediction from a corrected outline in its visit's place, and predicts the other visits again."""
    with action.store.database.snapshot() as connection:
        corrected = predictions.latest_of_visit(connection, replaced_id)
        others = _other_visits(connection, corrected)
    again = _predict_again(action.store, others, reading, scan)
    with action.changing_patients() as connection:
        source_id = jobs.source_of(connection, "normalisation", str(scan.normalisation_id))
        if source_id != prediction_index.filing_of(connection, replaced_id).source_id:
            raise InvalidInput(
                "invalid_field", "The prediction in `replaces` was not made from this scan. Check it, or leave it out."
            )
        _correct_reference(action, connection, replaced_id, patient_ref)
        given_day = prediction.assessed_on if prediction.assessed_on_given else None
        return _store_corrections(action, connection, {corrected.id: prediction} | again, reading.lesion, given_day)


def correct_time_since_stroke(action: Action, prediction_id: str, days: float) -> Prediction:
    """Predicts every visit on this outline again, with the corrected time from the stroke to its scan."""
    with action.store.database.snapshot() as connection:
        corrected = predictions.latest_of_visit(connection, prediction_id)
        reading = _stored_reading(connection, corrected)
        others = _other_visits(connection, corrected)
    scan = ScanFacts.of_prediction(corrected).taken_on_day(days)
    predictor = Predictor(action.store, corrected.model.id, corrected.interval.level)
    again = {corrected.id: predictor(reading, corrected.covariates, scan, Visit())}
    again |= _predict_again(action.store, others, reading, scan)
    with action.changing_patients() as connection:
        return _store_corrections(action, connection, again, reading.lesion)


def _other_visits(connection: Connection, visit: Prediction) -> list[Prediction]:
    """The latest predictions of the other visits that have this one's outline."""
    filing = prediction_index.filing_of(connection, visit.id)
    found = predictions.several(connection, prediction_index.on_the_same_lesion(connection, filing, only_visits=True))
    return [other for other in found if other.id != visit.id and other.normalisation_id == visit.normalisation_id]


def _predict_again(store: Store, earlier: list[Prediction], reading: Reading, scan: ScanFacts) -> dict[str, Prediction]:
    """Predicts each visit with its own model and scores. One whose model has been deleted stays as it is."""
    again = {}
    for visit in earlier:
        try:
            predictor = Predictor(store, visit.model.id, visit.interval.level)
        except NotFound:
            continue
        again[visit.id] = predictor(reading, visit.covariates, scan, Visit())
    return again


def _store_corrections(
    action: Action, connection: Connection, again: dict[str, Prediction], lesion: Lesion, first_day: date | None = None
) -> Prediction:
    """Stores each prediction in the place of the one whose ID it stands under, and gives the first."""
    stored: list[Prediction] = []
    for replaced_id, prediction in again.items():
        replaced = predictions.get(connection, replaced_id)
        if replaced.replaced_by:
            raise Conflict("result_replaced", "Someone changed this patient meanwhile, so nothing was done. Try again.")
        dated = _dated(prediction, None if stored else first_day, replaced)
        stored.append(visits.add_in_place_of(connection, replaced, dated, lesion))
        action.touches(replaced_id, prediction.id)
    action.created(connection, stored[0].id)
    return stored[0]
