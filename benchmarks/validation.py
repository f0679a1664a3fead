"""The figures of docs/validation.md, from a running service. Needs ../shared/data."""

import argparse
import csv
import io
import itertools
import tempfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip

from app.cohorts.synthetic import CRITICAL_REGIONS, REGION_RADIUS_MM, synthetic_cohort, write_cohort
from app.lesions import read_lesion
from app.limits import Limits
from benchmarks.measuring import installation, print_table
from tests.support import files
from tests.support.growth import WAYS, grown
from tests.support.service import Service

COHORTS = ("arc-painted", "soop", "arc-matched")
CALIBRATED = ("hprobe", "ensemble", "forest", "volume")
HEADER = [
    "cohort",
    "method",
    "MSPE (range)",
    "MAD",
    "r",
    "coverage (range)",
    "below / above",
    "by volume",
    "length",
    "interval score",
]


def _row(cohort: str, method: str, runs: list[dict[str, Any]]) -> list[str]:
    def mean(name: str, digits: int, with_range: bool = False) -> str:
        values = [run[name] for run in runs]
        spread = f" ({min(values):.{digits}f}–{max(values):.{digits}f})" if with_range and len(runs) > 1 else ""
        return f"{np.mean(values):.{digits}f}{spread}"

    thirds = ", ".join(f"{share:.2f}" for share in np.mean([run["coverage_by_volume"] for run in runs], axis=0))
    errors = [mean("mspe", 0, True), mean("mad", 1), mean("correlation", 3)]
    covering = [mean("coverage", 3, True), f"{mean('missed_below', 3)} / {mean('missed_above', 3)}", thirds]
    return [cohort, f"`{method}`", *errors, *covering, mean("interval_length", 1), mean("interval_score", 1)]


def nested(service: Service, seeds: int) -> Iterator[list[str]]:
    for name in COHORTS:
        cohort, compare = files.shared_cohort(name), "all" if name == COHORTS[0] else ",".join(CALIBRATED)
        runs = [service.train(cohort, compare=compare, seed=seed)["validation"] for seed in range(seeds)]
        yield _row(name, "hprobe", runs)
        for method in runs[0]["comparators"]:
            yield _row(name, method, [run["comparators"][method] for run in runs])


def _table(name: str) -> list[list[str]]:
    return [row[:2] for row in csv.reader(io.StringIO(files.shared_cohort(name)[1].decode()))]


def shuffled(service: Service, seeds: int) -> Iterator[list[object]]:
    for name in COHORTS[:2]:
        (header, *rows), runs = _table(name), []
        for seed in range(seeds):
            scores = np.random.default_rng(seed).permutation([float(score) for _, score in rows])
            table = files.csv_of([header, *zip((patient for patient, _ in rows), scores, strict=True)])
            validation = service.train((files.shared_cohort(name)[0], table), compare="ensemble")["validation"]
            runs.append([validation, validation["comparators"]["ensemble"]])
        for method, found in zip(("hprobe", "ensemble"), zip(*runs, strict=True), strict=True):
            mspe, r, coverage = (np.mean([run[key] for run in found]) for key in ("mspe", "correlation", "coverage"))
            yield [name, f"`{method}`", f"{mspe:.0f}", f"{scores.var():.0f}", f"{r:.2f}", f"{coverage:.3f}"]


def small(service: Service, seeds: int) -> Iterator[list[object]]:
    """Trained on a few patients drawn at random, and evaluated on all the others."""
    for name, size in itertools.product(COHORTS[:2], (40, 80)):
        (header, *rows), masks = _table(name), files.shared_cohort(name)[0]
        for method in CALIBRATED:
            runs, settled = [], 0
            for seed in range(seeds):
                mixed = np.random.default_rng(seed).permutation(rows).tolist()
                few, others = ((masks, files.csv_of([header, *part])) for part in (mixed[:size], mixed[size:]))
                model = service.train(few, method=method)
                runs.append(service.finish(service.post_cohort(others, f"/v1/models/{model['id']}/evaluations")))
                settled += model["converged"]
            yield [*_row(f"{name}, {size}", method, [run["validation"] for run in runs]), f"{settled} of {seeds}"]


