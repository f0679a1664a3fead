"""Stored predictions: looking them up, correcting them, adding the measured score, and deleting them."""

from collections.abc import Sequence
from contextlib import suppress

from app.errors import Conflict, NotFound, Unavailable
from app.lesions import Lesion
from app.operations import site_checks
from app.operations.action import Action
from app.reports.atlas import Atlas
from app.reports.case import Case
from app.schemas.common import Page
from app.schemas.predictions import Explanation, OutcomeRequest, Prediction, ReferenceRequest, RegionHit
from app.store.files import folders
from app.store.records import jobs, models, normalisations, prediction_index, predictions, visits
from app.store.store import Store


def get(store: Store, prediction_id: str) -> Prediction:
    with store.database.read() as connection:
        return predictions.get(connection, prediction_id)


def page(
    action: Action, cursor: str | None, limit: int, patient_ref: str | None, model_id: str | None
) -> Page[Prediction]:
    with action.store.database.read() as connection:
        return action.listing(predictions.page(connection, cursor, limit, patient_ref, model_id, action.only_owner))


def lesion(store: Store, prediction_id: str) -> Lesion:
    with store.database.read() as connection:
        return predictions.lesion(connection, prediction_id)


def case(store: Store, prediction_id: str, atlases: Sequence[Atlas] = ()) -> Case:
    with store.database.read() as connection:
        prediction, voxels = predictions.get(connection, prediction_id), predictions.lesion(connection, prediction_id)
        record = models.get(connection, prediction.model.id, even_if_deleted=True)
        brain = prediction.normalisation_id and normalisations.brain(connection, prediction.normalisation_id)
        latest_id = predictions.chain(connection, prediction.id)[-1] if prediction.replaced_by else prediction.id
        site_check = site_checks.of_model(connection, record)
    fitted = None
    with suppress(Unavailable):  # a prediction outlives its model's files
        fitted = store.shelf.model(record.id)
    return Case(prediction, voxels, record, fitted, atlases, brain or None, latest_id, site_check)


def explanation(store: Store, prediction_id: str) -> Explanation:
    found = case(store, prediction_id)
    if found.explanation is None:
        raise NotFound("model_not_found", "This can't be explained, because its model is deleted or damaged.")
    return Explanation(**vars(found.explanation), aq=found.prediction.aq, location_helps=found.location_helps)


def regions(store: Store, prediction_id: str, atlases: Sequence[Atlas]) -> Page[RegionHit]:
    voxels = lesion(store, prediction_id).voxels
    hits = [
        RegionHit(atlas=atlas.name, name=region.name, volume_ml=round(region.total, 3), share=round(region.share, 3))
        for atlas in atlases
        for region in atlas.regions(voxels)
    ]
    return Page(items=hits, next=None)


def set_outcome(action: Action, prediction_id: str, outcome: OutcomeRequest | None) -> Prediction:
    """Records the AQ that was measured at this prediction's visit. None withdraws it."""
    with action.changing_patients() as connection:
        action.touches(*visits.set_outcome(connection, prediction_id, outcome))
        return predictions.get(connection, prediction_id)


def correct(action: Action, prediction_id: str, wanted: ReferenceRequest) -> Prediction:
    """Corrects whose prediction it is, the day of its visit, or both."""
    with action.changing_patients() as connection:
        if "patient_ref" in wanted.model_fields_set:
            action.touches(*visits.set_reference(connection, prediction_id, wanted.patient_ref))
        if wanted.assessed_on:
            action.touches(*visits.set_day(connection, prediction_id, wanted.assessed_on))
        return predictions.get(connection, prediction_id)


def delete(action: Action, prediction_id: str) -> None:
    def remove() -> None:
        with action.changing_patients() as connection:
            action.touches(*predictions.remove(connection, prediction_id))

    action.store.deleting(remove)


def delete_visit(action: Action, latest_id: str) -> None:
    """Deletes a whole visit, and its scan if no other visit needs that. It must not have been changed meanwhile."""

    def remove() -> Sequence[str]:
        with action.changing_patients() as connection:
            if predictions.get(connection, latest_id).replaced_by:
                raise Conflict(
                    "result_replaced",
                    "Someone corrected this result after the page was loaded, so nothing was deleted. Reload the "
                    "page, and delete the latest result.",
                )
            source_id = prediction_index.filing_of(connection, latest_id).source_id
            action.touches(*predictions.remove(connection, latest_id))
            is_needed = prediction_index.visits_from(connection, source_id)
            job_ids = [] if is_needed else jobs.of_source(connection, source_id)
            action.touches(*job_ids)
            jobs.remove(connection, job_ids)
        return job_ids

    for job_id in action.store.deleting(remove):
        folders.remove(action.store.folders.uploads / job_id)
