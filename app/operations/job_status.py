"""Following and cancelling jobs."""

from app.operations.action import Action
from app.schemas.common import Page
from app.schemas.jobs import Evaluation
from app.store.files import folders
from app.store.records import jobs
from app.store.records.paging import not_found
from app.store.store import Store


def get(store: Store, view: type[jobs.View], job_id: str) -> jobs.View:
    with store.database.read() as connection:
        return jobs.get(connection, view, job_id)


def evaluation(store: Store, model_id: str, evaluation_id: str) -> Evaluation:
    if (found := get(store, Evaluation, evaluation_id)).model_id != model_id:
        raise not_found("evaluation", evaluation_id)
    return found


def page(store: Store, view: type[jobs.View], cursor: str | None, limit: int, **equal: str | None) -> Page[jobs.View]:
    with store.database.read() as connection:
        return jobs.page(connection, view, cursor, limit, **equal)


def cancel(action: Action, view: type[jobs.View], job_id: str) -> jobs.View:
    with action.changing() as connection:
        job = jobs.cancel(connection, view, job_id)
    folders.remove(action.store.folders.uploads / job.id)
    return job
