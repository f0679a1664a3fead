"""Listing and fetching files of a public repository, the way GitHub's documentation asks for."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from app.downloads.cache import Commit, Verifier, is_kept
from app.errors import Unavailable
from app.system.atomic_files import write_whole
from app.system.outbound import http_client

OWN_HOSTS: tuple[str, ...] = ("https://api.github.com/", "https://raw.githubusercontent.com/")
_FILTERED = (403, 407, 451)
_TRIES = 5
_LONGEST_WAIT_SECONDS = 300
_SECONDARY_LIMIT_SECONDS = 60


def _failed(cause: str) -> Unavailable:
    return Unavailable("download_failed", f"{cause}. Try again: the download goes on where it stopped.")


class Offline(Unavailable):
    """GitHub can't be reached from here, or a web filter stands in the way."""


class GitHub:
    def __init__(
        self,
        api_url: str,
        raw_url: str,
        token: str | None,
        sleep: Callable[[float], None] = time.sleep,
        on_limit: Callable[[str], object] = lambda words: None,
    ) -> None:
        """`on_limit` gets the words for the user before each wait for GitHub's rate limit."""
        self._on_limit = on_limit
        self._api_url, self._raw_url, self._sleep = api_url.rstrip("/"), raw_url.rstrip("/"), sleep
        self._token = (token or "").strip()
        self._was_reached = False
        self._http = http_client(
            timeout=httpx.Timeout(30, connect=5), follow_redirects=True, headers={"User-Agent": "aphasia-quotient"}
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def blobs(self, commit: Commit, folder: str) -> dict[str, str]:
        """The SHA-1 of each file directly in a top-level folder, by name."""
        whole = self._tree(commit.repository, f"{commit.sha}?recursive=1")
        if not whole["truncated"]:
            paths = {entry["path"]: entry["sha"] for entry in whole["tree"] if entry["type"] == "blob"}
            return {path.partition("/")[2]: sha for path, sha in paths.items() if path.rpartition("/")[0] == folder}
        # A truncated answer lacks entries. The documented remedy is to fetch one tree at a time.
        subtrees = [entry["sha"] for entry in self._entries(commit.repository, commit.sha) if entry["path"] == folder]
        entries = (entry for sha in subtrees for entry in self._entries(commit.repository, sha))
        return {entry["path"]: entry["sha"] for entry in entries if entry["type"] == "blob"}

    def file(self, commit: Commit, path: str, is_right: Callable[[bytes], bool]) -> bytes:
        """Downloads one file from the file host, which has a rate limit of its own."""
        return self._get(f"{self._raw_url}/{commit.repository}/{commit.sha}/{quote(path)}", {}, is_right).content

    def save(self, commit: Commit, path: str, target: Path, is_right: Verifier) -> None:
        """Downloads a file, unless the right one is there already."""
        if not is_kept(target, is_right):
            write_whole(target, self.file(commit, path, is_right))

    def _entries(self, repository: str, sha: str) -> Iterator[dict[str, str]]:
        tree = self._tree(repository, sha)
        if tree["truncated"]:
            raise _failed("GitHub lists only a part of the folder")
        return iter(tree["tree"])

    def _tree(self, repository: str, query: str) -> Any:
        url = f"{self._api_url}/repos/{repository}/git/trees/{query}"
        return self._get(
            url, {"Accept": "application/vnd.github+json"}, lambda content: b'"truncated"' in content
        ).json()

    def _get(self, url: str, headers: dict[str, str], is_right: Callable[[bytes], bool]) -> httpx.Response:
        has_waited_blindly = False
        for attempt in range(_TRIES):
            wait: float = 2**attempt
            try:
                response = self._http.get(url, headers=headers | self._credentials(url))
            except httpx.RequestError as error:
                cause = f"{httpx.URL(url).host} can't be reached ({error or 'no answer'})"
                if not self._was_reached and (attempt or isinstance(error, httpx.TimeoutException)):
                    raise Offline("download_failed", f"{cause}.") from None
            else:
                self._was_reached = True
                if response.is_success and is_right(response.content):
                    return response
                cause = f"{url} " + (
                    "fails its hash or is malformed" if response.is_success else f"answers {response.status_code}"
                )
                if (limited := _rate_limit_wait(response)) is not None:
                    wait, is_blind = limited or _SECONDARY_LIMIT_SECONDS, not limited
                    self._announce(wait, gives_up=attempt == _TRIES - 1 or (is_blind and has_waited_blindly))
                    has_waited_blindly |= is_blind
                elif self._is_token_stale(url, response):
                    raise _failed("GitHub refuses GITHUB_TOKEN, which is expired, revoked or wrong. Renew or unset it")
                elif response.status_code in _FILTERED and "x-github-request-id" not in response.headers:
                    blocked = f"{httpx.URL(url).host} is blocked here, as by a web filter ({response.status_code})."
                    raise Offline("download_failed", blocked)
                elif response.is_client_error:
                    break
            if attempt < _TRIES - 1:
                self._sleep(wait)
        raise _failed(cause)

    def _announce(self, wait: float, gives_up: bool) -> None:
        """Says that the rate limit is reached, or raises where waiting is of no use."""
        remedy = "Wait a while" if self._token else "Wait a while, or set GITHUB_TOKEN to raise it"
        if gives_up or wait > _LONGEST_WAIT_SECONDS:
            how_long = "" if gives_up else f" for {wait / 60:.0f} minutes"
            raise _failed(f"GitHub's limit on downloads is used up{how_long}. {remedy}")
        hint = "" if self._token else " Setting GITHUB_TOKEN raises the limit."
        self._on_limit(
            f"GitHub limits downloads, so this one waits for {wait:.0f} seconds.{hint} If you stop it, a second try "
            "goes on where this one stopped."
        )

    def _credentials(self, url: str) -> dict[str, str]:
        """The header with the token, for GitHub's own hosts and no mirror. httpx drops it on a redirect elsewhere."""
        return {"Authorization": f"Bearer {self._token}"} if self._token and url.startswith(OWN_HOSTS) else {}

    def _is_token_stale(self, url: str, response: httpx.Response) -> bool:
        """Whether GitHub refused the request because the token is no longer valid.

        The API answers such a token with 401. The file host answers 404, as if the file weren't there.
        """
        if self._credentials(url) and response.status_code == 404:
            with suppress(httpx.RequestError):
                return self._http.get(url).is_success
        return bool(self._credentials(url)) and response.status_code == 401


def _rate_limit_wait(response: httpx.Response) -> float | None:
    """The seconds that GitHub asks to wait, 0 if it doesn't say, and None if this is no rate limit."""
    headers = response.headers
    if response.status_code not in (403, 429):
        return None
    if headers.get("retry-after", "").isdigit():
        return max(int(headers["retry-after"]), 1)
    if headers.get("x-ratelimit-remaining") == "0" and headers.get("x-ratelimit-reset", "").isdigit():
        return max(int(headers["x-ratelimit-reset"]) - time.time(), 0) + 1
    return 0 if response.status_code == 429 or "rate limit" in response.text else None
