import stat

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.settings import Settings
from app.store.records import schema
from app.store.store import Store
from tests.support import cases, files
from tests.support.service import eventually, numbers


def test_the_migrations_build_the_declared_schema(database_url, tmp_path):
    database = Store.open(Settings(data_dir=tmp_path, database_url=database_url)).database
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    database.close()


def test_a_running_sqlite_installation_moves_to_either_database(installation, database_url, tmp_path):
    old, backup = installation("old").start(workers=1), tmp_path / "backup.zip"
    old.train(cases.cohort(), method="volume")
    prediction = old.predict(files.mask(), patient_ref="Åsa").json()
    old.http.put(f"/v1/predictions/{prediction['id']}/outcome", json={"aq": 40})
    key = old.http.post("/v1/keys", json={"name": "ward", "role": "admin"}).json()["key"]
    old.workers[0].kill()
    old.workers[0].wait()
    waiting = old.post_cohort(cases.cohort(), method="volume")
    paths = ["/v1/models", "/v1/predictions", f"/v1/predictions/{prediction['id']}/lesion"]
    expected, records = [old.http.get(path).content for path in paths], old.http.get("/v1/audit").json()["items"]
    assert old.aq("backup", backup).returncode == 0
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600

    new = installation("new", database_url=database_url)
    (tmp_path / "cut.zip").write_bytes(backup.read_bytes()[:-100])
    assert "invalid_backup" in new.aq("restore", tmp_path / "cut.zip").stderr
    assert new.aq("restore", backup).stderr == ""
    assert "not_empty" in new.aq("restore", backup).stderr
    client = new.start(workers=0).client(key)
    assert [client.get(path).content for path in paths] == expected
    assert client.get("/v1/audit").json()["items"][-len(records) :] == records
    assert numbers(new.predict(files.mask()).json()) == numbers(prediction)
    new.spawn("worker", "--health-file", str(tmp_path / "healthy"))
    assert new.finish(waiting)["status"] == "succeeded"
    assert eventually((tmp_path / "healthy").exists)
    streamed = new.aq("backup", "-", text=False).stdout
    assert installation("third").aq("restore", "-", stdin=streamed, text=False).returncode == 0
    assert len(installation("third").stored("models")) == 2
