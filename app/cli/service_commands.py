"""The commands that run the service: `aq serve`, `aq worker` and `aq demo`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.connecting import open_store
from app.system.processes import starting_up


def serve(
    host: str = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    worker: Annotated[bool, typer.Option(help="Run one supervised worker process beside the API.")] = True,
    sign_in_link: Annotated[
        bool | None, typer.Option(help="On loopback, print a one-time link to the web app. By default, on a terminal.")
    ] = None,
) -> None:
    """Run the API and the web app."""
    with starting_up():
        from app.system import logs

        logs.configure()
        store = open_store()
        from app.cli.server import run_server
        from app.service import create_app

        app = create_app(store)
    run_server(app, store, host, port, worker, sign_in_link)


def worker(
    health_file: Annotated[
        Path | None, typer.Option(help="Touched every few seconds while the database is reached.")
    ] = None,
    parent: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a worker alone."""
    with starting_up():
        from app.jobs.worker import run_worker
        from app.system import logs

        logs.configure()
        store = open_store()
    run_worker(store, health_file.touch if health_file else lambda: None, parent)


def demo() -> None:
    """Train on a synthetic cohort and predict one patient, with a temporary service."""
    from app.cli.demo import run_demo

    run_demo()
