"""Signs of life from the workers, so that health can tell when jobs wait for nobody."""

from datetime import timedelta

from sqlalchemy import Connection, select, update

from app.store.records import identity
from app.store.records.jobs import COHORT_LANE, SCAN_LANE, Lane, open_ids
from app.store.records.schema import jobs, queues

NAMES = {COHORT_LANE: "aq", SCAN_LANE: "aqscans"}


def note_poll(connection: Connection, lane: Lane) -> None:
    connection.execute(update(queues).where(queues.c.name == NAMES[lane]).values(polled_at=identity.now()))


def stalled_jobs(connection: Connection, lane: Lane, within: timedelta) -> int:
    """Counts the unfinished jobs of a lane that no worker serves.

    It is 0 if a worker is at work there, or has lately asked for work. A dead worker's job counts too.
    """
    now = identity.now()
    asked = select(queues).where(queues.c.name == NAMES[lane], queues.c.polled_at > now - within)
    held = select(jobs.c.id).where(jobs.c.status == "running", jobs.c.kind.in_(lane), jobs.c.lease_expires_at > now)
    return 0 if connection.scalar(select(asked.exists() | held.exists())) else len(open_ids(connection, lane))
