"""The figures of docs/bedside-scores.md, from a running service. Needs ../shared/data."""

import argparse
import csv
import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from app.schemas.inputs import BEDSIDE_SCORES
from benchmarks.measuring import installation, print_hardware, print_table, seconds
from tests.support import SHARED, files
from tests.support.service import Service

OPTIONAL = ",".join(BEDSIDE_SCORES)
HEADER = ["given", "MSPE", "r", "coverage", "length", "within two categories"]


def _cohort(rows: list[list[str]]) -> tuple[bytes, str]:
    return files.shared_cohort("arc-painted")[0], files.csv_of(rows)


def _rows() -> list[list[str]]:
    return list(csv.reader(io.StringIO((SHARED / "arc-painted/bedside.csv").read_text())))


def _means(runs: list[dict[str, Any]]) -> list[str]:
    spans = [run["categories_spanned"] for run in runs]
    within_two = np.mean([(span["1"] + span["2"]) / sum(span.values()) for span in spans])
    mspe, r, coverage, length = (
        np.mean([run[name] for run in runs]) for name in ("mspe", "correlation", "coverage", "interval_length")
    )
    return [f"{mspe:.0f}", f"{r:.2f}", f"{coverage:.3f}", f"{length:.1f}", f"{within_two:.0%}"]


def _by_subset(validations: list[dict[str, Any]]) -> Iterator[list[str]]:
    yield ["The lesion alone", *_means(validations), "", ""]
    for runs in zip(*(validation["with_optional"] for validation in validations), strict=True):
        mspe, _, _, length, _ = _means([run["without_lesion"] for run in runs])
        yield [", ".join(runs[0]["inputs"]), *_means(list(runs)), mspe, length]


def nested(service: Service, seeds: int, shuffle: bool = False) -> Iterator[list[str]]:
    validations = []
    for seed in range(seeds):
        header, *rows = _rows()
        order = np.random.default_rng(seed).permutation(len(rows)) if shuffle else range(len(rows))
        table = [header, *(row[:2] + rows[other][2:] for row, other in zip(rows, order, strict=True))]
        validations.append(service.train(_cohort(table), optional_covariates=OPTIONAL, seed=seed)["validation"])
    yield from _by_subset(validations)


def small(service: Service, seeds: int) -> Iterator[list[str]]:
    """Trains on 40 patients who have the scores, and evaluates on all others."""
    header, *rows = _rows()
    validations = []
    for seed in range(4 * seeds):
        mixed = sorted(np.random.default_rng(seed).permutation(rows).tolist(), key=lambda row: not row[2])
        model = service.train(_cohort([header, *mixed[:40]]), optional_covariates=OPTIONAL)
        started = service.post_cohort(_cohort([header, *mixed[40:]]), f"/v1/models/{model['id']}/evaluations")
        validations.append(service.finish(started)["validation"])
    yield from _by_subset(validations)


def speed(service: Service, seeds: int) -> Iterator[list[str]]:
    """Times the work with and without scores. The two take turns, so that a change in the machine's speed hits both."""
    cohort, models = _cohort(_rows()), {}

    def train(optional: str) -> None:
        models[optional] = service.train(cohort, optional_covariates=optional)["id"]

    def predict(mask: bytes, optional: str) -> None:
        covariates = json.dumps(dict.fromkeys(BEDSIDE_SCORES, 6) if optional else {})
        service.predict(mask, model_id=models[optional], covariates=covariates).raise_for_status()

    trainings = [[seconds(train, optional) for optional in ("", OPTIONAL)] for _ in range(seeds)]
    masks = [path.read_bytes() for path in files.shared_masks("arc-painted")]
    predictions = [[1000 * seconds(predict, mask, optional) for optional in ("", OPTIONAL)] for mask in masks]
    for name, times in (("A training, s", trainings), ("A prediction, ms", predictions)):
        without, with_scores = np.median(times, axis=0)
        yield [name, f"{without:.1f}", f"{with_scores:.1f}", f"{with_scores / without:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", help="Some of nested, shuffled, small, speed.")
    arguments = parser.parse_args()
    print_hardware()
    with installation() as service:
        service.start()
        seeds, header = arguments.seeds, [*HEADER, "MSPE without the lesion", "length without the lesion"]
        tables = {
            "nested": (header, nested(service, seeds)),
            "shuffled": (header, nested(service, seeds, shuffle=True)),
            "small": (header, small(service, seeds)),
            "speed": (["median", "without scores", "with all three", "ratio"], speed(service, seeds)),
        }
        for name in arguments.only or tables:
            print_table(*tables[name])


if __name__ == "__main__":
    main()
