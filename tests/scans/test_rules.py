"""The plain rules about a scan: which series, whose files, what kind, and where an outline came from."""

from datetime import date

import pytest

from app.errors import InvalidInput, Notice, TooLarge
from app.lesions.names import contrast_in, contrast_of_file
from app.operations import scan_requests
from app.scans import origin
from app.scans.choosing import Candidate, best_first, choose, other_studies
from app.scans.dicom.volumes import stated_contrast
from app.scans.identity import Person, are_several
from tests.support import dicom, phantoms

OLD, NEW = {"study_uid": "1", "study_date": date(2016, 3, 1)}, {"study_uid": "2", "study_date": date(2024, 3, 1)}
DISC = [
    Candidate(1, "T2", **OLD, slices_per_mm=1),
    Candidate(2, "FLAIR", **NEW),
    Candidate(3, "T1", **NEW),
    Candidate(4, "T2", **NEW, is_partial=True),
    Candidate(5, "T2", **NEW, slices_per_mm=0.2),
    Candidate(6, "T2", **NEW, slices_per_mm=0.5),
]


def test_the_latest_study_comes_first_and_then_the_best_series():
    assert [each.place for each in best_first(DISC)] == [6, 5, 3, 2, 4, 1]


@pytest.mark.parametrize(
    ("refused", "of_use", "chosen", "tried"),
    [
        ({}, {6, 1}, 6, [6]),
        ({6: TooLarge, 5: InvalidInput}, {3}, 3, [6, 5, 3]),
        ({}, {5}, 5, [6, 5]),
        ({}, {1}, 6, [6, 5, 3, 4]),  # a head that gets no proposal is better than one from before the stroke
        (dict.fromkeys([2, 3, 4, 5, 6], InvalidInput), {1}, 1, [6, 5, 3, 2, 1]),
        (dict.fromkeys(range(7), InvalidInput), set(), None, [6, 5, 3, 2, 1]),
    ],
)
def test_the_next_series_is_tried_when_one_is_of_no_use(refused, of_use, chosen, tried):
    asked = []

    def prepare(candidate):
        asked.append(candidate.place)
        if candidate.place in refused:
            raise refused[candidate.place]("a_code", "A cause.")
        return candidate.place

    choice = choose(DISC, prepare, of_use.__contains__)
    assert (choice.result, asked, list(choice.refusals)) == (chosen, tried, [each for each in tried if each in refused])


def test_other_studies_are_mentioned():
    assert other_studies(DISC[1:], DISC[1]) == []
    assert "2 studies, and this scan is from 1 Mar 2024. It is the latest" in other_studies(DISC, DISC[1])[0].detail
    assert "It is not the latest" in other_studies(DISC, DISC[0])[0].detail


@pytest.mark.parametrize(
    ("first", "second", "is_another"),
    [
        (("1", "A^B", "19500101"), ("2", "A^B", "19500101"), True),
        (("MRN-100234", "A^B", "19500101"), ("MRN-100235", "A^B", "19500101"), True),
        (("1", "A^B", "19500101"), ("1 ", "Married^B", ""), False),
        (("", "A^B", "19500101"), ("", "A^C", "19500101"), True),
        (("", "A^B", "19500101"), ("1", "A^B", "19600101"), True),
        (("", "A^B^^", "1950-01-01"), ("1", "a b", "19500101"), False),
        (("", "", "00000000"), ("1", "A^B", "19500101"), False),
    ],
)
def test_the_id_tells_people_apart_or_else_the_name_and_the_birth_date(first, second, is_another):
    assert are_several([Person.of(*first), Person.of(*second)]) == is_another


def test_a_name_is_not_taken_at_its_first_word():
    others = ["Ax T2 GRE", "t2_fl2d_tra", "T2 FFE", "t1_mp2rage_INV1", "dADC", "Apparent Diffusion Coefficient"]
    assert {contrast_in(each) for each in others} == {"other"}
    assert [contrast_in(each) for each in ("Ax T2 FSE", "3D T1 FFE", "sub-1_UNIT1")] == ["T2", "T1", "T1"]
    names = ("sub-1_ADC.nii.gz", "ADC_T2w.nii", "FA_001.nii", "a/x_flair.nii")
    assert [contrast_of_file(each) for each in names] == ["other", None, None, "FLAIR"]


@pytest.mark.parametrize(
    ("tags", "contrast"),
    [
        ({"EchoTime": 100}, "T2"),
        ({"EchoTime": 20}, "other"),
        ({"ScanningSequence": "GR"}, "other"),
        ({"EchoTime": 90, "ImageType": ["DERIVED", "PRIMARY", "ADC"]}, "other"),
    ],
)
def test_the_tags_overrule_a_description(tags, contrast):
    scan, _, affine = phantoms.template_in_slices()
    assert stated_contrast(dicom.series(scan, affine, "Ax T2", keep=[0], **tags)[0]) == contrast


@pytest.mark.parametrize(
    ("is_proposal", "overlap", "outline", "codes"),
    [
        (True, 0.9999, "proposed", ["unchanged_proposal", "doubtful_fit"]),
        (True, 0.9, "corrected", []),
        (True, 0, "drawn", []),
        (False, 0.9, "drawn", ["doubtful_fit"]),
        (False, 0.5, "drawn", []),
    ],
)
def test_overlap_decides_where_an_outline_came_from(is_proposal, overlap, outline, codes):
    start = origin.Start(is_proposal, [Notice("doubtful_fit", ""), Notice("several_studies", "")])
    assert origin.outline_from(start, overlap) == outline
    assert [each.code for each in origin.warnings_from(start, overlap)] == codes


def test_requests_that_release_1_2_queued_are_read():
    known = {"patient_ref": "P1", "days_since_stroke": 9, "covariates": {}, "study_uid": None, "series_uid": None}
    upload = {"scan": [["scan", "0"]], "lesion": None, "contrast": "DWI", "fields": {"series": "#2", "segment": None}}
    read = scan_requests.read_scan_request
    assert read(upload | {"known": known}) == scan_requests.UploadedScan(
        details={"days_since_stroke": 9}, contrast="DWI", scan=[("scan", "0")], series="#2"
    )
    in_pacs = {"known": known | {"study_uid": "1.2", "series_uid": "1.3"}}
    picked = {"picked": 2, "series": [{"place": 2, "chosen": True}], "contrast": None}
    assert read(upload | in_pacs).study_uid == "1.2" and read(picked | in_pacs).series_uid == "1.3"
    assert read(picked | {"known": known}).listed[0].place == 2
    start = {"start": "start", "is_proposal": True, "warnings": [{"code": "a", "detail": "b"}]}
    stored = upload | {"lesion": ["mask", "1"], "origin": start, "known": known | {"scan_id": "s"}}
    request = scan_requests.read_normalisation_request(stored)
    assert (request.scan_id, request.start) == ("s", origin.Start(True, [Notice("a", "b")]))
