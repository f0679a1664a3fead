"""Finds how a model has fared on this site's patients. Every result page asks, so it reads only a few rows."""

from sqlalchemy import Connection

from app.clinical.monitoring import RECENT
from app.clinical.site_check import SiteCheck, most_telling
from app.schemas.jobs import Evaluation
from app.schemas.models import Model
from app.store.records import jobs, model_use

_LATEST_EVALUATIONS = 5


def of_model(connection: Connection, model: Model) -> SiteCheck | None:
    """From its latest measured visits, or its latest evaluation. None if it was never checked here."""
    in_use = SiteCheck.in_use(model_use.measured_visits(connection, model.id, RECENT).from_sound_lesions())
    evaluations = jobs.page(connection, Evaluation, None, _LATEST_EVALUATIONS, model_id=model.id, status="succeeded")
    evaluated = next(filter(None, map(SiteCheck.of_evaluation, evaluations.items)), None)
    return most_telling(in_use, evaluated)
