"""A full disk, a database that goes away, and damaged files, under real processes."""

import resource
import sqlite3
import time
from contextlib import closing

from sqlalchemy import make_url

from tests.support import cases, files
from tests.support.relay import Relay
from tests.support.service import eventually, numbers, problem


def limit_file_size(processes, size):
    """Writes past it fail much as on a full disk, and it needs no privileges."""
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_full_disk_gives_a_clear_error_and_loses_nothing(installation, postgresql_url):
    site = installation(database_url=postgresql_url).start(workers=1)
    model = site.train(files.cohort(), method="volume")
    before = site.predict(files.mask())

    limit_file_size(site.workers, 50_000)
    assert site.finish(site.post_cohort(files.cohort(), method="volume"))["error"]["code"] == "storage_full"
    limit_file_size(site.apis, 4096)
    for response in (
        site.http.get("/health/ready"),
        site.predict(files.nifti(files.volume())),
        site.post_cohort(files.cohort()),
    ):
        problem(response, 503, "storage_full")
    assert site.http.get(before.headers["location"]).json() == before.json()

    limit_file_size(site.apis + site.workers, resource.RLIM_INFINITY)
    assert site.http.get("/health/ready").status_code == 200
    assert (site.stored("models"), site.stored("uploads"), site.stored("tmp")) == ([model["id"]], [], [])
    assert site.train(files.cohort(), method="volume")["validation"] == model["validation"]


def test_a_database_that_goes_away_and_comes_back(installation, postgresql_url):
    url = make_url(postgresql_url)
    with closing(Relay(url.host, url.port or 5432)) as relay:
        site = installation(
            database_url=url.set(port=relay.port).render_as_string(hide_password=False), lease_seconds=3
        ).start()
        started = site.post_cohort(files.cohort(30))
        eventually(lambda: site.job(started)["status"] == "running")
        relay.cut()
        for response in (site.http.get("/health/ready"), site.predict(files.mask())):
            problem(response, 503, "database_unavailable")
            assert "retry-after" in response.headers
        assert site.http.get("/health/live").status_code == 200
        time.sleep(5)
        relay.mend()
        assert site.http.get("/health/ready").status_code == 200
        training = site.finish(started)
        assert (training["status"], site.stored("models")) == ("succeeded", [training["model_id"]])
        assert site.train(files.cohort(), method="volume")["n_patients"] == 48


def test_a_damaged_model_never_predicts(service):
    model = service.train(cases.cohort(), method="volume", activate=True)
    before = [service.predict(files.mask()).json() for _ in service.urls][-1]
    for path in (service.data_dir / "models" / model["id"]).iterdir():
        content = path.read_bytes()
        for damaged in (content[:40] + bytes([content[40] ^ 1]) + content[41:], None):
            path.write_bytes(damaged) if damaged else path.unlink()
            for _ in service.urls:
                assert model["id"] in problem(service.predict(files.mask()), 503, "model_damaged")
            assert service.http.get("/health/ready").json() == {"status": "degraded", "active_model": "damaged"}
        problem(service.http.post(f"/v1/models/{model['id']}/activate"), 503, "model_damaged")
        path.write_bytes(content)
    assert numbers(service.predict(files.mask()).json()) == numbers(before)


def test_a_new_installation_is_ready_and_a_newer_one_is_refused(installation):
    site = installation().start(workers=0)
    assert site.http.get("/health/ready").json() == {"status": "ready", "active_model": "none"}
    problem(site.predict(files.mask()), 409, "no_active_model")
    (site.data_dir / "tmp").rmdir()
    problem(site.http.get("/health/ready"), 503, "storage_unavailable")
    site.kill()
    with closing(sqlite3.connect(site.data_dir / "aq.sqlite3")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    refused = site.aq("serve", "--port", "0")
    assert refused.returncode == 1 and "newer release" in refused.stderr
