"""The list of patients, and each patient's page."""

from dataclasses import replace
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response

from app.http.dependencies import Acting
from app.http.guard import access
from app.operations import models, patients
from app.reports import timeline
from app.schemas.common import Line
from app.web.rendering import PageRoute, render

router = APIRouter(route_class=PageRoute)
_PATIENTS_ON_A_PAGE = 100


@router.get("/history")
@access("requester", "prediction.list")
def list_page(
    action: Acting,
    request: Request,
    search: Line | Literal[""] = "",
    in_doubt: bool = False,
    unmeasured: bool = False,
    unnamed: bool = False,
    sort: patients.Order = "date",
    descending: bool = True,
    page: Annotated[int, Query(ge=1, le=1_000_000)] = 1,
) -> Response:
    wanted = patients.Query(
        search=search.strip(),
        only_in_doubt=in_doubt,
        only_unmeasured=unmeasured,
        only_without_patient=unnamed,
        order=sort,
        descending=descending,
    )

    def sorted_by(order: patients.Order) -> str:
        """The address that a heading leads to: the other direction if the list is sorted by it already."""
        return _address(replace(wanted, order=order, descending=not descending if order == sort else order == "date"))

    return render(
        request,
        "history.html",
        listing=patients.listing(action, wanted, page, _PATIENTS_ON_A_PAGE),
        wanted=wanted,
        page=page,
        sorted_by=sorted_by,
        page_address=lambda number: _address(wanted, number),
    )


def _address(wanted: patients.Query, page: int = 1) -> str:
    filters = {
        "search": wanted.search,
        "in_doubt": wanted.only_in_doubt,
        "unmeasured": wanted.only_unmeasured,
        "unnamed": wanted.only_without_patient,
    }
    order = {"sort": wanted.order, "descending": wanted.descending, "page": page}
    return f"/history?{urlencode({name: value for name, value in filters.items() if value} | order)}"


@router.get("/patients/{patient_id}")
@access("requester", "patient.read")
def patient_page(action: Acting, request: Request, patient_id: str) -> Response:
    patient = patients.get(action, patient_id)
    model_ids = {visit.model.id for visit in patient.visits}
    used = {model_id: models.get(action.store, model_id, even_if_deleted=True) for model_id in model_ids}
    return render(
        request,
        "patient.html",
        record=patient,
        models=used,
        model=next((model for model in used.values() if model.synthetic), None),  # for the banner
        timeline=timeline.Timeline.of(patient.visits),
        on_change=timeline.ON_CHANGE,
        note=timeline.for_the_note(patient, used),
    )
