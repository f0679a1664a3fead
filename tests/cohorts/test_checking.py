"""What the check finds in cohorts that once went wrong in silence, or were refused for nothing."""

import re

import numpy as np
import pytest

from app.cohorts.batch import details_for
from app.cohorts.covariates import Covariate
from app.cohorts.odd_values import missing_value_codes, odd_values
from app.errors import InvalidInput
from app.lesions.files import MaskFile
from app.operations.checking import check_cohort
from app.operations.cohort_choices import training_choices
from app.operations.cohort_upload import CohortUpload
from app.schemas.jobs import TrainingFields
from app.system.limits import Limits
from app.uploads.members import Upload
from tests.support.cases import PEOPLE, aq, mask, masks, rows, with_column, with_ids
from tests.support.files import csv_of, zipped
from tests.support.workbooks import ods, xls, xlsx

LONGER = range(1, 37)


@pytest.fixture
def check(tmp_path):
    def run(given, table, **fields):
        table = csv_of(table) if isinstance(table, list) else table
        (tmp_path / "masks").write_bytes(zipped(given))
        (tmp_path / "table").write_bytes(table.encode() if isinstance(table, str) else table)
        upload = CohortUpload.of([Upload("masks", tmp_path / "masks")], Upload("table", tmp_path / "table"), Limits())
        asked = TrainingFields(**fields)
        return check_cohort(upload, training_choices(asked), asked.skip_invalid, Limits())

    return run


def own_scores(found):
    """How many patients are used, all of whom must have their own score."""
    used = [each for each in found.masks if each.included]
    assert found.faults == [] and all(each.score == aq((1000 * each.volume_ml - 100) / 10) for each in used)
    return len(used)


def said(found, code):
    return " ".join(notice.detail for notice in [*found.faults, *found.warnings] if notice.code == code)


def visits(header, *cells):
    """A row for each patient and each of the functions."""
    return [header.split(","), *(row(i) for i in PEOPLE for row in cells)]


