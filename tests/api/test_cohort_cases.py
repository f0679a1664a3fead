"""Cohorts modelled on bug reports. Patient i has a lesion of 100 + 10·i voxels, so that a wrong pairing shows."""

import datetime
import re
import zlib

import pytest

from tests.support import files
from tests.support.cases import PEOPLE, aq, mask, masks, rows, with_column, with_ids
from tests.support.files import csv_of, zipped
from tests.support.service import problem
from tests.support.workbooks import Percent, ods, statistics_file, xls, xlsx

MIXED = [(7 * row) % 32 + 1 for row in range(32)]


def beside_running_number(code, header="record_id,study_code,wab_aq"):
    return csv_of(rows(header, lambda i: [MIXED.index(i) + 1, code.format(i=i), aq(i)], MIXED))


def events(second_score=""):
    visits = ([[f"P{i:02}", "enrolment", 40 + i, second_score], [f"P{i:02}", "assessment", "", aq(i)]] for i in PEOPLE)
    return csv_of([["record_id", "redcap_event_name", "age", "wab_aq"], *(row for pair in visits for row in pair)])


def two_row_header(upper, lower):
    return [upper, lower, *([f"P{i:02}", 40 + i, (88 - i) / 10, 9.6, aq(i)] for i in PEOPLE)]


def some_percents():
    return rows("id,aq", lambda i: [f"P{i:02}", Percent(aq(i) / 100) if i in (2, 3, 4) else aq(i)])


