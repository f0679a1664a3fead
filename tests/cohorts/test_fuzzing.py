"""Each damaged input gives a result or one of our own errors."""

import numpy as np
import pytest

from app.cohorts.covariates import Covariate
from app.cohorts.joining import plan_cohort
from app.cohorts.plan import Choices
from app.errors import AqError
from app.lesions.files import MaskFile, list_masks, read_masks
from app.system.limits import Limits
from app.uploads.members import Upload
from tests.support import files, workbooks
from tests.support.fuzzing import mutations

pytestmark = pytest.mark.slow


def outcomes(tmp_path, contents, parse):
    seen = set()
    for content in contents:
        (tmp_path / "upload").unlink(missing_ok=True)  # ext4 would flush a file that is overwritten
        (tmp_path / "upload").write_bytes(content)
        try:
            seen.update(parse(tmp_path / "upload"))
        except AqError as error:
            seen.add(error.code)
    return seen


def plan(path):
    masks = [MaskFile(f"p0{number}.nii", "") for number in range(1, 6)]
    choices = Choices(covariates=[Covariate("age"), Covariate("sex")], min_patients=3)
    return [fault.code for fault in plan_cohort(path, masks, choices, Limits()).faults] or ["ok"]


def test_text_tables(tmp_path):
    text = files.csv_of(files.rows()[:6])
    samples = [text.encode(), text.encode("utf-16"), b"sep=;\n" + text.replace(",", ";").encode()]
    assert {"ok", "invalid_score", "missing_column", "unreadable_table"} <= outcomes(
        tmp_path, mutations(samples, 3000), plan
    )


def test_tables_with_visits_and_exclusions(tmp_path):
    visits = (
        f"p0{n},{v},p0{n}.nii,{40 + n},{'FM'[n % 2]},0,{50 * (v - 1) + n if v > 1 else ''}\n"
        for n in range(1, 6)
        for v in (1, 2)
    )
    sample = ("id,visit,file,age,sex,excluded,aq\n" + "".join(visits)).encode()
    assert {"ok", "duplicate_id", "too_few_patients"} <= outcomes(tmp_path, mutations([sample], 1000), plan)


def test_workbooks(tmp_path):
    samples = [write(files.rows()[:7], hidden_rows=[7]) for write in (workbooks.xlsx, workbooks.xls, workbooks.ods)]
    assert {"ok", "unreadable_table"} <= outcomes(tmp_path, mutations(samples, 40), plan)


def test_spss_and_stata_files(tmp_path):
    samples = [workbooks.statistics_file(kind, files.rows()[:6]) for kind in ("sav", "dta")]
    assert {"ok", "unreadable_table"} <= outcomes(tmp_path, mutations(samples, 24), plan)


def test_archives(tmp_path):
    tiny = files.gzipped(files.nifti(*files.cropped(files.volume() * (np.arange(182) == 90).astype(np.uint8))))
    members = {"a/p1.nii.gz": tiny, "é" * 60: tiny}
    samples = [files.zipped(members), files.tarred(members)[:5000], files.gzipped(files.tarred(members))]
    samples.append(files.deflate64(members))

    def read(path):
        masks = list_masks([Upload("upload", path)], Limits())
        return [getattr(result, "code", "ok") for result in read_masks(tmp_path, masks, Limits())]

    assert {"ok", "unreadable_file"} <= outcomes(tmp_path, mutations(samples, 2500), read)
