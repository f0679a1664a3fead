"""A large installation: its pages and monitoring with 100,000 synthetic predictions, and a backup of many brains."""

import argparse
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import date, timedelta
from typing import Any

import numpy as np
import psutil
from sqlalchemy import insert, select

from app.settings import Settings
from app.store.records import identity, schema
from app.store.store import Store
from app.system.limits import MB
from benchmarks.measuring import installation, memory_samples, print_hardware, print_table, seconds
from tests.support import files
from tests.support.service import Service, temporary_database

PREDICTIONS, MEASURED_SHARE, VISITS_EACH, AT_ONCE = 100_000, 0.3, 2, 5_000
BRAINS, BRAIN_BYTES = 250, 2 * MB
_TABLES = (schema.predictions, schema.prediction_index, schema.patients)


def _copies(stored: dict[str, Any], entry: dict[str, Any], first: int) -> Iterator[tuple[dict, dict, dict | None]]:
    """The rows of further predictions like a stored one, and of their patients. Only the index's numbers vary."""
    rng = np.random.default_rng(first)
    for number in range(first, first + AT_ONCE):
        own_id, reference = identity.new_id(), f"MRN-{number // VISITS_EACH:06}"
        patient_id = f"{number // VISITS_EACH:032x}"
        aq = round(rng.uniform(20, 90), 1)
        measured = round(aq + rng.normal(0, 3), 1) if rng.random() < MEASURED_SHARE else None
        numbers = {"aq": aq, "lower": aq - 10, "upper": aq + 10}
        indexed = (
            entry
            | numbers
            | {f"lesion_only_{name}": value for name, value in numbers.items()}
            | dict.fromkeys(("id", "visit_id", "source_id"), own_id)
            | {"patient_id": patient_id, "person": patient_id, "folded_ref": reference.casefold()}
            | {"measured_aq": measured, "is_measured": measured is not None, "volume_ml": rng.uniform(1, 300)}
            | {"assessed_on": date(2020, 1, 1) + timedelta(days=int(rng.integers(2000)))}
        )
        patient = {"id": patient_id, "created_at": stored["created_at"], "patient_ref": reference}
        yield stored | {"id": own_id, "patient_ref": reference}, indexed, None if number % VISITS_EACH else patient


def _fill(store: Store) -> None:
    with store.database.read() as connection:
        stored, entry = (connection.execute(select(table)).one()._asdict() for table in _TABLES[:2])
    for first in range(0, PREDICTIONS, AT_ONCE):
        with store.database.write() as connection:
            for table, rows in zip(_TABLES, zip(*_copies(stored, entry, first), strict=True), strict=True):
                connection.execute(insert(table), list(filter(None, rows)))
    if not store.database.is_sqlite:
        with store.database.write() as connection:
            connection.exec_driver_sql("ANALYZE")  # as autovacuum would have done meanwhile


def _median_ms(service: Service, path: str) -> str:
    times = [seconds(lambda: service.http.get(path).raise_for_status()) for _ in range(5)]
    return f"{1000 * statistics.median(times):.0f} ms"


def _backup_peak_mb(service: Service, store: Store) -> float:
    for _ in range(BRAINS):
        with store.database.write() as connection:
            row = identity.new_row() | {"lesion": b"", "brain": np.random.default_rng().bytes(BRAIN_BYTES)}
            connection.execute(insert(schema.normalisations), row)
    command, peak = [*service.command, "backup", str(service.folder / "backup.zip")], 0
    with psutil.Popen(command, env=service.environment(), stdout=subprocess.DEVNULL) as backup:
        while backup.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, backup.memory_info().rss)
            time.sleep(0.05)
    assert backup.returncode == 0
    return peak / MB


def _measure(service: Service) -> Iterator[list[str]]:
    model = service.start().train(files.cohort(), method="volume", activate=True)
    result = f"/results/{service.predict(files.mask(), patient_ref='the first').json()['id']}"
    paths = {
        "A result's page": result,
        "The model's page": f"/models/{model['id']}",
        "Monitoring": f"/v1/models/{model['id']}/monitoring",
        "The list of patients": "/history",
        "A search of it": "/history?search=mrn-0123",
        "Sorted by estimate, without a measured AQ": "/history?sort=aq&unmeasured=true",
    }
    when_empty = {name: _median_ms(service, path) for name, path in paths.items()}
    store = Store.open(Settings(**service.settings))
    _fill(store)
    with memory_samples(service, combine=max) as memory:
        for name, path in paths.items():
            yield [name, when_empty[name], _median_ms(service, path)]
    yield ["Memory of the largest process", f"{memory[0]:.0f} MB", f"{max(memory):.0f} MB"]
    store.database.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="A server where a database may be made. Otherwise SQLite.")
    server = parser.parse_args().postgresql
    print_hardware()

    def fresh(stack: ExitStack) -> Service:
        database_url = stack.enter_context(temporary_database(server)) if server else None
        return stack.enter_context(installation(database_url=database_url))

    with ExitStack() as stack:
        print_table(["what", "with one prediction", f"with {PREDICTIONS:,}"], _measure(fresh(stack)))
    with ExitStack() as stack:
        service = fresh(stack)
        store = Store.open(Settings(**service.settings))
        stack.callback(store.database.close)
        print(f"A backup of {BRAINS} brains peaks at {_backup_peak_mb(service, store):.0f} MB.")


if __name__ == "__main__":
    main()
