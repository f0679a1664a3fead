"""Against a stand-in that behaves as GitHub's documentation describes. Its masks are synthetic."""

import hashlib
import time

import pytest

from app.downloads import arc
from app.downloads.cache import blob_sha1
from app.downloads.github import OWN_HOSTS, GitHub, Offline
from app.errors import Unavailable
from tests.support import github as github_stand_in
from tests.support.local_server import free_port


class StandIn(github_stand_in.StandIn):
    def download(self, folder, token="token"):
        self.waits = []
        with self.running() as settings, GitHub(*settings.values(), token, self.waits.append) as github:
            lesions, _ = arc.download(github, folder, lambda share: None)
        return {path.name: path.read_bytes() for path in lesions.iterdir()}


MASKS = {f"wsub-M{number}_ses-1x2_lesion.nii.gz": b"mask %d" % number for number in range(3)}


@pytest.fixture
def github(monkeypatch):
    monkeypatch.setattr(arc, "SCORES_SHA256", hashlib.sha256(b"table").hexdigest())
    monkeypatch.setattr(arc, "N_MASKS", len(MASKS))
    monkeypatch.setattr("app.downloads.github.OWN_HOSTS", ("http://127.0.0.1:",))
    return StandIn(b"table", MASKS)


def test_names_content_as_git_does():
    assert blob_sha1(b"") == "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"


@pytest.mark.parametrize("truncate", [False, True])
def test_fetches_the_masks_alone_and_sends_the_token_to_both_hosts(github, tmp_path, truncate):
    github.truncate = truncate
    assert github.download(tmp_path) == MASKS
    assert {token for _, token in github.requests} == {"Bearer token"}


def test_a_mirror_never_gets_the_token(github, tmp_path, monkeypatch):
    monkeypatch.setattr("app.downloads.github.OWN_HOSTS", OWN_HOSTS)
    assert github.download(tmp_path) == MASKS
    assert {token for _, token in github.requests} == {None}


def test_a_part_of_the_cohort_never_passes_for_the_whole(github, tmp_path, monkeypatch):
    github.download(tmp_path)
    monkeypatch.setattr(arc, "N_MASKS", 228)
    assert arc.kept(tmp_path) is None
    with pytest.raises(Unavailable, match="has 3 masks, and the cohort has 228"):
        github.download(tmp_path)


@pytest.mark.parametrize("path", ["trees", "M1"])
def test_a_web_filter_counts_as_no_internet(github, tmp_path, path):
    github.mishaps = [(path, (403, {"Content-Type": "text/html"}, b"Blocked by policy"))]
    with pytest.raises(Offline, match="web filter"):
        github.download(tmp_path)


def test_waits_as_told_and_retries_damage(github, tmp_path):
    github.mishaps = [
        ("trees", (403, {"x-ratelimit-remaining": 0, "x-ratelimit-reset": int(time.time()) + 100}, b"")),
        ("trees", (429, {"retry-after": 7}, b"")),
        ("trees", (403, {}, b"You have exceeded a secondary rate limit")),
        ("M1", (200, {}, b"other bytes")),
        ("M1", (200, {"Content-Length": 99}, b"cut")),
        ("M1", (502, {}, b"")),
    ]
    assert github.download(tmp_path) == MASKS
    assert github.waits == [pytest.approx(100, abs=10), 7, 60, 1, 2, 4]


def test_gives_up_on_a_long_limit_and_resumes(github, tmp_path):
    github.mishaps = [("M2", (429, {"retry-after": 3000}, b""))]
    with pytest.raises(Unavailable, match="50 minutes"):
        github.download(tmp_path)
    (tmp_path / "lesions" / min(MASKS)).write_bytes(b"damaged on disk")
    github.requests.clear()
    assert github.download(tmp_path) == MASKS
    assert [path.rpartition("/")[2][:7] for path, _ in github.requests[1:]] == ["wsub-M0", "wsub-M2"]


def test_never_keeps_a_file_that_fails_its_hash(github, tmp_path):
    github.table = b"changed upstream"
    with pytest.raises(Unavailable, match="fails its hash"):
        github.download(tmp_path)
    assert not (tmp_path / "participants.tsv").exists()


def test_a_whole_download_needs_no_network(github, tmp_path):
    github.download(tmp_path)
    github.requests.clear()
    assert (github.download(tmp_path), github.requests) == (MASKS, [])
    (tmp_path / "lesions" / min(MASKS)).write_bytes(b"damaged on disk")
    assert arc.kept(tmp_path) is None


def test_a_stale_token_is_named_by_either_host(github, tmp_path):
    with pytest.raises(Unavailable, match="GITHUB_TOKEN, which is expired"):
        github.download(tmp_path, "stale")
    with github.running() as settings, GitHub(*settings.values(), "stale") as client:
        with pytest.raises(Unavailable, match="GITHUB_TOKEN, which is expired"):
            client.file(arc.SCORES, "participants.tsv", bool)
        github.mishaps = [("participants", (404, {}, b""))]
        with pytest.raises(Unavailable, match="answers 404"):
            client.file(arc.SCORES, "participants.tsv", bool)


def test_without_internet_it_gives_up_at_once(tmp_path):
    nowhere, waits = f"http://127.0.0.1:{free_port()}", []
    with GitHub(nowhere, nowhere, None, waits.append) as github, pytest.raises(Offline):
        arc.download(github, tmp_path, lambda share: None)
    assert waits == [1]


def test_a_limit_without_headers_is_announced_at_once_and_waited_for_once(github):
    github.mishaps, events = [("trees", (429, {}, b""))] * 5, []
    with (
        github.running() as settings,
        GitHub(*settings.values(), None, events.append, events.append) as client,
        pytest.raises(Unavailable, match=r"set GITHUB_TOKEN.*goes on where it stopped"),
    ):
        client.blobs(arc.MASKS, "lesions")
    words, seconds = events
    assert "GITHUB_TOKEN" in words and "a second try goes on" in words and seconds == 60
