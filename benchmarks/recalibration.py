"""The figures on recalibration in docs/validation.md, from a running service. Needs ../shared/data."""

import argparse
import time
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

import numpy as np

from benchmarks.measuring import installation, print_table
from benchmarks.validation import Cohort
from tests.support import SHARED, files
from tests.support.service import Service, codes

HEADER = ["local patients", "model", "MSPE", "measured − predicted", "coverage", "length"]
Json = dict[str, Any]


def _split(cohort: Cohort, size: int, seed: int) -> tuple[Cohort, Cohort]:
    """Some patients drawn at random, and all the others."""
    mixed = np.random.default_rng(seed).permutation(cohort.rows).tolist()

    def part(rows: list[list[str]]) -> Cohort:
        ids = {patient for patient, _ in rows}
        return Cohort(
            cohort.name, [path for path in cohort.masks if path.name.split(".")[0].split("_")[0] in ids], rows
        )

    return part(mixed[:size]), part(mixed[size:])


def _evaluate(service: Service, model: Json, cohort: Cohort) -> Json:
    return service.finish(service.post_cohort(cohort.upload(), f"/v1/models/{model['id']}/evaluations"))


def _row(local: object, model: str, evaluations: Sequence[Json]) -> list[object]:
    def of(name: str) -> list[float]:
        return [each["validation"][name] for each in evaluations]

    coverage = f"{np.mean(of('coverage')):.3f} (lowest {min(of('coverage')):.2f})"
    mean_error, length = f"{np.mean(of('mean_error')):+.1f}", f"{np.mean(of('interval_length')):.1f}"
    return [local, model, f"{np.mean(of('mspe')):.0f}", mean_error, coverage, length]


def _before_and_after(service: Service, model: Json, local: Cohort, others: Cohort) -> tuple[Json, Json]:
    recalibrated = service.train(local.upload(), recalibrate=model["id"], activate=False)
    return _evaluate(service, model, others), _evaluate(service, recalibrated, others)


def other_centre(service: Service, model: Json, sizes: Sequence[int], draws: int) -> Iterator[list[object]]:
    pittsburgh = Cohort.shared("pittsburgh")
    for size in sizes:
        splits = [_split(pittsburgh, size, seed) for seed in range(draws)]
        before, after = zip(*(_before_and_after(service, model, *split) for split in splits), strict=True)
        yield _row(size, "As it was", before)
        yield _row(size, "Recalibrated", after)
        if size >= 30:
            afresh = [_evaluate(service, service.train(local.upload()), others) for local, others in splits]
            yield _row(size, "Trained afresh", afresh)


def same_centre(service: Service, draws: int) -> Iterator[list[object]]:
    """Trains on half of a cohort, and recalibrates on 20 of the other half, where nothing needs to change."""
    results, alarms = [], []
    for half in range(-(-draws // 5)):
        training, rest = _split(Cohort.shared("arc-painted"), 113, half)
        model = service.train(training.upload())
        for seed in range(5):
            results.append(_before_and_after(service, model, *_split(rest, 20, seed)))
            alarms.append("miscalibrated" in codes(_evaluate(service, model, _split(rest, 40, 100 + seed)[0])))
    before, after = zip(*results, strict=True)
    yield _row(20, "As it was", before)
    yield _row(20, "Recalibrated", after)
    yield [40, f"`miscalibrated` in {sum(alarms)} of {len(alarms)} evaluations", "", "", "", ""]


def _seconds_of(service: Service, cohort: Any, path: str, **fields: object) -> float:
    began = time.perf_counter()
    started = service.post_cohort(cohort, path, **fields)
    while not service.job(started)["finished_at"]:
        time.sleep(0.02)
    return time.perf_counter() - began


def speed(service: Service, model: Json) -> Iterator[list[object]]:
    for size in (20, 104):
        cohort = _split(Cohort.shared("pittsburgh"), size, 0)[0].upload()
        pairs = [
            (
                _seconds_of(service, cohort, f"/v1/models/{model['id']}/evaluations"),
                _seconds_of(service, cohort, "/v1/trainings", recalibrate=model["id"]),
            )
            for _ in range(7)
        ]
        evaluation, recalibration = map(median, zip(*pairs, strict=True))
        yield [size, f"{recalibration:.2f} s", f"{evaluation:.2f} s", f"{recalibration / evaluation:.1f}×"]


def subgroups(model: Json) -> Iterator[list[object]]:
    for group in model["validation"]["by_subgroup"]:
        bounds = group["confidence_intervals"]
        error = "{:+.1f} ({lower:+.1f} to {upper:+.1f})".format(group["mean_error"], **bounds["mean_error"])
        coverage = "{:.2f} ({lower:.2f} to {upper:.2f})".format(group["coverage"], **bounds["coverage"])
        yield [group["column"], group["group"], group["n_patients"], error, coverage]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 40, 80])
    arguments = parser.parse_args()
    with installation() as service:
        table = (SHARED / "arc/participants.tsv").read_bytes()
        model = service.start().train(
            (files.shared_cohort("arc-painted")[0], table), subgroups="sex,race,age_at_stroke"
        )
        print_table(["column", "group", "patients", "measured − predicted", "coverage"], subgroups(model))
        whole = _evaluate(service, model, Cohort.shared("pittsburgh"))
        print_table(HEADER, [_row(0, "As it was, on all 104", [whole])])
        print(*(each["detail"] for each in whole["warnings"]), sep="\n")
        print({name: whole["validation"][name] for name in ("missed_below", "missed_above")}, end="\n\n")
        print_table(["patients", "recalibration", "evaluation", "ratio"], speed(service, model))
        print_table(HEADER, same_centre(service, arguments.draws))
        print_table(HEADER, other_centre(service, model, arguments.sizes, arguments.draws))


if __name__ == "__main__":
    main()
