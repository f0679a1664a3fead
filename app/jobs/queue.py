"""huey carries job IDs to the workers. A lost or doubled message does no harm: the jobs table is the record."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from sqlalchemy import inspect

from app.store.database import explain
from app.store.records import queues
from app.store.records.jobs import Lane
from app.store.store import Store
from app.system import logs


class Queue:
    def __init__(self, store: Store, lane: Lane, handler: Callable[[str], None] = lambda job_id: None) -> None:
        self._store, self._handler = store, handler
        self._name = queues.NAMES[lane]

    @cached_property
    def _task(self) -> Any:
        import huey  # slow to import, and the API needs it only for a training

        database = self._store.database
        with self._store.folders.starting():  # huey creates its tables
            if database.is_sqlite:
                queue = huey.SqliteHuey(
                    self._name, filename=str(self._store.folders.root / "queue.sqlite3"), results=False
                )
            else:
                with database.read() as connection:  # even "create if not exists" needs the right to create
                    is_new = not inspect(connection).has_table("huey_counter")  # the last that it makes
                arguments = database.connection_arguments() | {"create_tables": is_new}
                try:
                    queue = huey.PostgresHuey(self._name, blocking=False, results=False, **arguments)
                except Exception as error:
                    raise explain(getattr(error, "sqlstate", None)) from error

        def run_job(job_id: str) -> None:
            self._handler(job_id)

        return queue.task()(run_job)

    def put(self, job_id: str, first: bool = False) -> None:
        try:
            self._task(job_id, priority=int(first))
        except Exception as error:  # a worker will find the job, and enqueue it again
            logs.error("could not enqueue", error, code=getattr(error, "code", None), job_id=job_id)

    def run_next(self) -> bool:
        """Runs the next job in the queue, and tells whether there was one."""
        message = self._task.huey.dequeue()
        if message is not None:
            self._task.huey.execute(message)
        return message is not None
