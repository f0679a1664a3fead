"""The fixtures that the tests share. docs/development.md says which to use when."""

import os
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import SHARED, models
from tests.support.forking import ForkedService
from tests.support.in_process import InProcessService
from tests.support.service import temporary_database

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

DATABASES = ["sqlite", "postgresql"]


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return SHARED


def _database(name, stack):
    if name == "sqlite":
        return None
    if not (server := os.environ.get("TEST_POSTGRESQL_URL")):
        pytest.skip("needs PostgreSQL: set TEST_POSTGRESQL_URL to a server where databases may be created")
    return stack.enter_context(temporary_database(server))


@pytest.fixture
def postgresql_url():
    with ExitStack() as stack:
        yield _database("postgresql", stack)


@pytest.fixture(params=DATABASES)
def database_url(request):
    with ExitStack() as stack:
        yield _database(request.param, stack)


@pytest.fixture
def installation(tmp_path):
    """Makes installations of the test's own, not yet started."""
    with ExitStack() as stack:
        yield lambda name="site", **settings: stack.enter_context(
            ForkedService(tmp_path / name, **{"worker_processes": 1} | settings)
        )


@pytest.fixture
def in_process(tmp_path):
    """Makes installations inside this process, already started."""
    with ExitStack() as stack:
        yield lambda name="site", **settings: stack.enter_context(InProcessService(tmp_path / name, **settings)).start()


def _with_its_own_model_active(site):
    if not site.http.get(path := f"/v1/models/{site.model['id']}").json()["active"]:
        site.http.post(f"{path}/activate").raise_for_status()
    return site


@pytest.fixture
def ward(database_url, tmp_path):
    """An installation of the test's own on each database, in process. Its model takes the bedside scores."""
    with InProcessService(tmp_path / "ward", database_url=database_url) as site:
        yield site.start_with_model("scored")


@pytest.fixture
def one_ward(tmp_path):
    """For what doesn't depend on the database."""
    with InProcessService(tmp_path / "ward") as site:
        yield site.start_with_model("scored")


@pytest.fixture(scope="session")
def _common_ward(tmp_path_factory):
    with InProcessService(tmp_path_factory.mktemp("common")) as site:
        yield site.start_with_model("reference")


@pytest.fixture
def common_ward(_common_ward):
    """One installation in process for all the tests that don't mind what others left in it. Its model is H-PROBE."""
    return _with_its_own_model_active(_common_ward)


@pytest.fixture
def rough_fits(monkeypatch):
    """In this process, a head is sought from upright poses alone and warped in few steps. That suits the phantom."""
    from app.scans import aligning, warping  # slow to import

    monkeypatch.setattr(aligning, "_NODS", (0,))
    monkeypatch.setattr(aligning, "_TURNS", (0,))
    monkeypatch.setattr(warping, "GREEDY_OPTIONS", warping.GREEDY_OPTIONS.replace("40x20x0", "20x0x0"))


@pytest.fixture(scope="session")
def _running(tmp_path_factory):
    """For each database, two API processes and a worker, with an active H-PROBE model. Started on first use."""
    services = {}
    with ExitStack() as stack:

        def get(database):
            if database not in services:
                options = {
                    "database_url": _database(database, stack),
                    "max_failed_sign_ins": 10_000,
                    "worker_processes": 1,
                }
                service = stack.enter_context(ForkedService(tmp_path_factory.mktemp(database), **options)).start(2, 1)
                services[database] = service  # before it can fail, or every test would start another
                service.model = service.import_model(models.exported("reference"))
            return _with_its_own_model_active(services[database])

        yield get


@pytest.fixture(params=DATABASES)
def service(request, _running):
    return _running(request.param)


@pytest.fixture
def one_service(_running):
    """For what doesn't depend on the database."""
    return _running("sqlite")


@pytest.fixture
def with_network(one_service, shared):
    """The network's weights, copied by hand into `one_service`'s data directory for one test."""
    (folder := one_service.data_dir / "public/network").mkdir(parents=True, exist_ok=True)
    shutil.copy(shared / "network/final.pt", folder)
    yield
    shutil.rmtree(folder)
