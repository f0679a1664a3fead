"""Bedside scores in a batch's table: their scale, their visit, their names, and the table's encoding."""

import io

import openpyxl
import pytest

from app.cohorts.batch import details_for
from app.cohorts.covariates import Covariate
from app.cohorts.joining import plan_cohort
from app.cohorts.plan import Choices
from app.errors import InvalidInput
from app.lesions.files import MaskFile
from app.schemas.inputs import BEDSIDE_SCORES, bedside_score_in
from app.system.limits import Limits

SCORES = [Covariate.as_optional(name) for name in BEDSIDE_SCORES]
HEADER = "id,word_fluency,sentence_completion,responsive_speech\n"


@pytest.fixture
def batch(tmp_path):
    """Gives each mask's details or its error, and the warnings by code."""

    def read(table, *names):
        (tmp_path / "table").write_bytes(table.encode() if isinstance(table, str) else table)
        masks = [MaskFile(f"{name}.nii", "") for name in names or ("P1", "P2")]
        found, warnings = details_for(masks, tmp_path / "table", None, None, SCORES, Limits())
        return found, {each.code: each.detail for each in warnings}

    return read


def fluency(found):
    return ["refused" if isinstance(each, InvalidInput) else each.covariates.get("word_fluency") for each in found]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (HEADER + "P1,0.5,1,0\nP2,1,0,1", ["0.5", "1"]),
        (HEADER + "P1,15%,10%,10%\nP2,9,10,10", ["refused", "9"]),
        (HEADER + "P1,0.45,1,1\nP2,1,1,1\nP3,7,3,1", ["refused", "refused"]),
        (HEADER + "P1,0.45,1,1\nP2,1,3,2", ["refused", "refused"]),
        (HEADER + "P1,15,10,10\nP2,0,0,0\nP3,45,100,100\nP4,60,80,90", ["refused", "0"]),
        ("id,Word fluency (%)\nP1,15\nP2,5", ["refused", "refused"]),
        ("id,Word fluency (0-100)\nP1,15\nP2,5", ["refused", "refused"]),
        ("id,WAB Word Fluency [/20]\nP1,15\nP2,7.5", ["15", "7.5"]),
    ],
)
def test_another_scale_is_never_read_as_points(batch, table, expected):
    assert fluency(batch(table)[0]) == expected


@pytest.mark.parametrize(("shown_as", "value"), [("0%", 0.15), ("?/20", 0.5), ("# ??/??", 1)])
def test_a_spreadsheets_percentage_or_fraction_is_no_score(batch, shown_as, value):
    book = openpyxl.Workbook()
    for row in (["id", "word_fluency"], ["P1", value], ["P2", 9]):
        book.active.append(row)
    book.active["B2"].number_format = shown_as
    book.save(content := io.BytesIO())
    assert fluency(batch(content.getvalue())[0]) == ["refused", "9"]


@pytest.mark.parametrize(
    ("column", "visits", "masks"),
    [
        ("redcap_event_name", ("visit_1_arm_1", "visit_2_arm_1"), ("ses-1", "ses-2")),
        ("redcap_event_name", ("baseline_arm_1", "month_6_arm_1"), ("ses-baseline", "ses-month6")),
        ("session", ("2023-01-10", "01.03.2024"), ("ses-20230110", "ses-2024-03-01")),
        ("assessed_on", ("2023-01-10", "2024-03-01"), ("20230110", "ses-20240301")),
    ],
)
def test_a_score_stays_with_its_visit(batch, column, visits, masks):
    table = f"id,{column},word_fluency\nP1,{visits[0]},3\nP1,{visits[1]},"
    found, warnings = batch(table, *(f"P1_{mask}" for mask in masks))
    assert (fluency(found), warnings) == (["3", ""], {})


