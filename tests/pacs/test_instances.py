"""The objects that go back to the PACS, from untidy headers."""

import io
from datetime import UTC, datetime

import pydicom
import pytest

from app.pacs import instances
from app.pacs.headers import source_images
from app.scans.volume import Volume
from tests.support import dicom, phantoms

pytestmark = pytest.mark.filterwarnings("ignore:Invalid value")
UIDS = instances.Uids.of("a prediction")


def headers_and_mask(**tags):
    scan, mask, affine = phantoms.template_in_slices()
    slices = dicom.series(scan, affine, **tags)
    return source_images([each.to_json_dict(0, lambda _: "") for each in slices]), Volume(mask, affine)


def test_what_is_invalid_is_mended_or_left_empty_and_a_name_is_kept():
    sources, mask = headers_and_mask(**dicom.JAPANESE, **dicom.UNTIDY)
    report = instances.report(b"%PDF", sources[0], UIDS, datetime(2026, 3, 9, 14, 5, tzinfo=UTC), "the lesion")
    outline = instances.segmentation(mask, sources, UIDS, was_proposed=True)
    report, outline = (pydicom.dcmread(io.BytesIO(each)) for each in (report, outline))
    for made in (report, outline):
        assert made.PatientName == dicom.JAPANESE["PatientName"]
        assert (made.PatientSex, made.PatientBirthDate, made.StudyTime) == ("", "", "123005")
    assert outline.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SliceThickness == 5
    assert (report.ContentDate, report.ContentTime) == ("20260309", "140500") and "14:05" in report.SeriesDescription


def test_a_series_that_cannot_carry_an_outline_says_why():
    sources, mask = headers_and_mask(FrameOfReferenceUID=None)
    with pytest.raises(instances.NoSegmentation, match="frame of reference"):
        instances.segmentation(mask, sources, UIDS, was_proposed=False)
