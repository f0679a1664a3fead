"""Normalising through a real server: real scans, and synthetic phantoms with a known truth. Needs ../shared/data."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

from app.lesions import grid, read_lesion, template
from app.scans.volume import Volume
from app.system.limits import Limits
from benchmarks.measuring import installation, memory_samples, print_hardware, print_table
from tests.support import SHARED, dicom, files, phantoms
from tests.support.service import Service, codes

SCANS = SHARED / "scans"
HEADS = ("ch2", "M2208_T2w")
MASKS = {
    "M2051_T1": "M2051_lesion",
    "clinical_T2": "clinical_T2_lesion",
    "isles9_DWI": "isles9_lesion",
    "isles9_FLAIR": "isles9_lesion",
}
LEAST_ML = 20


def _load(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if path.suffix == ".zip":
        return dicom.read_zip(path)[1:]
    image: Any = nibabel.load(path)
    return np.asarray(image.dataobj, np.float32).reshape(*image.shape[:3], -1)[..., 0], image.affine


def _normalise(service: Service, scan: bytes, mask: bytes) -> tuple[Any, float, float]:
    """The job, the seconds from upload to its end, and the processor time of all the service's processes."""

    def spent() -> float:
        return sum(sum(process.cpu_times()[:4]) for process in service.family())

    before, since, started = spent(), time.perf_counter(), service.post_scan(scan, mask)
    while not (job := service.job(started))["finished_at"]:
        time.sleep(0.5)
    return job, time.perf_counter() - since, spent() - before


def real(service: Service, pictures: Path | None) -> None:
    jobs = {}

    def rows() -> Iterator[list[object]]:
        for path in sorted([*SCANS.glob("[phu]*/*.nii.gz"), *SCANS.glob("dicom/*.zip")]):
            if (name := path.name.partition(".")[0]) in MASKS.values():
                continue
            data, affine = _load(path.with_name(f"{MASKS[name]}.nii.gz") if name in MASKS else path)
            mask = files.nifti(
                (data > 0).astype(np.uint8) if name in MASKS else phantoms.ball_on_the_left(data, affine), affine
            )
            job, took, _ = _normalise(service, path.read_bytes(), files.gzipped(mask))
            if job["error"]:
                yield [name, f"{took:.0f}", "", "", "", job["error"]["code"]]
                continue
            jobs[name] = job
            if pictures:
                picture = service.http.get(f"/v1/normalisations/{job['id']}/picture").content
                (pictures / f"{name}.png").write_bytes(picture)
            yield [name, f"{took:.0f}", job["quality"]["fit"], job["volume_ml"], job["left_fraction"], *codes(job)]

    print_table(["scan", "seconds", "fit", "mL", "share on the left", "warnings or refusal"], rows())
    dwi, flair = (ndimage.center_of_mass(service.normalised(jobs[f"isles9_{kind}"])) for kind in ("DWI", "FLAIR"))
    print(f"One mask through DWI and FLAIR: centres {np.linalg.norm(np.subtract(dwi, flair)):.1f} mm apart")
    _outlines(service)
    back, side = (service.normalised(jobs[f"t1_2d_{position}"], "scan") for position in ("HFS", "HFDR"))
    inside = template.anatomy() > 0
    same, mirrored = (np.corrcoef(back[inside], other[inside])[0, 1] for other in (side, np.roll(side[::-1], -1, 0)))
    print(f"One head in two positions: correlation {same:.2f}, and {mirrored:.2f} with its mirror image\n")


def _outlines(service: Service) -> None:
    path = SCANS / "dicom/t1_2d_HFS.zip"
    slices, data, affine = dicom.read_zip(path)
    mask = phantoms.ball_on_the_left(data, affine)
    forms = [
        files.nifti(mask, affine),
        *(write(slices, {"a": mask}) for write in (dicom.segmentation, dicom.structure_set)),
    ]
    nifti, *others = (service.normalised(_normalise(service, path.read_bytes(), form)[0]) for form in forms)
    print("SEG and RTSTRUCT against NIfTI: Dice", *(f"{phantoms.dice(nifti, other):.3f}" for other in others))


def _phantoms(count: int, seed: int) -> Iterator[tuple[str, np.ndarray, list[bytes]]]:
    """The head's name, the true lesion, the scan, the same scan of the brain alone, and the mask."""
    paths, made = files.shared_masks("arc-matched"), 0
    brain = Volume(ndimage.binary_fill_holes(template.anatomy() > 0).view(np.uint8), grid.AFFINE)
    for index in np.random.default_rng(seed).permutation(len(paths)):
        lesion = read_lesion(partial(paths[index].open, "rb"), Limits()).lesion
        if lesion.volume_ml > LEAST_ML and made < count:
            name, truth, made = HEADS[made % 2], lesion.to_volume(), made + 1
            head, placed = _load(SCANS / "mni" / f"{name}.nii.gz")
            scan, mask, affine = phantoms.phantom(head, placed, truth, seed + made)
            stripped, *_ = phantoms.phantom(head * brain.on_grid(placed, head.shape), placed, truth, seed + made)
            yield name, truth, [files.nifti(data, affine) for data in (scan, stripped, mask)]


def _ants(python: Path, scan: bytes, mask: bytes) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.nii") for name in ("template", "scan", "mask", "result")]
        for path, content in zip(paths, (files.nifti(*template.load("t1")), scan, mask), strict=False):
            path.write_bytes(content)
        spent = subprocess.check_output([python, "-I", Path(__file__).with_name("ants_syn.py"), *paths])
        return Volume(*_load(paths[-1])).on_grid(grid.AFFINE, grid.SHAPE) >= 0.5, float(spent.split()[-1])


def synthetic(service: Service, count: int, seed: int, ants: Path | None) -> None:
    service.train(files.shared_cohort("arc-painted"))
    results = []

    def rows() -> Iterator[list[str]]:
        for head, truth, (scan, stripped, mask) in _phantoms(count, seed):
            job, took, spent = _normalise(service, scan, mask)
            found = service.normalised(job)
            moved = service.predict_normalised(job).json()["aq"] - service.predict(grid.to_nifti(truth)).json()["aq"]
            result = [job["quality"]["fit"], phantoms.dice(found, truth), found.sum() / truth.sum(), abs(moved)]
            result += [took, spent]
            if ants:
                theirs, spent = _ants(ants, stripped, mask)  # the template has no skull, and SyN fails on one
                result += [phantoms.dice(theirs, truth), spent]
            results.append(result)
            yield [f"{head}, {truth.sum() / 1000:.0f} mL", *(f"{value:.3g}" for value in result)]
        for summary in (np.mean, np.min, np.max):
            yield [summary.__name__, *(f"{value:.3g}" for value in summary(results, axis=0))]

    header = ["phantom", "fit", "Dice", "volume ratio", "AQ moved", "seconds", "processor"]
    print_table(header + (["SyN's Dice", "SyN's processor"] if ants else []), rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["real", "phantoms"])
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--pictures", type=Path, help="A folder for each real scan's picture.")
    parser.add_argument("--ants", type=Path, help="The Python of an environment with antspyx.")
    options = parser.parse_args()
    print_hardware()
    with installation() as service:
        service.start()
        if options.only != "phantoms":
            with memory_samples(service, 0.1, max) as memory:
                real(service, options.pictures)
            print(f"Peak memory of the largest process: {max(memory):.0f} MB\n")
        if options.only != "real":
            synthetic(service, options.count, options.seed, options.ants)


if __name__ == "__main__":
    main()
