import io
import socket
import struct
import tarfile

import httpx
import openpyxl
import pytest

from tests.support import files, mask_forms, models
from tests.support.files import gzipped, zipped
from tests.support.forking import ForkedService
from tests.support.service import eventually, problem

MB = 1024**2
FORM = {"Content-Type": "multipart/form-data; boundary=x"}
OPENING = b'--x\r\nContent-Disposition: form-data; name="lesion"; filename="a"\r\n\r\n'


@pytest.fixture(scope="module")
def _small(tmp_path_factory):
    limits = {"max_mask_bytes": MB, "max_cohort_bytes": 4 * MB, "max_inflated_bytes": 20 * MB, "max_table_bytes": MB}
    options = {
        "max_masks": 60,
        "max_concurrent_uploads": 2,
        "max_queued_jobs": 2,
        "cors_origins": "https://ehr.example",
    }
    with ForkedService(tmp_path_factory.mktemp("limits"), **options) as service:
        service.start(workers=0).import_model(models.exported("unmarked"))  # the limits would refuse its file
        service.kill()
        service.settings |= limits
        service.start(workers=0)
        yield service


@pytest.fixture
def small(_small):
    yield _small
    assert eventually(lambda: not _small.stored("tmp"))


def unfinished_upload(service, key, length=MB):
    connection = socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), timeout=30)
    head = f"POST /v1/predictions HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {key}\r\nContent-Length: {length}\r\n"
    connection.sendall(f"{head}Content-Type: {FORM['Content-Type']}\r\n\r\n".encode() + OPENING)
    return connection


def test_the_key_and_the_length_are_checked_before_the_body(small):
    with unfinished_upload(small, "wrong") as connection:
        assert connection.recv(12) == b"HTTP/1.1 401"
    with unfinished_upload(small, small.key, 10**12) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_body_without_a_length_is_cut_off(small):
    chunks = iter([OPENING, *[bytes(MB)] * 20])
    response = small.http.post("/v1/predictions", content=chunks, headers=FORM)
    assert "1 MB (AQ_MAX_MASK_BYTES)" in problem(response, 413, "upload_too_large")


def far_cell():
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = "id"
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def understated(archive):
    """The index claims that the member is small."""
    at = archive.rindex(b"PK\1\2") + 24
    return archive[:at] + struct.pack("<I", 2000) + archive[at + 4 :]


@pytest.mark.parametrize(
    ("mask", "status", "code", "named"),
    [
        (lambda: bytes(MB + 1), 413, "upload_too_large", "AQ_MAX_MASK_BYTES"),
        (lambda: mask_forms.plain(dim=[3, 30000, 30000, 30000, 1, 1, 1, 1]), 413, "too_many_voxels", "AQ_MAX_VOXELS"),
        (lambda: mask_forms.plain(vox_offset=1e12), 413, "inflates_too_large", "AQ_MAX_INFLATED_BYTES"),
        (lambda: files.mask() + gzipped(bytes(MB)) * 30, 413, "inflates_too_large", "20 MB"),
        (lambda: zipped({"a.nii": bytes(21 * MB)}), 413, "inflates_too_large", "'a.nii'"),
        (
            lambda: understated(zipped({"a.nii": mask_forms.plain() + bytes(21 * MB)})),
            422,
            "unreadable_file",
            "corrupt",
        ),
        (lambda: gzipped(files.tarred({"README": bytes(21 * MB)})), 413, "inflates_too_large", "README"),
        (lambda: gzipped(tarfile.TarInfo("n" * 2 * MB).tobuf()), 422, "unreadable_file", "tar"),
    ],
)
def test_a_mask_past_a_limit(small, mask, status, code, named):
    assert named in problem(small.predict(mask()), status, code)


@pytest.mark.parametrize(
    ("cohort", "code", "named"),
    [
        (lambda: (bytes(4 * MB + 1), "id"), "upload_too_large", "AQ_MAX_COHORT_BYTES"),
        (lambda: (zipped({f"{i}.nii": b"" for i in range(61)}), "id"), "too_many_masks", "AQ_MAX_MASKS"),
        (lambda: ({f"{i}.nii": b"x" for i in range(500)}, "id"), "too_many_masks", "AQ_MAX_MASKS"),
        (lambda: (files.mask(), bytes(MB + 1)), "upload_too_large", "AQ_MAX_TABLE_BYTES"),
        (
            lambda: (files.mask(), zipped({"xl/workbook.xml": bytes(21 * MB)})),
            "table_too_large",
            "AQ_MAX_INFLATED_BYTES",
        ),
        (lambda: (files.mask(), far_cell()), "table_too_large", "AQ_MAX_TABLE_BYTES"),
    ],
)
def test_a_cohort_past_a_limit(small, cohort, code, named):
    assert named in problem(small.post_cohort(cohort()), 413, code)


def test_json_bodies_are_small(small):
    assert "64 kB" in problem(small.http.post("/v1/keys", json={"name": "x" * 100_000}), 413, "upload_too_large")


def test_too_many_uploads_wait_and_abandoned_ones_leave_nothing(small):
    with unfinished_upload(small, small.key), unfinished_upload(small, small.key):
        eventually(lambda: len(small.stored("tmp")) == 2)
        refused = small.predict(files.mask())
    problem(refused, 429, "too_many_uploads")
    assert int(refused.headers["retry-after"]) > 0
    assert eventually(lambda: small.predict(files.mask()).status_code == 201)


def test_a_full_queue_says_when_to_retry_and_cancelling_makes_room(small):
    first, _, refused = (small.post_cohort(files.cohort()) for _ in range(3))
    problem(refused, 429, "queue_full")
    assert int(refused.headers["retry-after"]) > 0
    assert len(small.stored("uploads")) == 2
    assert small.http.post(f"{first.headers['location']}/cancel").json()["status"] == "cancelled"
    assert small.post_cohort(files.cohort()).status_code == 202


def test_only_the_listed_origins_are_allowed(small, common_ward):
    def allowed(service, origin):
        asked = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization",
        }
        return service.client(None).options("/v1/predictions", headers=asked).headers.get("access-control-allow-origin")

    assert allowed(small, "https://ehr.example") == "https://ehr.example"
    assert allowed(small, "https://other.example") is None
    assert allowed(common_ward, "https://ehr.example") is None
