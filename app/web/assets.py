"""Files that the pages need and that lie in other packages or are computed."""

import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Response

from app.cohorts import synthetic
from app.http.downloads import NIFTI
from app.http.guard import GuardedRoute, access
from app.lesions import grid, template
from app.reports.model_report import STYLESHEET

_SAMPLE_PATIENTS = 120
_CACHEABLE = {"Cache-Control": "private, max-age=86400"}

public = APIRouter(prefix="/static")
guarded = APIRouter(prefix="/samples", route_class=GuardedRoute)
_making_cohort = threading.Lock()
_sample_mask = cache(synthetic.sample_mask)


@cache
def _template() -> bytes:
    return grid.to_nifti(template.anatomy())


@cache
def _sample_cohort() -> dict[str, bytes]:
    cohort = synthetic.with_bedside_scores(synthetic.synthetic_cohort(_SAMPLE_PATIENTS))
    with tempfile.TemporaryDirectory() as folder:
        files = synthetic.write_cohort(cohort, Path(folder))
        return {path.name: path.read_bytes() for path in files}


@public.get("/report.css")
def stylesheet() -> Response:
    return Response(STYLESHEET.read_bytes(), media_type="text/css")


@public.get("/template.nii.gz")
def anatomy() -> Response:
    return Response(_template(), media_type=NIFTI, headers=_CACHEABLE)


@guarded.get("/lesion.nii.gz")
@access("requester", "sample.read")
def sample_lesion() -> Response:
    return Response(_sample_mask(), media_type=NIFTI)


@guarded.get("/cohort/{name}")
@access("researcher", "sample.read")
def sample_cohort(name: Literal["lesions.zip", "scores.csv"]) -> Response:
    with _making_cohort:
        return Response(_sample_cohort()[name], media_type="application/octet-stream")
