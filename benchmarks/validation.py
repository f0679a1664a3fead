"""The figures of docs/validation.md, from a running service: on ../shared/data, or on the public cohort."""

import argparse
import csv
import io
import itertools
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip

from app.cohorts.synthetic import CRITICAL_REGIONS, REGION_RADIUS_MM, synthetic_cohort, write_cohort
from app.cohorts.tables.cells import to_number
from app.downloads import arc
from app.lesions import read_lesion
from app.system.limits import Limits
from benchmarks.measuring import installation, print_table
from tests.support import SHARED, files
from tests.support.growth import WAYS, grown
from tests.support.service import Service

CALIBRATED = ("hprobe", "ensemble", "forest", "volume")
HEADER = [
    *("cohort", "method", "MSPE", "MAD", "r", "coverage", "length", "interval score"),
    *("missed below", "missed above", "small lesions", "middling", "large"),
]


@dataclass(frozen=True)
class Cohort:
    name: str
    masks: list[Path]
    rows: list[list[str]]  # an ID and a score each

    @classmethod
    def shared(cls, name: str) -> "Cohort":
        _, *rows = csv.reader(io.StringIO(files.shared_cohort(name)[1].decode()))
        return cls(name, files.shared_masks(name), [row[:2] for row in rows])

    @classmethod
    def public(cls, folder: Path) -> "Cohort":
        """The patients of `aq fetch arc`'s folder who have both a mask and a score."""
        if not (kept := arc.kept(folder)):
            sys.exit(f"{folder} does not hold the whole cohort. Run `aq fetch arc {folder}` first.")
        mask_of = {path.name[1:].partition("_")[0]: path for path in kept[0]}
        table = csv.DictReader(io.StringIO(kept[1].read_text("utf-8-sig")), delimiter="\t")
        scored = [[row["participant_id"], row["wab_aq"]] for row in table if to_number(row["wab_aq"]) is not None]
        rows = [row for row in scored if row[0] in mask_of]
        return cls("arc", [mask_of[patient] for patient, _ in rows], rows)

    def upload(self, rows: Iterable[Sequence[object]] | None = None) -> tuple[bytes, str]:
        """All masks, with a table of these rows or else of all."""
        masks = files.zipped({path.name: path.read_bytes() for path in self.masks}, zipfile.ZIP_STORED)
        return masks, files.csv_of([("id", "aq"), *(rows or self.rows)])


def _row(cohort: str, method: str, runs: list[dict[str, Any]]) -> list[str]:
    def mean(name: str, digits: int, with_range: bool = False) -> str:
        values = [run[name] for run in runs]
        spread = f" ({min(values):.{digits}f}–{max(values):.{digits}f})" if with_range and len(runs) > 1 else ""
        return f"{np.mean(values):.{digits}f}{spread}"

    thirds = [f"{share:.2f}" for share in np.mean([run["coverage_by_volume"] for run in runs], axis=0)]
    errors = [mean("mspe", 0, True), mean("mad", 1), mean("correlation", 3)]
    intervals = [mean("coverage", 3, True), mean("interval_length", 1), mean("interval_score", 1)]
    return [cohort, f"`{method}`", *errors, *intervals, mean("missed_below", 3), mean("missed_above", 3), *thirds]


def nested(service: Service, cohorts: list[Cohort], seeds: int) -> Iterator[list[str]]:
    for cohort in cohorts:
        name, compare = cohort.name, "all" if cohort is cohorts[0] else ",".join(CALIBRATED)
        fields = {"compare": compare, "skip_invalid": True}
        runs = [service.train(cohort.upload(), seed=seed, **fields)["validation"] for seed in range(seeds)]
        yield _row(name, "hprobe", runs)
        for method in runs[0]["comparators"]:
            yield _row(name, method, [run["comparators"][method] for run in runs])


def shuffled(service: Service, cohorts: list[Cohort], seeds: int) -> Iterator[list[object]]:
    for cohort in cohorts[:2]:
        name, rows, runs = cohort.name, cohort.rows, []
        for seed in range(seeds):
            scores = np.random.default_rng(seed).permutation([float(score) for _, score in rows])
            upload = cohort.upload(zip((patient for patient, _ in rows), scores, strict=True))
            validation = service.train(upload, compare="ensemble")["validation"]
            runs.append([validation, validation["comparators"]["ensemble"]])
        for method, found in zip(("hprobe", "ensemble"), zip(*runs, strict=True), strict=True):
            mspe, r, coverage = (np.mean([run[key] for run in found]) for key in ("mspe", "correlation", "coverage"))
            yield [name, f"`{method}`", f"{mspe:.0f}", f"{scores.var():.0f}", f"{r:.2f}", f"{coverage:.3f}"]


