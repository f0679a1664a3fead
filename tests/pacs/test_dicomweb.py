"""A PACS that misbehaves, played by a stand-in on loopback."""

import json
import time
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import pytest
from pydantic import ValidationError

from app.errors import AqError
from app.pacs import studies
from app.pacs.dicomweb import DicomWeb
from app.settings import Settings
from tests.support import files
from tests.support.local_server import free_port, serving
from tests.support.service import problem

PARTS = b"preamble\r\n--b\r\nContent-Type: application/dicom\r\n\r\none\r\n--b\r\nX: y\r\n\r\ntwo\r\n--b--\r\n"
MULTIPART = {"Content-Type": 'multipart/related; type="application/dicom"; boundary="b"'}


def study(uid, patient_id="P1"):
    return {"0020000D": {"vr": "UI", "Value": [uid]}, "00100020": {"vr": "LO", "Value": [patient_id]}}


def as_json(value, status=200):
    return status, {}, json.dumps(value).encode()


@contextmanager
def connected(answer, **settings):
    with serving(answer) as url, DicomWeb(Settings(dicomweb_url=url, **settings)) as pacs:
        yield pacs


def find(pacs, patient_id="P1"):
    return [each.study_uid for each in studies.find(pacs, {studies.PATIENT_ID: patient_id})]


def test_short_pages_are_followed_and_loose_matches_dropped():
    known = [*(study(f"1.{n}") for n in range(5)), study("2.1", "P10"), study("2.2", "p1")]

    def two_at_a_time(path, _):
        offset = int(dict(parse_qsl(urlsplit(path).query))["offset"])
        return (204, {}, b"") if "series" in path or not known[offset:] else as_json(known[offset : offset + 2])

    with connected(two_at_a_time) as pacs:
        assert find(pacs) == [f"1.{n}" for n in range(5)]
    with connected(lambda path, _: as_json([] if "series" in path else known)) as pacs:  # one that ignores `offset`
        assert len(find(pacs)) == 5


@pytest.mark.parametrize("text", ["P*", "P?", "P1\\P2"])
def test_a_wildcard_never_reaches_the_pacs(text):
    with connected(lambda *_: pytest.fail("it was asked")) as pacs, pytest.raises(AqError, match="exact"):
        find(pacs, text)


@pytest.mark.parametrize(
    ("reply", "code", "cause"),
    [
        ((401, {}, b""), "pacs_failed", "credentials"),
        ((404, {}, b""), "pacs_failed", "status 404"),
        ((503, {}, b""), "pacs_unavailable", "busy or down"),
        ((200, {}, b"<html>"), "pacs_failed", "not DICOM's JSON"),
        (as_json({"not": "a list"}), "pacs_failed", "not DICOM's JSON"),
        (as_json([study("../../tools")]), "pacs_failed", "malformed UID"),
    ],
)
def test_each_bad_reply_has_its_cause(reply, code, cause):
    with connected(lambda *_: reply) as pacs, pytest.raises(AqError, match=cause) as raised:
        find(pacs)
    assert raised.value.code == code


def test_no_address_in_a_reply_is_followed(tmp_path):
    asked = []
    with serving(lambda path, _: asked.append(path) or (204, {}, b"")) as elsewhere:
        pointing = study("1.1") | {"00081190": {"vr": "UR", "Value": [elsewhere]}}
        with connected(lambda path, _: as_json([] if "series" in path else [pointing])) as pacs:
            assert find(pacs) == ["1.1"]
        with connected(lambda *_: (302, {"Location": elsewhere}, b"")) as pacs, pytest.raises(AqError, match="never"):
            pacs.save_series("studies/1.1/series/1.2", tmp_path, lambda: None)
    assert asked == []


def test_a_slow_or_absent_pacs_is_named():
    slow = connected(lambda *_: time.sleep(1) or (204, {}, b""), dicomweb_timeout_seconds=0.1)
    absent = DicomWeb(Settings(dicomweb_url=f"http://127.0.0.1:{free_port()}"))
    for connection, cause in ((slow, "too slow"), (absent, "can't be reached")):
        with connection as pacs, pytest.raises(AqError, match=cause):
            find(pacs)


def test_a_series_comes_as_stored_where_the_pacs_cannot_decompress_it(tmp_path):
    def answer(_, headers):
        assert headers["Authorization"] == "Bearer secret"
        return (200, MULTIPART, PARTS) if headers["Accept"].endswith("transfer-syntax=*") else (406, {}, b"")

    with connected(answer, dicomweb_token="secret") as pacs:
        assert [path.read_bytes() for path in pacs.save_series("series", tmp_path, lambda: None)] == [b"one", b"two"]


@pytest.mark.parametrize(
    ("content", "limits", "code"),
    [
        (PARTS[:-12], {}, "pacs_failed"),
        (PARTS, {"max_scan_bytes": 50}, "upload_too_large"),
        (PARTS, {"max_scan_slices": 1}, "too_many_slices"),
    ],
)
def test_a_series_that_is_cut_short_or_too_large_is_refused(tmp_path, content, limits, code):
    with connected(lambda *_: (200, MULTIPART, content), **limits) as pacs, pytest.raises(AqError) as raised:
        pacs.save_series("series", tmp_path, lambda: None)
    assert raised.value.code == code


