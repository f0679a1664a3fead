"""The clinician's pages. The server renders them, and their scripts change things through the /v1 routes."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from starlette.staticfiles import StaticFiles

from app.web import (
    admin_pages,
    assets,
    issuer_sign_in,
    model_pages,
    new_patient,
    outline_pages,
    patient_pages,
    result_pages,
    signing_in,
)
from app.web.rendering import page_or_problem

__all__ = ["mount", "page_or_problem"]


def mount(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry often says text/plain, which browsers refuse
    pages = (
        new_patient.pages,
        outline_pages.pages,
        result_pages.router,
        patient_pages.router,
        model_pages.router,
        admin_pages.router,
    )
    for_scripts = (new_patient.for_scripts, outline_pages.for_scripts, result_pages.for_scripts, assets.guarded)
    for router in (*pages, *for_scripts, assets.public, signing_in.router, issuer_sign_in.router):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