def growth(service: Service) -> Iterator[list[object]]:
    """The largest rise of the estimate, over all of a cohort's lesions, with that cohort's model."""
    for name in COHORTS:
        batches: dict[str, dict[str, bytes]] = {}
        for path in files.shared_masks(name):
            lesion = read_lesion(partial(path.open, "rb"), Limits()).lesion
            for way, larger in ({"as drawn": lesion} | grown(lesion)).items():
                batches.setdefault(way, {})[path.name] = files.gzipped(files.nifti(larger.to_volume()))
        for method in CALIBRATED[:3]:
            fields = {"model_id": service.train(files.shared_cohort(name), method=method)["id"]}
            answers = [
                service.http.post(
                    "/v1/predictions/batch", files={"lesions": files.zipped(batch, zipfile.ZIP_STORED)}, data=fields
                ).json()["items"]
                for batch in batches.values()
            ]
            # A mask of over a litre is refused.
            before, *after = ([(item["prediction"] or {"aq": np.nan})["aq"] for item in items] for items in answers)
            yield [name, f"`{method}`", *(f"{rise:+.1f}" for rise in np.nanmax(np.subtract(after, before), axis=1))]


def resampling(service: Service) -> Iterator[list[object]]:
    for name in COHORTS[1:]:
        model_id = service.train(files.shared_cohort(name))["id"]
        gaps: dict[str, list[tuple[float, float]]] = {"2 mm": [], "0.5 mm": []}
        for path in files.shared_masks(name):
            clean = service.predict(path.read_bytes(), model_id=model_id).json()
            if (volume := clean["lesion"]["volume_ml"]) <= 20:
                continue
            image: Any = nibabel.load(path)
            data = np.asarray(image.dataobj, np.uint8)
            box, affine = files.cropped(data, image.affine)
            forms = {
                "2 mm": (data[::2, ::2, ::2], image.affine @ np.diag([2, 2, 2, 1])),
                "0.5 mm": (
                    box.repeat(2, 0).repeat(2, 1).repeat(2, 2),
                    affine @ nibabel.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3),
                ),
            }
            for size, form in forms.items():
                other = service.predict(files.nifti(*form), model_id=model_id).json()
                gaps[size].append((abs(other["lesion"]["volume_ml"] / volume - 1), abs(other["aq"] - clean["aq"])))
        for size, found in gaps.items():
            worst_volume, worst_aq = np.max(found, axis=0)
            yield [name, size, len(found), f"{worst_volume:.1%}", f"{worst_aq:.1f}"]


def planted(service: Service, seeds: int) -> Iterator[list[object]]:
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            cohort = [path.read_bytes() for path in write_cohort(synthetic_cohort(seed=seed), Path(folder))]
        content = service.http.get(
            f"/v1/models/{service.train(cohort, synthetic=True)['id']}/maps/coefficients"
        ).content
        image = nibabel.Nifti1Image.from_bytes(igzip.decompress(content))
        strongest = np.column_stack(np.unravel_index(np.argsort(-np.abs(image.dataobj), axis=None)[:100], image.shape))
        places = nibabel.affines.apply_affine(image.affine, strongest)
        beyond = (
            np.min([np.linalg.norm(places - at, axis=1) for at, _ in CRITICAL_REGIONS.values()], axis=0)
            - REGION_RADIUS_MM
        )
        yield [
            seed,
            int((places[:, 0] < 0).sum()),
            int((beyond <= 0).sum()),
            int((beyond <= 10).sum()),
            f"{beyond.max():.0f} mm",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", help="Some of nested, growth, small, shuffled, resampling, planted.")
    arguments = parser.parse_args()
    with installation() as service:
        service.start()
        seeds = arguments.seeds
        tables: dict[str, tuple[list[str], Iterator[Any]]] = {
            "nested": (HEADER, nested(service, seeds)),
            "growth": (["cohort", "method", *WAYS], growth(service)),
            "small": ([*HEADER, "settled"], small(service, seeds)),
            "shuffled": (["shuffled", "method", "MSPE", "variance", "r", "coverage"], shuffled(service, seeds)),
            "resampling": (["cohort", "voxels", "lesions", "largest change in volume", "in AQ"], resampling(service)),
            "planted": (["seed", "on the left", "in a region", "within 10 mm", "farthest"], planted(service, seeds)),
        }
        for name in arguments.only or tables:
            print_table(*tables[name])


if __name__ == "__main__":
    main()