def test_a_partly_refused_store_is_no_success():
    with connected(lambda *_: as_json({}, 202)) as pacs:
        pacs.store("1.1", [b"with a warning"])
    refusal = as_json({"00081198": {"vr": "SQ", "Value": [{"00081197": {"vr": "US", "Value": [290]}}]}}, 202)
    with connected(lambda *_: refusal) as pacs, pytest.raises(AqError, match="refused a part"):
        pacs.store("1.1", [b"one"])


@pytest.mark.parametrize(("reason", "words"), [(0x0122, "does not accept this kind"), (0xA700, "out of space")])
def test_a_conflict_is_explained_from_its_body_and_a_duplicate_is_no_failure(reason, words):
    def conflict(code):
        return as_json({"00081198": {"vr": "SQ", "Value": [{"00081197": {"vr": "US", "Value": [code]}}]}}, 409)

    with connected(lambda *_: conflict(reason)) as pacs, pytest.raises(AqError, match=words):
        pacs.store("1.1", [b"one"])
    with connected(lambda *_: conflict(0xB00E)) as pacs:
        pacs.store("1.1", [b"one"])


def test_a_malformed_uid_hides_no_other_study_and_series_are_asked_for_their_fields():
    def answer(path, _):
        if "series" not in path:
            return as_json([study("../x"), study("1.1")])
        asked = [value for name, value in parse_qsl(urlsplit(path).query) if name == "includefield"]
        return as_json([{"0020000E": {"Value": ["1.5"]}} | {tag: {"Value": ["7"]} for tag in asked}])

    with connected(answer) as pacs:
        [found] = studies.find(pacs, {studies.PATIENT_ID: "P1"})
    assert [(each.number, each.description, each.n_instances) for each in found.series] == [("7", "7", 7)]


def test_a_token_is_kept_while_it_holds_and_renewed_when_it_has_expired():
    issued, valid = [], set()

    def answer(path, headers, body=b""):
        if path != "/token":
            return as_json([]) if headers["Authorization"] in valid else (401, {}, b"")
        form = dict(parse_qsl(body.decode()))
        if form != {"grant_type": "client_credentials", "client_id": "aq", "client_secret": "s&t", "scope": "pacs"}:
            return 401, {}, b""
        issued.append(f"token-{len(issued)}")
        valid.add(f"Bearer {issued[-1]}")
        return as_json({"access_token": issued[-1], "expires_in": 300})

    with serving(answer) as url:
        client = {"dicomweb_token_url": f"{url}/token", "dicomweb_client_id": "aq", "dicomweb_scope": "pacs"}
        for _ in range(2):
            with DicomWeb(Settings(dicomweb_url=url, dicomweb_client_secret="s&t", **client)) as pacs:
                assert find(pacs) == [] and len(issued) == 1
        valid.clear()
        with DicomWeb(Settings(dicomweb_url=url, dicomweb_client_secret="s&t", **client)) as pacs:
            pacs.store("1.1", [b"one"])
        assert len(issued) == 2
        wrong = DicomWeb(Settings(dicomweb_url=url, dicomweb_client_secret="wrong", **client))
        with wrong as pacs, pytest.raises(AqError, match="AQ_DICOMWEB_CLIENT_SECRET"):
            find(pacs)


@pytest.mark.parametrize("url", ["http://pacs.example/dicom-web", "https://user:secret@pacs.example"])
def test_an_unsafe_address_is_refused_at_the_start(url):
    with pytest.raises(ValidationError):
        Settings(dicomweb_url=url)


def test_a_requester_and_a_synthetic_model_never_reach_the_pacs(installation, one_service):
    asked = []
    with serving(lambda path, *_: asked.append(path) or (204, {}, b"")) as url:
        site = installation(dicomweb_url=url).start(workers=0)
        exported = one_service.http.get(f"/v1/models/{one_service.model['id']}/export").content
        model = site.http.post("/v1/models/import", files={"model": exported}).json()
        requester = site.client_as("requester")
        problem(requester.get("/v1/pacs/studies?patient_id=P1"), 403, "forbidden")
        for path in ("/v1/scans", "/patients"):
            problem(requester.post(path, data={"study_uid": "1.2"}), 403, "forbidden")
        assert "PACS" not in requester.get("/scans").text
        made = site.predict(files.mask(), model_id=model["id"])
        problem(site.http.post(f"{made.headers['location']}/pacs"), 409, "synthetic_model")
        problem(site.http.get("/v1/pacs/studies"), 422, "invalid_field")
        assert asked == []
        assert site.http.get("/v1/pacs/studies?accession=A1").json() == {"items": [], "next": None}
    assert '"pacs.search"' in site.http.get("/v1/audit").text
