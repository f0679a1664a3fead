"""The routes that read, activate, relabel, move and delete models."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from app.api.error_codes import refuses
from app.errors import NotFound
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit
from app.http.downloads import NIFTI, answers_with, download
from app.http.forms import Form
from app.http.guard import access, guarded_router
from app.http.multipart import FileField
from app.http.services import services_of
from app.lesions import grid
from app.operations import models
from app.reports.maps import model_map
from app.schemas.common import Incoming, Page
from app.schemas.models import MapName, Model, ModelLabel, Monitoring

router = guarded_router("/v1/models", "Models")
_IMPORT = Form(Incoming, model=FileField("A file from an export.", "max_mask_bytes"))


@router.get("")
@access("clinician", "model.list")
def list_models(action: Acting, cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[Model]:
    """Newest first."""
    return models.page(action.store, cursor, limit)


@router.post("/import", status_code=201, openapi_extra=_IMPORT.openapi)
@access("admin", "model.import")
@refuses("invalid_model_file", "newer_format", "model_not_found")
async def import_model(action: Acting, request: Request, response: Response, key: IdempotencyKey = None) -> Model:
    """Checks the file and stores the model under a new ID. It is not activated."""
    model = await _IMPORT.create(
        request,
        key,
        lambda received: models.import_file(action, received.one("model").path),
        partial(models.get, action.store),
    )
    response.headers["Location"] = f"/v1/models/{model.id}"
    return model


@router.get("/active")
@access("requester", "model.read")
@refuses("no_active_model")
def get_active_model(action: Acting) -> Model:
    """The one that predictions use unless they name another. Its `inputs` are the covariates to ask for."""
    model = models.require_active(action.store)
    return models.without_table_warnings(model) if action.only_owner else model


@router.get("/{model_id}")
@access("clinician", "model.read")
def get_model(action: Acting, model_id: str) -> Model:
    return models.get(action.store, model_id)


@router.patch("/{model_id}")
@access("researcher", "model.relabel")
def relabel_model(action: Acting, model_id: str, label: ModelLabel) -> Model:
    """Changes its name, description, stages or inputs' labels. Stored predictions keep the name that they had."""
    return models.relabel(action, model_id, label)


@router.post("/{model_id}/activate")
@access("admin", "model.activate")
@refuses("model_damaged")
def activate_model(action: Acting, model_id: str) -> Model:
    """Makes it the model of predictions that name none. Its files are verified first."""
    return models.activate(action, model_id)


@router.delete("/{model_id}", status_code=204)
@access("admin", "model.delete")
@refuses("model_is_active")
def delete_model(action: Acting, model_id: str) -> None:
    """Its predictions and their reports stay readable. The active model can't be deleted."""
    models.delete(action, model_id)


@router.get("/{model_id}/report", **answers_with("text/html"))
@access("clinician", "model.report")
@refuses("model_damaged")
def get_model_report(action: Acting, request: Request, model_id: str) -> Response:
    """One self-contained HTML file."""
    page, policy = models.report(action.store, model_id, services_of(request).atlases()).standalone()
    response = download(page, "text/html", f"model-{model_id}.html", inline=True)
    response.headers["Content-Security-Policy"] = policy
    return response


@router.get("/{model_id}/out-of-fold", **answers_with("text/csv"))
@access("clinician", "model.out_of_fold")
@refuses("model_damaged")
def get_out_of_fold_predictions(action: Acting, model_id: str) -> Response:
    """Each training patient's prediction from the nested validation. An imported model has no IDs."""
    return download(models.out_of_fold_csv(action.store, model_id), "text/csv", f"out-of-fold-{model_id}.csv")


@router.get("/{model_id}/maps/{name}", **answers_with(NIFTI))
@access("clinician", "model.map")
@refuses("model_damaged", "map_not_found")
def get_brain_map(action: Acting, model_id: str, name: MapName) -> Response:
    """A .nii.gz on the MNI152 1 mm grid: AQ points for each lesioned voxel, inclusion probabilities, or patients."""
    volume = model_map(models.fitted(action.store, model_id), name)
    if volume is None:
        raise NotFound("map_not_found", "This model uses no single voxels, so it has only the map `overlap`.")
    return download(grid.to_nifti(volume), NIFTI, f"{name}-{model_id}.nii.gz")


@router.get("/{model_id}/monitoring")
@access("clinician", "model.monitoring")
@refuses("model_damaged")
def get_monitoring(action: Acting, model_id: str) -> Monitoring:
    """Error and coverage on patients whose AQ was measured later, and drift in what the model is given."""
    return models.monitor(action.store, model_id)


@router.get("/{model_id}/export", **answers_with("application/zip"))
@access("admin", "model.export")
@refuses("model_damaged", "holds_lesion_maps")
def export_model(
    action: Acting,
    model_id: str,
    include_lesion_maps: Annotated[bool, Query(description="Allows an ensemble's coarse lesion maps.")] = False,
) -> Response:
    """The model as one file, without patient IDs. An ensemble needs `include_lesion_maps`."""
    exported = models.export_file(action.store, model_id, include_lesion_maps)
    return download(exported, "application/zip", f"model-{model_id}.zip")
