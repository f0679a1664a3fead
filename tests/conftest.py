import os
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from app.system.processes import starting_up
from tests.support import files, models
from tests.support.forking import ForkedService
from tests.support.in_process import InProcessService
from tests.support.service import temporary_database

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

DATABASES = ["sqlite", "postgresql"]
SLOW_FIXTURES = {"installation", "_running", "database_url", "postgresql_url", "shared"}
SLOWEST = {
    "real_cohorts",
    "shared_cases",
    "normalising",
    "crashes",
    "openapi",
    "browser",
    "outlining",
    "scans",
    "new_site",
    "models",
    "backup",
    "commands",
}


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips", action="store_true", help="Fail a test that would be skipped, but for want of ../shared."
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with starting_up():
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no process is left working alone at the end."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOWEST)
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames) or item.path.parent.name in ("api", "deployment"):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_excused = not files.SHARED.is_dir() and "../shared" in str(report.longrepr)
    if report.skipped and item.config.getoption("--no-skips") and not is_excused:
        report.outcome, report.longrepr = "failed", f"Skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    if not files.SHARED.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return files.SHARED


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


@pytest.fixture(scope="session")
def exported_model(tmp_path_factory):
    """Gives a stored synthetic model, by its name in support/models.py."""
    own = tmp_path_factory.getbasetemp()
    of_the_run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    return lambda name="reference": models.exported(name, of_the_run)


@pytest.fixture
def in_process(tmp_path):
    """Makes installations inside this process, already started."""
    with ExitStack() as stack:
        yield lambda name="site", **settings: stack.enter_context(InProcessService(tmp_path / name, **settings)).start()


def _with_scored_model(site, exported_model):
    site.model = site.import_model(exported_model("scored"))
    return site


@pytest.fixture
def ward(database_url, in_process, exported_model):
    """An installation of the test's own on each database, in process. Its model takes the bedside scores."""
    return _with_scored_model(in_process(database_url=database_url), exported_model)


@pytest.fixture
def one_ward(in_process, exported_model):
    """For what doesn't depend on the database."""
    return _with_scored_model(in_process(), exported_model)


@pytest.fixture(scope="session")
def _running(tmp_path_factory, exported_model):
    """For each database, two API processes and two workers, with an active H-PROBE model. Started on first use."""
    services = {}
    with ExitStack() as stack:

        def get(database):
            if database not in services:
                options = {
                    "database_url": _database(database, stack),
                    "max_failed_sign_ins": 10_000,
                    "worker_processes": 1,
                }
                service = stack.enter_context(ForkedService(tmp_path_factory.mktemp(database), **options)).start(2, 2)
                services[database] = service  # before it can fail, or every test would start another
                service.model = service.import_model(exported_model())
            services[database].http.post(f"/v1/models/{services[database].model['id']}/activate").raise_for_status()
            return services[database]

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