def small(service: Service, cohorts: list[Cohort], seeds: int) -> Iterator[list[object]]:
    """Trains on a few patients drawn at random, and evaluates on all the others."""
    for cohort, size in itertools.product(cohorts[:2], (40, 80)):
        name, rows = cohort.name, cohort.rows
        for method in CALIBRATED:
            runs, settled = [], 0
            for seed in range(seeds):
                mixed = np.random.default_rng(seed).permutation(rows).tolist()
                few, others = cohort.upload(mixed[:size]), cohort.upload(mixed[size:])
                model = service.train(few, method=method)
                runs.append(service.finish(service.post_cohort(others, f"/v1/models/{model['id']}/evaluations")))
                settled += model["converged"]
            yield [*_row(f"{name}, {size}", method, [run["validation"] for run in runs]), f"{settled} of {seeds}"]


def growth(service: Service, cohorts: list[Cohort]) -> Iterator[list[object]]:
    """The largest rise of the estimate, over all of a cohort's lesions, with that cohort's model."""
    for cohort in cohorts:
        batches: dict[str, dict[str, bytes]] = {}
        for path in cohort.masks:
            lesion = read_lesion(partial(io.BytesIO, path.read_bytes()), Limits()).lesion
            for way, larger in ({"as drawn": lesion} | grown(lesion)).items():
                batches.setdefault(way, {})[path.name] = files.gzipped(files.nifti(larger.to_volume()))
        for method in CALIBRATED[:3]:
            fields = {"model_id": service.train(cohort.upload(), method=method)["id"]}
            answers = [
                service.http.post(
                    "/v1/predictions/batch", files={"lesions": files.zipped(batch, zipfile.ZIP_STORED)}, data=fields
                ).json()["items"]
                for batch in batches.values()
            ]
            # A mask of over a litre is refused.
            before, *after = ([(item["prediction"] or {"aq": np.nan})["aq"] for item in items] for items in answers)
            yield [
                cohort.name,
                f"`{method}`",
                *(f"{rise:+.1f}" for rise in np.nanmax(np.subtract(after, before), axis=1)),
            ]


def resampling(service: Service, cohorts: list[Cohort]) -> Iterator[list[object]]:
    for cohort in cohorts[-2:]:  # those with real masks
        name, model_id = cohort.name, service.train(cohort.upload())["id"]
        gaps: dict[str, list[tuple[float, float]]] = {"2 mm": [], "0.5 mm": []}
        for path in cohort.masks:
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
    parser.add_argument("--arc", type=Path, metavar="DIR", help="The folder of `aq fetch arc`, in place of ../shared.")
    arguments = parser.parse_args()
    if not (arguments.arc or SHARED.is_dir()):
        parser.error("../shared is absent. Run `aq fetch arc DIR`, and give --arc DIR.")
    shared = map(Cohort.shared, ("arc-painted", "soop", "arc-matched"))
    cohorts = [Cohort.public(arguments.arc)] if arguments.arc else list(shared)
    with installation() as service:
        service.start()
        seeds = arguments.seeds
        tables: dict[str, tuple[list[str], Iterator[Any]]] = {
            "nested": (HEADER, nested(service, cohorts, seeds)),
            "growth": (["cohort", "method", *WAYS], growth(service, cohorts)),
            "small": ([*HEADER, "settled"], small(service, cohorts, seeds)),
            "shuffled": (
                ["shuffled", "method", "MSPE", "variance", "r", "coverage"],
                shuffled(service, cohorts, seeds),
            ),
            "resampling": (
                ["cohort", "voxels", "lesions", "largest change in volume", "in AQ"],
                resampling(service, cohorts),
            ),
            "planted": (["seed", "on the left", "in a region", "within 10 mm", "farthest"], planted(service, seeds)),
        }
        for name in arguments.only or tables:
            print_table(*tables[name])


if __name__ == "__main__":
    main()
