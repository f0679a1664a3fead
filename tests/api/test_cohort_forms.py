"""Score tables and archives as people have them."""

import zipfile

import pytest

from app.cohorts.assembly import apply_readings, assemble
from app.lesions import Reading
from app.operations.cohort_choices import training_choices
from app.operations.cohort_upload import CohortUpload
from app.schemas.jobs import TrainingFields
from app.system.limits import Limits
from app.uploads.members import Upload
from tests.support import files, mask_forms
from tests.support.files import csv_of, gzipped, masks, rows, tarred, zipped
from tests.support.service import codes, problem
from tests.support.workbooks import ods, xls, xlsx


def headed(*header):
    return [list(header), *rows()[1:]]


def changed(*edits):
    table = rows()
    for row, column, value in edits:
        table[row][column] = value
    return csv_of(table)


def renamed(pattern):
    return {pattern.format(number): content for number, content in enumerate(masks().values(), 1)}


def with_ids(pattern):
    return [rows()[0], *([pattern.format(number), *row[1:]] for number, row in enumerate(rows()[1:], 1))]


def titled():
    return [
        ["Étude aphasie, 2024"],
        [],
        ["", " ID ", "", " Aq", "AGE "],
        [],
        *(["", f" {a.upper()} ", "", b, c] for a, b, c, _ in rows()[1:]),
        [],
    ]


