"""The cohort of this installation's own patients who have a measured AQ."""

from collections.abc import Callable, Mapping

from sqlalchemy import Connection

from app.cohorts.cohort import ExcludedItem
from app.cohorts.plan import Choices, Plan
from app.cohorts.recorded import RecordedPatient, plan_recorded
from app.lesions import Reading
from app.lesions.files import MaskFile
from app.schemas.predictions import Prediction
from app.store.records import model_use, predictions
from app.store.store import Store


def plan(store: Store, choices: Choices) -> Plan:
    """Plans the cohort without reading a lesion, which is quick enough to precede the 202."""
    with store.database.snapshot() as connection:
        return _plan(connection, choices)


def read(
    store: Store, choices: Choices, on_progress: Callable[[float], None]
) -> tuple[Plan, Mapping[MaskFile, Reading]]:
    readings = {}
    with store.database.snapshot() as connection:
        planned = _plan(connection, choices)
        for match in planned.matches:
            readings[match.mask] = Reading(predictions.lesion(connection, match.id), [])
            on_progress(len(readings) / len(planned.matches))
    return planned, readings


def _plan(connection: Connection, choices: Choices) -> Plan:
    visits = predictions.several(connection, model_use.recorded(connection))
    patients = [RecordedPatient(each.id, each.outcome.aq, _covariates(each)) for each in visits if each.outcome]
    planned = plan_recorded(patients, choices)
    for doubted in predictions.several(connection, model_use.measured_but_in_doubt(connection)):
        reasons = dict.fromkeys(warning.meaning for warning in doubted.doubts_about_the_patient)
        planned.excluded.append(ExcludedItem(doubted.id, f"in doubt: {'; '.join(reasons)}"))
    if not planned.faults:
        planned.check_sufficient()
    return planned


def _covariates(visit: Prediction) -> Mapping[str, float | str]:
    """Bedside scores count only where they are of the time of the test."""
    return visit.covariates if visit.scores_match_the_test else visit.required_covariates
