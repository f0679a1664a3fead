from functools import cache

import numpy as np
import pytest

from app.errors import InvalidInput
from app.scans.sorting import sort_files
from app.system.limits import Limits
from app.uploads.members import Upload
from tests.support import dicom, files, phantoms


@cache
def made():
    scan, mask, affine = phantoms.template_in_slices()
    slices = dicom.series(scan, affine)
    image = files.nifti(scan.astype(np.float32), affine)
    return image, files.nifti(mask, affine), dicom.as_files(slices), dicom.segmentation(slices, {"lesion": mask})


@pytest.fixture
def sort(tmp_path):
    def sorted_contents(contents):
        uploads = [Upload(name, tmp_path / str(number)) for number, name in enumerate(contents)]
        for upload in uploads:
            upload.path.write_bytes(contents[upload.name])
        found = sort_files(uploads, Limits())
        return [each.path.read_bytes() for each in found.scan], found.outline and found.outline.path.read_bytes()

    return sorted_contents


def test_images_are_told_apart_by_content_whatever_their_names(sort):
    image, mask, _, _ = made()
    assert sort({"t1.nii": mask}) == ([], mask)
    assert sort({"lesion.nii": image}) == ([image], None)
    assert sort({"t1.nii": mask, "lesion.nii": image}) == ([image], mask)
    assert sort({"both.zip": files.zipped({"a.nii": mask, "b.nii": image, "notes.txt": b""})}) == ([image], mask)


def test_an_outline_is_found_among_dicom_files_and_a_viewer_is_passed_over(sort):
    _, mask, slices, segmentation = made()
    for outline in (segmentation, mask, None):
        study = files.zipped(slices | {"viewer.exe": b"MZ" * 300} | ({"IM999": outline} if outline else {}))
        assert sort({"study.zip": study}) == ([study], outline)


def test_two_of_a_kind_are_never_guessed_between(sort):
    image, mask, _, _ = made()
    for contents, cause in (({"a": mask, "b": mask}, "send a batch"), ({"a": image, "b": image}, "more than one scan")):
        with pytest.raises(InvalidInput, match=cause):
            sort(contents)
