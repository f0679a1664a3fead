"""Puts the API and the pages together as one application."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from threadpoolctl import threadpool_limits

from app import __version__, logs, web
from app.api.routes import evaluations, health, keys, models, normalisations, oversight, predictions, trainings
from app.errors import AqError
from app.http.middleware import Envelope
from app.http.problems import problem_response
from app.http.services import Services
from app.lesions import template
from app.reports.wording import INTENDED_USE
from app.store.housekeeping import tidy_up
from app.store.store import Store

_TIDY_EVERY_SECONDS = 30


def create_app(store: Store) -> FastAPI:
    app = FastAPIOffline(
        title="Aphasia Quotient",
        version=__version__,
        description=f"Predicts the Aphasia Quotient from a lesion map. {INTENDED_USE}",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=_lifespan,
    )
    app.state.services = services = Services(store)
    for resource in (predictions, normalisations, trainings, models, evaluations, keys, oversight, health):
        app.include_router(resource.router)
    web.mount(app)
    for kind in (AqError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, problem_response)
    app.add_middleware(Envelope, metrics=services.metrics)
    if origins := store.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization", "Idempotency-Key", "X-Request-ID"],
            expose_headers=["Location", "Retry-After", "X-Request-ID", "Content-Disposition"],
        )
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    threadpool_limits(1)  # requests already run side by side, and their arrays are small
    stopping = threading.Event()
    threading.Thread(target=_keep_house, args=(app.state.services.store, stopping), daemon=True).start()
    yield
    stopping.set()


def _keep_house(store: Store, stopping: threading.Event) -> None:
    template.brain()  # so that the first prediction needn't wait for it
    while not stopping.is_set():
        try:
            tidy_up(store)
        except (AqError, OSError) as error:
            logs.error("housekeeping failed", error)
        stopping.wait(_TIDY_EVERY_SECONDS)