def twice(name, header, cells, people=16):
    """Patient i of the other tests is here one of the two visits of person p."""
    places = [{"i": i, "p": (i + 1) // 2, "v": 2 - i % 2} for i in range(1, 2 * people + 1)]
    table = [header.split(","), *([*cells.format(**at).split(","), aq(at["i"]) % 100] for at in places)]
    return {name.format(**at): mask(at["i"]) for at in places}, table


REPEATS = {
    "sessions in the ID": ("sub-{p}_ses-{v}_lesion.nii", "id,aq", "sub-{p}_ses-{v}", {}),
    "visits in the ID": ("P{p}_visit{v}.nii", "id,aq", "P{p}_visit{v}", {}),
    "a label in the path alone": ("sub-{p}/scan{i}.nii", "id,aq", "scan{i}", {}),
    "an ID beside files": ("scan7{i}.nii", "patient_id,mask_file,aq", "P{p},scan7{i}.nii", {}),
    "an ID beside files named after it": ("P{p}_day{v}0.nii", "patient_id,file,aq", "P{p},P{p}_day{v}0.nii", {}),
    "the files named as the ID": ("s{i}.nii", "patient_id,file,aq", "P{p},s{i}.nii", {"id_column": "file"}),
    "visits with their files": ("s{i}.nii", "id,visit,file,aq", "P{p},v{v},s{i}.nii", {}),
    "a column of sessions": ("sub-{p}_ses-{v}.nii", "id,session,aq", "sub-{p},{v}", {}),
    "person_column": ("s{i}.nii", "id,who,aq", "s{i},{p}", {"person_column": "who"}),
}


@pytest.mark.parametrize("case", REPEATS)
def test_a_person_counts_once(check, case):
    *layout, fields = REPEATS[case]
    found = check(*twice(*layout), **fields)
    assert "32 rows are 16 people" in said(found, "repeated_people")
    assert [fault.code for fault in found.faults] == ["too_few_patients"] and "twice" in found.faults[0].detail
    enough = check(*twice(*layout, people=30), **fields)
    assert (enough.faults, enough.n_patients, enough.n_people) == ([], 60, 30)
    assert all(each.score == aq((1000 * each.volume_ml - 100) / 10) % 100 for each in enough.masks)


def test_identical_masks_are_one_person_and_a_sites_label_is_none(check):
    merged = masks(people=LONGER) | {f"P{i}_lesion.nii.gz": mask(i - 32) for i in range(33, 37)}
    found = check(merged, rows(people=LONGER))
    assert (found.n_patients, found.n_people) == (36, 32) and "identical masks" in said(found, "repeated_people")
    one_study = check(
        masks("P{i:02}/sub-ID_lesion.nii"), rows("id,aq,case_id", lambda i: [f"P{i:02}", aq(i), 1]), id_column="id"
    )
    assert (one_study.n_people, one_study.warnings) == (32, [])


def test_a_value_comes_from_the_scored_visit_unless_no_scored_visit_has_one(check):
    table = visits(
        "id,visit,age,days,aq",
        lambda i: [f"P{i:02}", "admission", 40 + i, 2 + i % 3, ""],
        lambda i: [f"P{i:02}", "follow-up", "", "" if i == 7 else 300 + 7 * i % 50, aq(i)],
    )
    found = check(masks(), table, covariates="age,days")
    assert own_scores(found) == 31 and [(each.id, each.reason) for each in found.excluded] == [
        ("P07", "no value for days")
    ]
    assert [(each.lowest, each.highest) for each in found.covariate_values] == [(41, 72), (303, 348)]


@pytest.mark.parametrize(
    ("early", "late", "column"),
    [
        ("a{i}.nii", "b{i}.nii", "file"),
        ("P{i:02}_a.nii", "P{i:02}_b.nii", "file"),
        ("P{i:02}_acute.nii", "P{i:02}_chronic.nii", "note"),
    ],
)
def test_the_acute_mask_never_gets_the_chronic_score(check, early, late, column):
    table = visits(
        f"id,visit,{column},aq",
        lambda i: [f"P{i:02}", "acute", early.format(i=i) * (column == "file"), ""],
        lambda i: [f"P{i:02}", "chronic", late.format(i=i) * (column == "file"), aq(i)],
    )
    acute = dict.fromkeys(masks(early), mask(60))
    assert own_scores(check(acute | masks(late), table)) == 32
    assert check(acute, table).n_patients == 0


@pytest.mark.parametrize(("column", "value"), [("session", "ses-2"), ("session_id", "02"), ("visit", "2")])
def test_a_mask_of_one_session_never_gets_the_score_of_another(check, column, value):
    table = rows(f"id,{column},aq", lambda i: [f"sub-{i}", value, aq(i)])
    found = check(masks("sub-{i}_ses-2_lesion.nii", people=PEOPLE[1:]) | {"sub-1_ses-1_lesion.nii": mask(1)}, table)
    assert own_scores(found) == 31 and "of a visit without a score" in found.excluded[0].reason


def test_a_batch_takes_each_value_from_the_masks_visit(tmp_path):
    table = tmp_path / "table"
    table.write_text("id,session,age,days,fluency\nsub-1,ses-1,60,3,\nsub-1,ses-2,,300,9\nsub-2,ses-2,,200,4\n")
    names = ["sub-1_ses-1.nii", "sub-1_ses-2.nii", "sub-2_ses-1.nii", "sub-1.nii"]
    covariates = [Covariate("age"), Covariate("days"), Covariate.as_optional("fluency")]
    batch = [MaskFile(name, "") for name in names]
    (*found, unclear), _ = details_for(batch, table, None, None, covariates, Limits())
    assert [(each.patient_ref, each.covariates) for each in found] == [
        ("sub-1", {"age": "60", "days": "3", "fluency": ""}),
        ("sub-1", {"age": "60", "days": "300", "fluency": "9"}),
        ("sub-2", {}),
    ]
    assert isinstance(unclear, InvalidInput) and "two values in 'days'" in unclear.detail


@pytest.mark.parametrize("other", ["disconnectome_MNI", "desc-network_t", "T1_MNI", "brainmask_MNI"])
def test_another_kind_of_map_never_beats_the_lesion(check, other):
    given = masks("P{i:02}/wP{i:02}_lesion.nii") | dict.fromkeys(masks(f"P{{i:02}}/P{{i:02}}_{other}.nii"), mask(60))
    assert own_scores(check(given, rows())) == 32


def test_of_two_unknown_files_the_table_chooses_or_nobody(check):
    given = masks("P{i:02}/lesion.nii") | dict.fromkeys(masks("P{i:02}/fibres_MNI.nii"), mask(60))
    assert said(check(given, rows()), "duplicate_mask")
    assert own_scores(check(given, with_column("roi", lambda i: f"/data/P{i:02}/lesion.nii"))) == 32


def test_another_column_of_aq_is_named_unless_the_user_chose(check):
    table = with_column("aq_12m", lambda i: 50 + i)
    assert "'aq_12m'" in said(check(masks(), table), "other_score_column")
    assert check(masks(), table, score_column="aq").warnings == []
    assert check(masks(), with_column("AQ date", lambda i: "2024-01-02")).warnings == []


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_what_a_workbook_hides_is_not_used(check, save):
    found = check(masks(people=LONGER), save(rows(people=LONGER), hidden_rows=[3, 35, 36, 37]))
    assert own_scores(found) == 32 and "4 of the rows are hidden" in said(found, "rows_left_out")
    assert [each.id for each in found.excluded] == ["P02", "P34", "P35", "P36"]
    superseded = save(rows("id,AQ,AQ corrected", lambda i: [f"P{i:02}", 50 + i, aq(i)]), hidden_columns=[1])
    assert "is hidden" in said(check(masks(), superseded), "ambiguous_column")


@pytest.mark.parametrize(
    ("name", "kept", "dropped"), [("Excluded", 0, 1), ("exclusion_reason", "", "tumour"), ("include", "yes", "No")]
)
def test_rows_that_are_marked_as_excluded_are_left_out(check, name, kept, dropped):
    table = rows(f"id,aq,{name}", lambda i: [f"P{i:02}", aq(i), dropped if i > 32 else kept], LONGER)
    found = check(masks(people=LONGER), table)
    assert own_scores(found) == 32 and name in said(found, "rows_left_out")


@pytest.mark.parametrize(
    ("name", "value", "code", "cause"),
    [
        ("age", lambda i: 0 if i % 11 == 4 else 40 + i * 7 % 41, "outlying_covariate", "0 in row 5, 0 in row 16"),
        ("age", lambda i: {3: 1951, 9: 1948}.get(i, 40 + i), "outlying_covariate", "1951 in row 4, 1948"),
        ("sex", lambda i: ["F", "M", "female", "male"][i % 4], "doubtful_level", "'F' and 'female'"),
        ("hand", lambda i: ["left", "right", "Not known"][i % 3], "doubtful_level", "'Not known'"),
        ("total", lambda i: round(aq(i)), "covariate_is_score", "the score itself"),
        ("aq_z", lambda i: (aq(i) - 60) / 20, "covariate_is_score", "the score itself"),
    ],
)
def test_a_doubtful_covariate_warns(check, name, value, code, cause):
    found = check(masks(), with_column(name, value), covariates=name)
    assert own_scores(found) == 32 and cause in said(found, code)


@pytest.mark.parametrize(
    "values",
    [
        [*range(7, 47), 96],
        [*range(7, 47), 99],
        [0, 0, 7, 8, 9, 10, 10, 10],
        np.exp(np.random.default_rng(0).normal(7, 1, 200)).round(),
        [0] * 30 + [20, 35, 40, 60, 100],
        np.random.default_rng(0).normal(0, 1, 200),
    ],
)
def test_real_values_pass_without_a_word(values):
    assert (missing_value_codes(values), odd_values(values)) == ([], [])


@pytest.mark.parametrize(("others", "code"), [(range(26), 99), ((0, 1), 9), (range(1, 47), -1), (range(300), 999)])
def test_an_evident_code_is_still_refused(others, code):
    assert missing_value_codes([*others, code]) == [code]


def test_scores_that_are_partly_proportions_are_doubted(check):
    table = rows("id,aq", lambda i: [f"P{i:02}", round(aq(i) / 100, 3) if i > 22 else aq(i)])
    assert "10 of them lie between 0 and 1" in said(check(masks(), table), "scores_unlike_aq")


def test_more_categories_than_the_patients_can_carry_are_refused(check):
    table = rows("id,aq,a,b", lambda i: [f"P{i:02}", aq(i), "abcdefghij"[i % 10], "klmnopqrst"[i // 3 % 10]])
    assert re.search("at least 45.*18 terms", said(check(masks(), table, covariates="a,b"), "too_few_patients"))


@pytest.mark.parametrize(
    "table",
    [
        with_ids('"P{i:02}"', '"","aq"'),
        with_ids("P{i:02}", "Unnamed: 0,aq"),
        with_ids("{i},P{i:02}", ",code,aq"),
        rows("id,aq,site", lambda i: [f"P{i:02}", aq(i), "frontal; temporal; insular"]),
        "Study, 2024\nWard 3, Leeds\n" + with_ids("P{i:02}").replace(",", ";").replace(".", ","),
    ],
)
def test_an_ordinary_table_is_not_refused(check, table):
    assert own_scores(check(masks(), table)) == 32


def test_unnamed_row_numbers_are_no_ids(check):
    assert "count the rows" in said(check(masks("{i}.nii"), with_ids("{i}", '"",aq')), "missing_column")
