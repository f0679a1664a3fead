"""Speed, as ratios to baselines timed in the same run. Needs ../shared/data."""

import argparse
import csv
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import nibabel
import numpy as np

from app.clinical.screening import lesion_matrix, screen
from app.cohorts.pairing.choice import choose_rule
from app.cohorts.pairing.rule import Column
from app.hprobe import HProbe
from app.lesions import Lesion, read_lesion
from app.system.limits import Limits
from benchmarks.measuring import installation, memory_samples, print_hardware, print_table, seconds
from tests.support import SHARED, files
from tests.support.service import Service

COHORT = "arc-matched"
Row = tuple[str, str, str, str]


def _ratio(what: str, ours: float, baseline: float) -> Row:
    scale, unit = (1, "s") if baseline >= 1 else (1000, "ms")
    return what, f"{ours * scale:.3g} {unit}", f"{baseline * scale:.3g} {unit}", f"{ours / baseline:.2f}×"


def _scores() -> np.ndarray:
    with (SHARED / COHORT / "scores.csv").open() as table:
        return np.array([float(row["aq"]) for row in csv.DictReader(table)])


def fit() -> Iterator[Row]:
    lesions: list[Lesion] = [
        read_lesion(partial(path.open, "rb"), Limits()).lesion for path in files.shared_masks(COHORT)[:167]
    ]
    y = _scores()[:167]
    X = lesion_matrix(lesions, screen(lesions, y)).astype(np.float32)
    volumes = np.array([lesion.volume_ml / 100 for lesion in lesions])
    V = np.column_stack([volumes, np.sqrt(volumes)])
    yield _ratio("One iteration of a fit", *_iteration_and_products(X, y, V))
    shuffled = np.ascontiguousarray(np.random.default_rng(0).permutation(X, axis=1))
    yield _ratio("The same, columns shuffled", *_iteration_and_products(shuffled, y, V))


def _iteration_and_products(X: np.ndarray, y: np.ndarray, V: np.ndarray) -> tuple[float, float]:
    model, b, w, ours, baseline = HProbe(), X[0] + 1, X[:, 0] + 1, [], []
    for _ in range(7):
        baseline.append(median(seconds(lambda: (X @ b, w @ X)) for _ in range(100)))
        ours.append(seconds(model.fit, X, y, V, V) / model.n_iter_)
    return median(ours), median(baseline)


def _train(service: Service, cohort: Any, **fields: object) -> tuple[float, float]:
    def upload_to_end() -> None:
        started = service.post_cohort(cohort, **fields)
        while not (training := service.job(started))["finished_at"]:
            time.sleep(0.1)
        assert training["status"] == "succeeded", training

    with memory_samples(service, 0.25) as memory:
        return seconds(upload_to_end), max(memory)


def _predict(service: Service, mask: bytes) -> float:
    return seconds(lambda: service.predict(mask).raise_for_status())


def http() -> Iterator[Row]:
    paths, cohort = files.shared_masks(COHORT), files.shared_cohort(COHORT)
    masks = [path.read_bytes() for path in paths]
    loading = [seconds(lambda path: nibabel.load(path).get_fdata(), path) for path in paths]  # type: ignore[attr-defined]
    with installation() as service:
        took, memory = _train(service.start(), cohort)
        yield _ratio(f"Training `hprobe` (peak {memory:.0f} MB)", took, sum(loading))
        first = service.http.get("/v1/models").json()["items"][0]["id"]
        idle = [_predict(service, mask) for mask in masks * 2]
        yield _ratio("One prediction, `hprobe`", median(idle), median(loading))

        for method in ("forest", "ebreg", "ensemble"):
            took, memory = _train(service, cohort, method=method, activate=True)
            yield _ratio(f"Training `{method}` (peak {memory:.0f} MB)", took, sum(loading))
        yield _ratio("One prediction, `ensemble`", median(_predict(service, mask) for mask in masks), median(loading))
        service.http.post(f"/v1/models/{first}/activate").raise_for_status()

        started, busy = service.post_cohort(cohort, compare="ensemble"), list[float]()
        while (status := service.job(started)["status"]) in ("queued", "running"):
            sample = [_predict(service, masks[(len(busy) + turn) % len(masks)]) for turn in range(10)]
            busy += sample if status == "running" else []
        yield _ratio("Prediction p95 while training", float(np.percentile(busy, 95)), float(np.percentile(idle, 95)))


def _shifted_cohort(copies: int) -> tuple[bytes, str]:
    """Makes a cohort of several copies of each mask, each moved by up to 3 mm and with a little noise on its score."""
    rng, masks, rows = np.random.default_rng(0), {}, [("id", "aq")]
    for path, score in zip(files.shared_masks(COHORT), _scores(), strict=True):
        image: Any = nibabel.load(path)
        data = np.asarray(image.dataobj)
        for copy in range(copies):
            moved = nibabel.affines.from_matvec(np.eye(3), rng.integers(-3, 4, 3)) @ image.affine
            masks[f"{path.name[:8]}-{copy}.nii.gz"] = files.gzipped(files.nifti(data, moved))
            rows.append((f"{path.name[:8]}-{copy}", f"{np.clip(score + rng.normal(0, 3), 0, 100):.1f}"))
    return files.zipped(masks), files.csv_of(rows)


def scale() -> Iterator[Row]:
    small, large = _shifted_cohort(1), _shifted_cohort(10)
    with installation() as service:
        _train(service.start(), small)  # so that neither is timed with a cold worker
        baseline, _ = _train(service, small)
        took, memory = _train(service, large)
    yield _ratio(f"Training 2,260 patients (peak {memory:.0f} MB)", took, baseline)


def busy() -> Iterator[Row]:
    cohort = files.shared_cohort(COHORT)
    with installation() as service:
        _train(service.start(), cohort, method="volume")  # so that neither is timed with a cold worker
        idle, _ = _train(service, cohort)
        spinning = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
        try:
            yield _ratio("Training beside a busy process for each core", _train(service, cohort)[0], idle)
        finally:
            for process in spinning:
                process.kill()


def pairing() -> Iterator[Row]:
    numbers = np.random.default_rng(0).permutation(10_000)
    names = [f"site{number % 7}/sub-{number:05}_rater2_lesion_v3.nii.gz" for number in numbers]
    ids, ages = (
        Column("id", [f"{number}" for number in range(10_000)]),
        Column("age", [f"{40 + n % 50}" for n in numbers]),
    )
    yield (
        "Pairing 10,000 files with 10,000 rows",
        f"{seconds(choose_rule, names, ids, [ages], False, None):.1f} s",
        "",
        "",
    )


def start() -> Iterator[Row]:
    def to_ready(service: Service) -> None:
        service.start().http.get("/health/ready").raise_for_status()

    first, later = [], []
    for _ in range(5):
        with installation() as service:
            first.append(seconds(to_ready, service))
            service.kill()
            later.append(seconds(to_ready, service))
    yield "`aq serve` to ready, first start", f"{median(first):.2f} s", "", ""
    yield "`aq serve` to ready, later starts", f"{median(later):.2f} s", "", ""
    command = [Path(sys.executable).with_name("aq"), "--help"]
    yield "`aq --help`", f"{median(seconds(subprocess.check_output, command) for _ in range(9)):.2f} s", "", ""


def main() -> None:
    parts = {part.__name__: part for part in (fit, http, busy, scale, pairing, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    print_hardware()
    print_table(["what", "time", "baseline", "ratio"], (row for name in chosen for row in parts[name]()))


if __name__ == "__main__":
    main()
