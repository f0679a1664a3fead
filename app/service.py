"""Puts the API and the pages together as one application."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from threadpoolctl import threadpool_limits

from app import __version__, web
from app.api import document
from app.api.routes import (
    evaluations,
    health,
    keys,
    models,
    normalisations,
    oversight,
    pacs,
    patients,
    predictions,
    scans,
    trainings,
)
from app.errors import AqError
from app.http.middleware import Envelope
from app.http.services import Services
from app.lesions import template
from app.store.housekeeping import tidy_up
from app.store.store import Store
from app.system import logs

_TIDY_EVERY_SECONDS = 30
_RESOURCES = [
    module.router
    for module in (predictions, patients, scans, normalisations, pacs, trainings, models, evaluations, keys, oversight)
]


def create_app(store: Store) -> FastAPI:
    documented = [*_RESOURCES, health.router]
    app = FastAPIOffline(
        title="Aphasia Quotient",
        version=__version__,
        description=document.introduction(),
        openapi_tags=[{"name": tag} for router in documented for tag in router.tags],
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=_lifespan,
    )
    app.state.services = services = Services(store)
    # Routers are built and searched in turn, so a health check that comes first waits for no other.
    for router in (health.router, *_RESOURCES):
        app.include_router(router)
    routes, plain = [route for router in documented for route in router.routes], app.openapi
    app.openapi = cache(lambda: document.complete(plain(), routes))  # type: ignore[method-assign]
    web.mount(app)
    for kind in (AqError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, web.page_or_problem)
    app.add_middleware(Envelope, metrics=services.metrics, settings=store.settings)
    if origins := store.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Idempotency-Key", "X-Request-ID", "Prefer", "traceparent", "tracestate"],
            expose_headers=["Location", "Retry-After", "X-Request-ID", "Content-Disposition", "WWW-Authenticate"],
        )
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    threadpool_limits(1)  # requests already run side by side, and their arrays are small
    stopping = threading.Event()
    threading.Thread(target=_keep_house, args=(app.state.services, stopping), daemon=True).start()
    yield
    stopping.set()


def _keep_house(services: Services, stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            services.gate.remembered.refresh()
            template.brain()  # so that the first prediction needn't wait for it
            tidy_up(services.store)
        except (AqError, OSError) as error:
            logs.error("housekeeping failed", error)
        stopping.wait(_TIDY_EVERY_SECONDS)
