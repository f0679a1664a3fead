"""Which files in a patient's folder `aq normalise` takes for the scan and the mask."""

import zipfile

import numpy as np
import pytest

from app.cli.scan_files import as_one_file
from app.cli.scan_folders import find_pairs, find_scans
from tests.support import dicom, files

DATA = np.ones((4, 4, 2), np.uint8)
SLICES = dicom.series(DATA.astype(float), np.eye(4))
CONTENT = {
    "IM1": dicom.to_bytes(SLICES[0]),
    "IM2": dicom.to_bytes(SLICES[1]),
    "RS.1.2.3.dcm": dicom.structure_set(SLICES, {"lesion": DATA}),
    "viewer.zip": files.zipped({"viewer.exe": b"MZ"}),
    "series.zip": files.zipped(dicom.as_files(SLICES)),
    "FLAIR.nii": files.nifti(DATA[1:]),
}


@pytest.mark.parametrize(
    ("names", "scan", "mask"),
    [
        ("T1.nii lesion_MNI.nii", "", None),
        ("T1.nii lesion.nii lesion_MNI.nii T1_MNI.nii", "T1.nii", "lesion.nii"),
        ("mprage.nii T2_lesion.nii", "", None),
        ("mprage.nii T2.nii T1_lesion.nii", "mprage.nii", "T1_lesion.nii"),
        ("T1.nii T1_seg.nii", "", None),
        ("T1.nii T1_seg.nii brain_mask.nii lesion.nii", "T1.nii", "lesion.nii"),
        ("viewer.zip lesion.nii", "", None),
        ("viewer.zip series.zip lesion.nii", "series.zip", "lesion.nii"),
        ("viewer.zip IM1 IM2 RS.1.2.3.dcm", "IM1 IM2", "RS.1.2.3.dcm"),
        ("dwi.nii adc.nii FLAIR.nii case_msk.nii", "dwi.nii", "case_msk.nii"),
        ("scan.nrrd Segmentation.nii.gz", "scan.nrrd", "Segmentation.nii.gz"),
        ("T1.hdr T1.img lesion.hdr lesion.img", "T1.hdr T1.img", "lesion.hdr"),
    ],
)
def test_a_patients_files(tmp_path, names, scan, mask):
    for path in [*(f"a/{name}" for name in names.split()), "b/T1.nii", "b/lesion.nii"]:
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(CONTENT.get(path[2:], files.nifti(DATA)))
    pair, _ = find_pairs(tmp_path, tmp_path / "out")
    assert ([file.name for file in pair.scan], pair.mask and pair.mask.name) == (scan.split(), mask)
    assert bool(pair.problem) == (mask is None)
    if mask == "lesion.hdr":
        with as_one_file(pair.mask) as packed:
            assert zipfile.ZipFile(packed).namelist() == ["lesion.hdr", "lesion.img"]


@pytest.mark.parametrize("session", ["ses-", "Visit "])
def test_of_two_sessions_none_is_taken_in_silence(tmp_path, session):
    for number, contrast in ((1, "T2w"), (2, "T1w")):
        (folder := tmp_path / f"sub-01/{session}{number}/anat").mkdir(parents=True)
        (folder / f"sub-01_{contrast}.nii.gz").write_bytes(files.mask())
    [patient] = find_scans(tmp_path, tmp_path / "out")
    assert not patient.scan and "2 sessions" in patient.problem
    assert find_scans(folder.parent, tmp_path / "out")[0].scan == [folder / "sub-01_T1w.nii.gz"]