def test_scores_of_two_visits_are_never_one_set_but_the_forms_of_one_visit_are(batch):
    table = "id,event,word_fluency,responsive_speech\nP1,acute,3,\nP1,late,,8\nP2,late,3,\nP2,late,,8"
    (first, second), _ = batch(table)
    assert "two visits" in first.detail and second.covariates == {"word_fluency": "3", "responsive_speech": "8"}
    _, warnings = batch("id,event,word_fluency\nP1,acute,3\nP1,late,", "P1_ses-2")
    assert list(warnings) == ["scores_of_other_visit"]


def test_the_repeats_of_a_form_are_two_visits(batch):
    header = "id,redcap_event_name,redcap_repeat_instance,word_fluency,responsive_speech"
    (first, second), _ = batch(f"{header}\nP1,late,1,3,\nP1,late,2,,8\nP2,late,1,3,\nP2,late,,,8")
    assert "two visits" in first.detail and second.covariates == {"word_fluency": "3", "responsive_speech": "8"}


def test_what_is_not_read_is_told(batch):
    found, warnings = batch("id,wab_word_fluency,sentense_completion,days_post_stroke\nP1,3,4,200\nP22,5,6,9")
    assert (found[0].covariates, found[0].days_since_stroke) == ({"word_fluency": "3"}, "200")
    named = {"unused_columns": "'sentense_completion'", "mask_without_row": "'P2.nii'", "row_without_mask": "'P22'"}
    assert list(warnings) == list(named) and all(name in warnings[code] for code, name in named.items())


def test_only_a_unit_or_a_range_is_dropped_from_a_name():
    assert {bedside_score_in(name) for name in ("WAB WdFluency", "Word Fluency (0-20)")} == {"word_fluency"}
    assert {bedside_score_in(name) for name in ("fluency", "word fluency (admission)", "word_fluency_2")} == {None}


def test_a_model_of_an_earlier_release_accepts_what_it_accepted():
    assert Covariate("WAB WdFluency", in_mean=False, optional=True).encode("88") == 88
    with pytest.raises(InvalidInput, match="from 0 to 20"):
        Covariate.as_optional("WAB WdFluency").encode("88")


def test_an_aq_with_a_time_in_brackets_is_not_taken_beside_another(tmp_path):
    def faults(header):
        (tmp_path / "table").write_text(f"id,{header}\nP1,40,60\nP2,50,70")
        plan = plan_cohort(tmp_path / "table", [MaskFile("P1.nii", "")], Choices(), Limits())
        return [fault.code for fault in plan.faults]

    assert "ambiguous_column" in faults("AQ (admission),AQ 6 months")
    assert "ambiguous_column" not in faults("AQ (0-100),age") + faults("AQ (admission),age")


def test_days_with_a_thousands_separator_are_refused(batch):
    with pytest.raises(InvalidInput, match="thousands separator"):
        batch("id;word_fluency;days_since_stroke\nP1;7,5;1.200\nP2;3;300")


@pytest.mark.parametrize(
    ("reference", "encoding"),
    [("Иванова Мария", "cp1251"), ("П-01", "cp1251"), ("张三", "gbk"), ("山田", "cp932"), ("홍길동", "cp949")],
)
def test_another_code_page_never_garbles_in_silence(batch, reference, encoding):
    assert list(batch(f"id,patient_ref\nP1,{reference}".encode(encoding), "P1")[1]) == ["table_encoding"]


def test_western_text_and_utf_8_with_a_stray_byte_are_read(batch):
    found, warnings = batch("id,patient_ref\nP1,Jürgen Groß\nP2,Inês Conceição".encode("cp1252"))
    assert ([each.patient_ref for each in found], warnings) == (["Jürgen Groß", "Inês Conceição"], {})
    found, warnings = batch("id,patient_ref\nP1,Müller-Löß\nP2,Ren".encode() + b"\xe9")
    assert ([each.patient_ref for each in found], list(warnings)) == (["Müller-Löß", "René"], ["table_encoding"])