TABLES = {
    "TSV": lambda: csv_of(rows(), "\t"),
    "decimal commas": lambda: csv_of(rows(), ";").replace(".", ","),
    "quoted decimal commas": lambda: csv_of([f'"{cell}"'.replace(".", ",") for cell in row] for row in rows()),
    "sep line": lambda: "sep=;\r\n" + csv_of(rows(), ";", "\r\n"),
    "old Mac line ends": lambda: csv_of(rows(), end="\r"),
    **{
        name: lambda name=name: csv_of(titled()).encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "xlsx": lambda: xlsx([["Notes"], ["none"]], titled()),
    "xls": lambda: xls(titled()),
    "ods": lambda: ods(rows()),
    "participant_id, wab_aq": lambda: csv_of(headed("participant_id", "wab_aq", "age", "sex")),
    "Subject, WAB-AQ": lambda: csv_of(headed("Subject", "WAB-AQ (0-100)", "age", "sex")),
    "Patient ID, Aphasia Quotient": lambda: csv_of(headed("Patient ID", "Aphasia Quotient", "age", "sex")),
    "rows reversed": lambda: csv_of([rows()[0], *rows()[:0:-1]]),
}
CLUTTER = dict.fromkeys(
    ["__MACOSX/._p01.nii.gz", "._p02.nii.gz", ".DS_Store", "a/Thumbs.db", "p01.json", "README.md"], b"x"
)
COHORTS = {
    "many files, reversed": lambda: (dict(reversed(masks().items())), csv_of(rows())),
    "tar": lambda: (tarred(masks() | CLUTTER), csv_of(rows())),
    "tar.gz": lambda: (gzipped(tarred(renamed("./study/p{:02}.nii.gz"))), csv_of(rows())),
    "zip with clutter": lambda: (zipped(masks() | CLUTTER), csv_of(rows())),
    "names that climb": lambda: (zipped(renamed("../../p{:02}.nii.gz")), csv_of(rows())),
    "BIDS": lambda: (
        zipped(renamed("derivatives/sub-{0}/ses-1/anat/sub-{0}_ses-1_T1w_lesion.nii.gz")),
        csv_of(with_ids("sub-{}")),
    ),
    "SPM prefixes": lambda: (zipped(renamed("bwsrsub-{}_lesion.nii.gz")), csv_of(with_ids("sub-{}"))),
    "spreadsheet numbers": lambda: (zipped(renamed("{:03}.nii.gz")), csv_of(with_ids("{}.0"))),
    "folder names": lambda: (zipped(renamed("p{:02}/lesion.nii.gz")), csv_of(rows())),
}


def check(service, cohort, **fields):
    response = service.post_cohort(cohort, "/v1/trainings/check", **fields)
    assert response.status_code == 200, response.text
    return response.json()


@pytest.fixture
def fingerprint(tmp_path):
    """The hash of the cohort that a training reads from masks and a table. With the seed, it decides the model."""

    def uploaded(place, name, content):
        (path := tmp_path / str(place)).write_bytes(content.encode() if isinstance(content, str) else content)
        return Upload(name, path)

    def read(given, table, known_readings=None):
        named = given.items() if isinstance(given, dict) else [("masks", given)]
        lesions = [uploaded(place, *each) for place, each in enumerate(named)]
        upload = CohortUpload.of(lesions, uploaded("table", "scores", table), Limits())
        plan = upload.plan(training_choices(TrainingFields(covariates="age")), Limits())
        paired = [match.mask for match in plan.matches]
        if known_readings:
            readings = {mask: known_readings[mask.name] for mask in paired}
        else:
            readings = upload.read(paired, Limits())
        apply_readings(plan, readings, skip_invalid=False)
        return assemble(plan, readings).fingerprint()

    return read


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_table_gives_the_same_cohort(fingerprint, form):
    lesions = files.patients().patients.lesions
    readings = {name: Reading(lesion, []) for name, lesion in zip(masks(), lesions, strict=True)}
    assert fingerprint(zipped(masks()), TABLES[form](), readings) == files.patients().fingerprint()


@pytest.mark.parametrize("form", COHORTS)
def test_every_way_of_naming_and_packing_masks_gives_the_same_cohort(fingerprint, form):
    assert fingerprint(*COHORTS[form]()) == files.patients().fingerprint()


def test_check_reports_the_join_and_trains_nothing(common_ward):
    table = changed(
        (1, 1, ""), (2, 1, "n/a"), (3, 1, "NA"), (4, 1, "."), (5, 1, "-"), (6, 2, ""), (7, 0, "p99"), (8, 2, "89+")
    )
    given = masks() | {"p09.nii.gz": mask_forms.moved(mask_forms.MIRROR), "p10_T1w.nii.gz": b"a scan"}
    before = common_ward.http.get("/v1/trainings").json()
    found = check(common_ward, (given, table), covariates="age")
    assert (found["ok"], found["id_column"], found["score_column"], found["n_patients"]) == (True, "id", "aq", 41)
    assert {item["id"]: item["reason"] for item in found["excluded"]} == {
        **{f"p0{number}": "no score" for number in range(1, 6)},
        "p06": "no value for age",
        "p99": "no mask",
        "p07.nii.gz": "no row in the table",
        "p10_T1w.nii.gz": "a scan beside the mask",
    }
    assert codes(found) == ["age_top_coded", "cohort_unusual_side"]
    flipped = found["masks"][8]
    assert (flipped["id"], flipped["side"], codes(flipped)) == ("p09", "right", ["unusual_side"])
    assert flipped["volume_ml"] == files.volume().sum() / 1000
    assert common_ward.http.get("/v1/trainings").json() == before


def test_all_faults_come_in_one_answer(common_ward):
    table = changed((1, 1, 999), (2, 1, "good"), (4, 0, "P03"), (5, 2, "old"))
    given = masks() | {"p06.nii.gz": b"junk", "p07_v2.nii.gz": files.mask()}
    found = check(common_ward, (given, table), covariates="age,height")
    assert not found["ok"]
    assert sorted(fault["code"] for fault in found["faults"]) == [
        *("duplicate_id", "duplicate_mask", "invalid_covariate", "invalid_score", "invalid_score"),
        *("missing_column", "unreadable_file"),
    ]


@pytest.mark.parametrize(
    ("table", "fields", "code", "named"),
    [
        (lambda: changed((3, 1, 999)), {}, "invalid_score", ["Row 4", "'999'"]),
        (lambda: changed((3, 1, "-1")), {}, "invalid_score", ["Row 4", "'-1'"]),
        (lambda: changed((3, 1, "mild")), {}, "invalid_score", ["Row 4", "'mild'"]),
        (lambda: changed(*((row, 1, row / 100) for row in range(1, 49))), {}, "invalid_score", ["between 0 and 1"]),
        (lambda: changed((3, 0, "p01")), {}, "duplicate_id", ["row 2", "row 4", "'p01'"]),
        (lambda: changed((3, 1, "55,5")), {}, "unreadable_table", ["Row 4"]),
        (lambda: changed((3, 3, '"F')), {}, "unreadable_table", ["quotation"]),
        (lambda: changed((0, 1, "result")), {}, "missing_column", ["score_column", "'result'"]),
        (lambda: changed((0, 2, "score")), {}, "ambiguous_column", ["score_column", "'aq' and 'score'"]),
        (lambda: changed((0, 3, "Subject")), {}, "ambiguous_column", ["id_column"]),
        (lambda: changed(), {"covariates": "height"}, "missing_column", ["'height'", "'age'"]),
        (lambda: changed(), {"covariates": "aq"}, "invalid_covariate", ["'aq'"]),
        (lambda: changed((3, 3, "X")), {"covariates": "sex"}, "invalid_covariate", ["'sex'", "'X'"]),
        (lambda: changed((3, 2, '"1,234"')), {"covariates": "age"}, "invalid_covariate", ["thousands"]),
        (lambda: csv_of(rows()[:30]), {}, "too_few_patients", ["29", "30"]),
        (lambda: xlsx(rows(), rows()), {}, "ambiguous_sheet", ["Sheet1"]),
        (lambda: xlsx(rows())[:-300], {}, "unreadable_table", ["corrupt"]),
        (lambda: files.mask(), {}, "unreadable_table", ["neither text"]),
        (lambda: "\n", {}, "unreadable_table", ["empty"]),
    ],
)
def test_a_faulty_table_is_refused_before_the_202(common_ward, table, fields, code, named):
    detail = problem(common_ward.post_cohort((zipped(masks()), table()), **fields), 422, code)
    assert all(part in detail for part in named), detail


@pytest.mark.parametrize(
    ("archive", "code", "named"),
    [
        (lambda: zipped(masks() | {"old/p01.nii": b""}), "duplicate_mask", "'old/p01.nii' and 'p01.nii.gz'"),
        (lambda: zipped(masks())[:-50], "unreadable_file", "zip"),
        (lambda: gzipped(tarred(masks()))[:-50], "unreadable_file", "tar"),
        (lambda: tarred(masks())[:100_000], "unreadable_file", "tar"),
        (lambda: zipped(masks(), zipfile.ZIP_BZIP2), "unreadable_file", "Deflate"),
        (lambda: zipped(CLUTTER), "no_masks", "no mask"),
    ],
)
def test_a_faulty_archive_is_refused_before_the_202(common_ward, archive, code, named):
    assert named in problem(common_ward.post_cohort((archive(), csv_of(rows()))), 422, code)


def test_columns_can_be_named(common_ward):
    table = csv_of(headed("Nr", "Ergebnis", "age", "score"))
    fields = {"id_column": "nr", "score_column": "Ergebnis", "covariates": "age", "method": "volume", "activate": False}
    model = common_ward.train((zipped(masks()), table), **fields)
    assert model["provenance"]["cohort_sha256"] == files.patients().fingerprint()


def test_the_published_arc_table_meets_its_masks(common_ward, shared):
    table = (shared / "arc/participants.tsv").read_text()
    people = [line.split("\t") for line in table.splitlines()[1:]]
    given = {f"NIfTI/w{person[0]}_ses-1253x1076_lesion.nii.gz": files.mask() for person in people}
    found = check(common_ward, (zipped(given), table), covariates="age_at_stroke,sex")
    assert (found["ok"], found["id_column"], found["score_column"]) == (True, "participant_id", "wab_aq")
    assert {mask["id"]: mask["score"] for mask in found["masks"] if mask["included"]} == {
        person[0]: float(person[5]) for person in people if all((person[1], person[2], person[5]))
    }
