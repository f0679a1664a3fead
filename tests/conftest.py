"""How a run is ordered and spread over its processes. The fixtures are in support/fixtures.py."""

import os
import tempfile

import pytest

from app.system.processes import starting_up
from tests.support import SHARED, once

SLOW_FIXTURES = {"installation", "_running", "_common_ward", "rough_fits", "database_url", "postgresql_url", "shared"}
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


def pytest_configure(config):
    if once.FOLDER_VARIABLE not in os.environ:  # the run's other processes inherit it
        folder = tempfile.TemporaryDirectory(prefix="aq-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ[once.FOLDER_VARIABLE] = folder.name


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Only a process that runs tests needs the fixtures. The one that deals them out would wait seconds for them."""
    with starting_up():
        if not session.config.pluginmanager.has_plugin("dsession"):
            session.config.pluginmanager.import_plugin("tests.support.fixtures")
        return (yield)


def _group_of(item):
    """Tests that share a costly start run in one process: the running service, the template's tissues, or a file."""
    if "_running" in item.fixturenames and "shared" not in item.fixturenames:
        return "on-postgresql" if "postgresql" in item.name else "on-sqlite"
    return "fitting-scans" if "rough_fits" in item.fixturenames else item.path.stem


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no process is left working alone at the end."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOWEST)
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(_group_of(item)))
        if SLOW_FIXTURES.intersection(item.fixturenames) or item.path.parent.name in ("api", "deployment"):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_excused = not SHARED.is_dir() and "../shared" in str(report.longrepr)
    if report.skipped and item.config.getoption("--no-skips") and not is_excused:
        report.outcome, report.longrepr = "failed", f"Skipped under --no-skips: {report.longrepr}"
    return report
