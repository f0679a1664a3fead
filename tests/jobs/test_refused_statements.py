import threading

import pytest
from sqlalchemy import text

from app.errors import AqError, Unavailable
from app.jobs.worker import LaneWorker
from app.schemas.jobs import Training
from app.settings import Settings
from app.store.records import identity, jobs
from app.store.store import Store


def test_a_statement_that_the_database_refuses_is_no_outage_and_fails_its_job(database_url, tmp_path):
    store, job_id = Store.open(Settings(data_dir=tmp_path, database_url=database_url)), identity.new_id()

    def faulty(connection):
        connection.execute(text("SELECT nothing FROM nowhere"))

    with pytest.raises(AqError) as raised, store.database.read() as connection:
        faulty(connection)
    assert not isinstance(raised.value, Unavailable) and not store.database.just_failed

    with store.database.write() as connection:
        jobs.add(connection, job_id, "training", name="", request={}, excluded=[], warnings=[])
        lease = jobs.claim(connection, job_id, 20)
    LaneWorker(store, jobs.COHORT_LANE, None, threading.Event(), None)._conclude(lease, faulty)
    with store.database.read() as connection:
        assert jobs.get(connection, Training, job_id).error.code == "internal_error"
    store.database.close()
