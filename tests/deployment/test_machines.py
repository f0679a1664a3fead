"""Other systems and databases, as stand-ins. Nothing here ran on Windows itself."""

import secrets
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import make_url

from app.settings import Settings
from app.store.database import Database, database_url
from tests.support import cases, files, workbooks
from tests.support.local_server import free_port
from tests.support.relay import Relay
from tests.support.service import eventually, problem

WITHOUT_POSIX = """
import os, sys
sys.modules.update(fcntl=None, resource=None)
del os.nice
"""
BEFORE_SQLITE_3_35 = """
import re, sqlite3, sqlite3.dbapi2
class Cursor(sqlite3.Cursor):
    def execute(self, statement, *values):
        if re.search(r"\\b(RETURNING|DROP COLUMN|MATERIALIZED)\\b", statement, re.IGNORECASE):
            raise sqlite3.OperationalError("syntax error")
        return super().execute(statement, *values)
class Connection(sqlite3.Connection):
    def cursor(self):
        return super().cursor(Cursor)
connect = sqlite3.connect
for module in (sqlite3, sqlite3.dbapi2):
    module.sqlite_version_info, module.sqlite_version = (3, 34, 1), "3.34.1"
    module.connect = lambda *given, **named: connect(*given, **named, factory=Connection)
"""


def test_it_trains_and_expires_without_posix_modules_and_on_an_old_sqlite(installation, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX + BEFORE_SQLITE_3_35)
    site = installation(retention_days=1e-7)
    site.variables["PYTHONPATH"] = str(tmp_path)
    site.start().train((cases.masks(), workbooks.xlsx(cases.rows())), method="volume")
    made = site.predict(files.mask())
    assert made.status_code == 201
    assert site.finish(site.post_scan(files.mask(), b"junk"))["error"]["code"] == "unreadable_file"
    site.kill()
    site.start(workers=0)
    assert eventually(lambda: site.http.get(made.headers["location"]).status_code == 404)


def test_health_tells_when_jobs_wait_and_no_worker_is_alive(installation, database_url):
    site = installation(database_url=database_url, lease_seconds=3).start(workers=0)
    started = site.post_cohort(files.cohort())
    assert site.http.get("/health/ready").json() == {"status": "degraded", "active_model": "none", "stalled_jobs": 1}
    assert "aq_jobs_stalled 1.0" in site.http.get("/metrics").text
    worker = site.spawn("worker")
    site.follow(started, lambda job: job["status"] == "running")
    site.post_cohort(files.cohort(), method="volume")
    assert eventually(lambda: site.http.get("/health/ready").json()["status"] == "ready")
    worker.kill()
    assert eventually(lambda: site.http.get("/health/ready").json().get("stalled_jobs") == 2)


def test_a_url_with_several_hosts_and_options_and_metrics_while_they_are_away(installation, postgresql_url):
    url = make_url(postgresql_url)
    with (
        psycopg.connect(postgresql_url, autocommit=True) as connection,
        closing(Relay(url.host, url.port or 5432)) as relay,
    ):
        connection.execute("CREATE SCHEMA own")
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{relay.port}"
        several = postgresql_url.replace(f"@{url.host}:{url.port}/", f"@{hosts}/") + "?options=-c%20search_path%3Down"
        site = installation(database_url=several).start()
        assert site.train(cases.cohort(), method="volume")["active"]
        tables = connection.execute("SELECT schemaname, relname FROM pg_stat_user_tables").fetchall()
        assert {schema for schema, _ in tables} == {"own"} and ("own", "huey_task") in tables

        monitor, requester = site.client_as("monitor"), site.client_as("requester")
        assert "aq_database_up 1.0" in monitor.get("/metrics").text and requester.get("/metrics").status_code == 403
        relay.cut()
        assert "aq_database_up 0.0" in monitor.get("/metrics").text and requester.get("/metrics").status_code == 403
        problem(site.client("a guess").get("/metrics"), 503, "database_unavailable")
        problem(site.http.get("/v1/models"), 503, "database_unavailable")


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (
            "postgresql://aq:p%40ss,x@db/aq?connect_timeout=9",
            {"host": "db", "password": "p@ss,x", "connect_timeout": "9"},
        ),
        ("postgres://aq@a:5433,[::1]/aq", {"host": "a,::1", "port": "5433,5432", "target_session_attrs": "read-write"}),
        ("postgresql://aq@/aq?host=a:1&host=b:2&options=-c+x=y", {"host": "a,b", "port": "1,2", "options": "-c x=y"}),
    ],
)
def test_the_queue_connects_as_the_database_does(url, expected):
    arguments = Database(database_url(Settings(database_url=url))).connection_arguments()
    assert arguments.items() >= (expected | {"tcp_user_timeout": "10000", "dbname": "aq"}).items()


def test_missing_schema_rights_are_named(installation, postgresql_url):
    with psycopg.connect(postgresql_url, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {(role := 'aq_' + secrets.token_hex(6))} LOGIN PASSWORD '{role}'")
        try:
            connection.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
            url = make_url(postgresql_url).set(username=role, password=role).render_as_string(hide_password=False)
            refused = installation(database_url=url).aq("serve", "--port", "0")
        finally:
            connection.execute(f"DROP ROLE {role}")
    assert refused.returncode == 1 and "(database_rights)" in refused.stderr and "GRANT" in refused.stderr