AGE, UPPER, LOWER = {"covariates": "age"}, ["ID", "Age", "WAB", "", ""], ["", "", "Fluency", "Naming", "AQ"]
BIDS = "sub-{i:02}/anat/sub-{i:02}_%s_mask.nii.gz"
# The masks, the table and the fields.
READ = {
    "record_id beside a study code": lambda: (masks(), beside_running_number("P{i:02}"), {}),
    "record_id beside paths": lambda: (masks("{i}/lesion.nii"), beside_running_number("/d/{i}/lesion.nii"), {}),
    "a row number beside the ID": lambda: (masks("{i}.nii"), beside_running_number("{i}", "No,id,aq"), {}),
    "a counter, and the rule set": lambda: (
        masks("{counter}_patient{i}.nii", people=MIXED),
        with_ids("{i}"),
        {"id_pattern": "*_patient{id}"},
    ),
    "Unix paths": lambda: (masks(), with_ids("/data/study2/P{i:02}_lesion.nii.gz", "filename,aq"), {}),
    "Windows paths": lambda: (masks("P{i}/lesion.nii"), with_ids(r"D:\s2\P{i}\lesion.nii", "x,aq"), {"id_column": "x"}),
    "two spaces": lambda: (masks(BIDS % "space-orig", BIDS % "space-MNI152NLin2009cAsym"), with_ids("sub-{i:02}"), {}),
    "two sessions": lambda: (
        masks(BIDS % "ses-2") | dict.fromkeys(masks(BIDS % "ses-1"), mask(1)),
        csv_of(rows("id,session_id,aq", lambda i: [f"sub-{i:02}", "ses-2", aq(i)])),
        {},
    ),
    "LINDA's folders": lambda: (
        masks(
            *(f"sub-{{i}}/linda/{name}.nii.gz" for name in ("Prediction3_template", "Lesion_in_MNI", "Subject_in_MNI"))
        ),
        with_ids("sub-{i}"),
        {},
    ),
    "a version and a scan": lambda: (masks("sub-{i}/lesion_v2.nii", "sub-{i}/anat_T1w.nii"), with_ids("sub-{i}"), {}),
    "Deflate64": lambda: (files.deflate64(masks()), csv_of(rows()), {}),
    "UTF-8 names without the flag": lambda: (
        files.raw_zip([(f"Zür{i}.nii".encode(), 0, zlib.crc32(mask(i)), len(mask(i)), mask(i)) for i in PEOPLE]),
        with_ids("Zür{i}"),
        {},
    ),
    "REDCap's events": lambda: (masks(), events(), AGE),
    "merged headers": lambda: (masks(), xlsx(two_row_header(UPPER, LOWER), merged=["C1:E1", "A1:A2", "B1:B2"]), AGE),
    "two header rows in CSV": lambda: (masks(), csv_of(two_row_header(UPPER, LOWER)), AGE),
    "groups above the header": lambda: (
        masks(),
        csv_of(two_row_header(["", "", "Early", "Late", "Now"], ["ID", "Age", "AQ", "AQ", "AQ"])),
        {"score_column": "Now AQ"},
    ),
    "units below the header": lambda: (masks(), csv_of([rows()[0], ["", "points", "years"], *rows()[1:]]), AGE),
    "a total": lambda: (masks(), csv_of([*rows(), ["Total", 2036.8, 1925], ["", 63.6, "60"]]), AGE),
    "mean and SD": lambda: (masks(), csv_of([*rows(), *[["Mean (SD)", "63.6 (19.7)", "60.1 (11.9)"]] * 2]), AGE),
    "percent signs": lambda: (masks(), csv_of(rows("id,aq", lambda i: [f"P{i:02}", f"{aq(i)} %"])), {}),
    **{
        f"percent cells, {save.__name__}": lambda save=save: (masks(), save(some_percents()), {})
        for save in (xlsx, xls, ods)
    },
    "three categories": lambda: (masks(), csv_of(with_column("kind", lambda i: "abc"[i % 3])), {"covariates": "kind"}),
    "999 among days": lambda: (masks(), csv_of(with_column("days", lambda i: 111 * i)), {"covariates": "days"}),
    "SPSS": lambda: (masks(), statistics_file("sav", rows()), AGE),
    "Stata": lambda: (masks(), statistics_file("dta", rows()), AGE),
}
# The same, with the code and what its detail names.
FLAGGED = {
    "a counter before the number": lambda: (
        masks("{counter}_patient{i}.nii", people=MIXED),
        with_ids("{i}"),
        {},
        "ambiguous_match",
        r"'\{id\}\*'.*'\*_patient\{id\}\*'",
    ),
    "two columns of numbers": lambda: (
        masks("{i}.nii"),
        beside_running_number("{i}"),
        {},
        "ambiguous_match",
        "'record_id'.*'study_code'",
    ),
    "the number of another column's code": lambda: (
        masks("{i}.nii"),
        beside_running_number("P{i}"),
        {},
        "ambiguous_match",
        "'study_code'",
    ),
    "the running number named": lambda: (
        masks(),
        beside_running_number("P{i}"),
        {"id_column": "record_id"},
        "ambiguous_match",
        "'study_code'",
    ),
    "two scored events": lambda: (masks(), events(50), {}, "duplicate_id", "two scores"),
    "an ID twice, once unscored": lambda: (masks(), csv_of([*rows(), ["P03", "", 50]]), {}, "duplicate_id", "P03"),
    "score beside an AQ": lambda: (
        masks(),
        csv_of(rows("id,Score,AQ at 6 months")),
        {},
        "ambiguous_column",
        "6 months",
    ),
    "score beside the AQ's total": lambda: (
        masks(),
        csv_of(rows("id,Score,WAB_AQ_total")),
        {},
        "ambiguous_column",
        "total",
    ),
    "a subtest": lambda: (masks(), csv_of([UPPER, *two_row_header(UPPER, LOWER)[2:]]), {}, "scores_unlike_aq", "8.7"),
    "the NIHSS": lambda: (masks(), csv_of(rows("id,score", lambda i: [f"P{i:02}", i])), {}, "scores_unlike_aq", "rise"),
    **{
        f"an age of {code}": lambda code=code: (
            masks(),
            csv_of(with_column("age", lambda i: code if i == 5 else 40 + i)),
            AGE,
            "invalid_covariate",
            f"Row 6.*{code}",
        )
        for code in (999, -99, -1, 888)
    },
    "an age of 610": lambda: (
        masks(),
        csv_of(with_column("age", lambda i: 610 if i == 5 else 40 + i)),
        AGE,
        "outlying_covariate",
        "610",
    ),
    "dates as a covariate": lambda: (
        masks(),
        xlsx(with_column("age", lambda i: datetime.date(2020, 1, 1 + i % 28))),
        AGE,
        "invalid_covariate",
        "dates",
    ),
    "dates as IDs": lambda: (
        masks("1-{i}.nii"),
        xlsx(rows("id,aq", lambda i: [datetime.date(2024, 1 + i // 28, 1 + i % 28), aq(i)])),
        {},
        "invalid_id",
        "2024",
    ),
    "thousands as text": lambda: (
        masks(),
        xlsx(with_column("age", lambda i: f"{150 * i:,}")),
        AGE,
        "invalid_covariate",
        "thousands",
    ),
    "thousands with points": lambda: (
        masks(),
        csv_of(with_column("age", lambda i: f"{150 * i:,}".replace(",", ".")), "\t"),
        AGE,
        "invalid_covariate",
        "thousands",
    ),
    "SAS": lambda: (masks(), bytes(12) + b"\xc2\xea\x81\x60" + bytes(99), {}, "unreadable_table", "SAS"),
}


def check(service, given, table, fields):
    return service.post_cohort(
        (zipped(given) if isinstance(given, dict) else given, table), "/v1/trainings/check", **fields
    ).json()


def assert_each_has_their_own_score(found, count):
    pairs = [(mask["score"], aq((1000 * mask["volume_ml"] - 100) / 10)) for mask in found["masks"] if mask["included"]]
    assert (found["faults"], len(pairs)) == ([], count)
    assert all(given == own for given, own in pairs)


@pytest.mark.parametrize("case", READ)
def test_is_read_right(common_ward, case):
    found = check(common_ward, *READ[case]())
    assert_each_has_their_own_score(found, 32)
    assert found["warnings"] == []


@pytest.mark.parametrize("case", FLAGGED)
def test_is_flagged_with_its_cause(common_ward, case):
    *cohort, code, cause = FLAGGED[case]()
    found = check(common_ward, *cohort)
    first = [*found["faults"], *found["warnings"]][0]
    assert first["code"] == code and re.search(cause, first["detail"]), first


def test_the_check_and_the_training_state_the_rule_and_the_scores(common_ward):
    cohort = zipped(masks()), beside_running_number("P{i:02}")
    found = check(common_ward, *cohort, {})
    assert (found["id_column"], found["volume_correlation"]) == ("study_code", -1)
    assert found["score_range"] == {"lowest": 31.1, "highest": 96.2}
    assert found["pairing"]["rule"] == "The IDs in 'study_code' stand in the file's name."
    assert found["pairing"]["examples"][-1] == {"file": "P32_lesion.nii.gz", "id": "P32"}
    training = common_ward.finish(common_ward.post_cohort(cohort, method="volume", activate=False))
    assert training["pairing"] == found["pairing"]
    problem(common_ward.post_cohort(cohort, id_pattern="*_lesion"), 422, "invalid_field")


@pytest.mark.parametrize(
    "table",
    [
        lambda: csv_of(rows("id,aq", lambda i: [f"P{i:02}", "#NULL!" if i == 5 else aq(i)])),
        lambda: statistics_file(
            "sav", rows("id,aq", lambda i: [f"P{i:02}", 999 if i == 5 else aq(i)]), missing_ranges={"aq": [999]}
        ),
    ],
)
def test_what_spss_calls_missing_is_left_out(common_ward, table):
    found = check(common_ward, masks(), table(), {})
    assert_each_has_their_own_score(found, 31)
    assert found["excluded"] == [{"id": "P05", "reason": "no score"}]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (
            lambda: statistics_file(
                "sav", with_column("x", lambda i: 1 + i % 2), variable_value_labels={"x": {1: "F", 2: "M"}}
            ),
            ["F", "M"],
        ),
        (lambda: csv_of(with_column("x", lambda i: f"{150 * i:,.1f}"), "\t"), 4800),
        (lambda: csv_of(with_column("x", lambda i: f"{150 * i:,}".replace(",", "\u202f")), ";"), 4800),
        (lambda: xlsx(with_column("x", lambda i: 1.125 if i == 1 else 150 * i)), 4800),
    ],
)
def test_a_covariate_has_the_values_that_the_table_shows(common_ward, table, expected):
    [found] = common_ward.train((masks(), table()), method="volume", covariates="x", activate=False)["inputs"]
    assert (found["levels"] or found["highest"]) == expected


def test_an_upload_of_niistat_files_says_what_was_passed_over(common_ward):
    answer = common_ward.post_cohort((zipped({"P01.mat": b"MATLAB", "P02.mat": b"MATLAB"}), csv_of(rows())))
    assert "2 of the kind '.mat'" in problem(answer, 422, "no_masks")


def test_a_batch_keeps_each_patients_reference_or_is_refused(common_ward):
    table = csv_of(rows("participant_id,patient_ref", lambda i: [f"sub-{i:02}", f"ref-{i}"]))

    def batch(given, **fields):
        return common_ward.http.post(
            "/v1/predictions/batch", files={"lesions": zipped(given), "covariates": table}, data=fields
        )

    def references(answer):
        return [item["prediction"]["patient_ref"] for item in answer.json()["items"]]

    linda = masks("sub-{i}/linda/Prediction3_template.nii.gz", "sub-{i}/linda/Lesion_in_MNI.nii.gz", people=[17])
    assert references(batch(linda)) == ["ref-17"] * 2
    counted = masks("{counter}_patient{i}.nii", people=[1, 8, 15])
    problem(batch(counted), 422, "ambiguous_match")
    assert references(batch(counted, id_pattern="*_patient{id}")) == ["ref-1", "ref-8", "ref-15"]
