"""Proposals through a real server: their overlap with known lesions, time and memory. Needs ../shared/data."""

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from app.lesions import grid
from app.scans.volume import Volume
from benchmarks.measuring import installation, memory_samples, print_hardware, print_table, timed_job
from tests.support import SHARED, dicom, files, phantoms
from tests.support.service import Service, codes

SCANS = SHARED / "scans"
PAINTED = ["M2042_T1_brain", "M2084_T1_brain", "M2118_T1_brain", "M2001_T1", "M2265_T2", "M2040_T1_brain"]
WITHOUT_TRUTH = [
    *("heads/T1_neck.nii.gz", "heads/T2w.nii.gz", "mni/ch2.nii.gz", "dicom/t1_2d_HFS.zip", "dicom/t1_2d_HFDR.zip"),
    *("heads/dwi.nii.gz", "patients/isles9_DWI.nii.gz", "patients/isles9_FLAIR.nii.gz", "dicom/ct_ge.zip"),
    "unusable/CT_AVM.nii.gz",
]
MIRROR = np.diag([-1.0, 1, 1, 1])
# A name, the scan, and the truth in the scan's space or, for a painted mask, in MNI space.
Case = tuple[str, Any, Volume | None, bool]


def _load(name: str | Path) -> Volume:
    image: Any = nibabel.load(SCANS / name)
    return Volume(np.asarray(image.dataobj, np.float32), image.affine)


def _cases() -> Iterator[Case]:
    scan, truth = (_load(f"patients/clinical_T2{part}.nii.gz") for part in ("", "_lesion"))
    yield "clinical_T2", files.nifti(scan.data, scan.affine), truth, False
    thick = scan.with_voxels_of(np.array([*scan.voxel_mm[:2], 5]))
    yield "as 5 mm DICOM", files.zipped(dicom.as_files(dicom.series(thick.data, thick.affine))), truth, False
    yield "mirrored", files.nifti(scan.data, MIRROR @ scan.affine), Volume(truth.data, MIRROR @ truth.affine), False
    x, y, _ = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in scan.data.shape), indexing="ij")
    yield (
        "badly shaded",
        files.nifti(scan.data * np.exp(0.6 * x - 0.4 * y + 0.6 * (x**2 + y**2)), scan.affine),
        truth,
        False,
    )
    yield "M2051_T1", (SCANS / "patients/M2051_T1.nii.gz").read_bytes(), _load("patients/M2051_lesion.nii.gz"), False
    for path in [*(f"patients/{name}.nii.gz" for name in PAINTED), "mni/M2208_T2w.nii.gz"]:
        name = Path(path).name.partition(".")[0]
        painted = _load(SHARED / f"arc-painted/lesions/sub-{name[:5]}_lesion.nii.gz")
        yield f"{name}, painted", (SCANS / path).read_bytes(), painted, True
    for path in WITHOUT_TRUTH:
        yield path, (SCANS / path).read_bytes(), None, False


def _row(service: Service, case: Case, pictures: Path | None) -> list[object]:
    name, scan, truth, is_in_mni = case
    job, took = timed_job(service, lambda: service.post_for_outline(scan))
    if job["error"]:
        return [name, job["error"]["code"], "", "", f"{took:.0f}", ""]
    if pictures:
        picture = service.http.get(f"/v1/scans/{job['id']}/picture").content
        (pictures / f"{Path(name).name.partition('.')[0]}.png").write_bytes(picture)
    warnings = " ".join(codes(job))
    if not job["proposal"] or truth is None:
        result = job["no_proposal_code"] or f"{job['proposal']['volume_ml']:.1f} mL"
        return [name, result, "", "", f"{took:.0f}", warnings]
    proposal = service.http.get(f"/v1/scans/{job['id']}/proposal").content
    found = Volume.from_nifti(proposal)
    if is_in_mni:
        found = Volume(service.normalised(service.finish(service.confirm(job, proposal))), grid.AFFINE)
    expected = Volume((truth.data > 0).view(np.uint8), truth.affine).as_mask_on(found).data
    overlap = [f"{phantoms.dice(found.data, expected):.2f}", f"{found.data.sum() / expected.sum():.2f}"]
    return [name, f"{job['proposal']['volume_ml']:.0f} mL", *overlap, f"{took:.0f}", warnings]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="A folder for each proposal's picture.")
    pictures = parser.parse_args().pictures
    print_hardware()
    with installation() as service:
        shutil.copytree(SHARED / "network", service.data_dir / "public/network")
        with memory_samples(service.start(), 0.5, max) as memory:
            header = ["scan", "result", "Dice", "volume ratio", "seconds", "warnings"]
            print_table(header, (_row(service, case, pictures) for case in _cases()))
        print(f"Peak memory of the largest process: {max(memory):.0f} MB")


if __name__ == "__main__":
    main()
