"""Requests to the PACS. Each address is built from AQ_DICOMWEB_URL and checked UIDs, and never taken from a reply."""

import json
import re
import secrets
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import httpx

from app.errors import AqError, NotFound, TooLarge, Unavailable
from app.pacs.credentials import credentials_for
from app.pacs.multipart import save_parts
from app.pacs.replies import ALREADY_STORED, PacsRefused, Record, bad_reply, explained, failure_reasons
from app.schemas.pacs import UID_PATTERN
from app.settings import Settings
from app.system import logs
from app.system.limits import MB
from app.system.outbound import http_client

Query = list[tuple[str, str]]

_JSON = "application/dicom+json"
_PAGE_SIZE, _MOST_RESULTS = 100, 500
_MOST_JSON_BYTES = 64 * MB
# A reply that trickles in never meets the timeout between two pieces, so a whole reply may take so many timeouts.
_TIMEOUTS_FOR_JSON, _TIMEOUTS_FOR_A_SERIES = 2, 20
_UNCOMPRESSED, _AS_STORED = "1.2.840.10008.1.2.1", "*"


def is_uid(uid: object) -> bool:
    return isinstance(uid, str) and len(uid) <= 64 and re.fullmatch(UID_PATTERN, uid) is not None


def checked_uid(uid: str) -> str:
    """Gives the UID if it holds only digits and dots, and otherwise raises. UIDs become parts of addresses."""
    if not is_uid(uid):
        raise bad_reply("gave a malformed UID")
    return uid


def series_path(study_uid: str, series_uid: str) -> str:
    return f"studies/{checked_uid(study_uid)}/series/{checked_uid(series_uid)}"


class DicomWeb:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._timeout = settings, settings.dicomweb_timeout_seconds
        self._http = http_client(
            base_url=str(settings.dicomweb_url),
            timeout=httpx.Timeout(self._timeout, connect=min(self._timeout, 5)),
            auth=credentials_for(settings),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def search(self, path: str, query: Query, key_of: Callable[[Record], Hashable]) -> list[Record]:
        """All pages of a QIDO-RS search. A PACS may cut a page short unasked, so this stops only at nothing new."""
        found: dict[Hashable, Record] = {}
        offset = 0
        while page := self.records(path, [*query, ("limit", str(_PAGE_SIZE)), ("offset", str(offset))]):
            known, offset = len(found), offset + len(page)
            found |= {key_of(record): record for record in page}
            if len(found) > _MOST_RESULTS:
                raise bad_reply(f"answered an exact search with over {_MOST_RESULTS} results")
            if len(found) == known:
                break
        return list(found.values())

    def records(self, path: str, query: Query | None = None) -> list[Record]:
        """Fetches one reply in DICOM's JSON. Some PACS answer 404 for an unknown study, where the standard has 204."""
        with self._exchange("GET", path, {"Accept": _JSON}, params=query) as reply:
            if reply.status_code == 204 or (reply.status_code == 404 and path != "studies"):
                return []
            records = self._json(self._accepted(reply)) or []
        if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
            raise bad_reply("gave a reply that is not DICOM's JSON")
        return records

    def save_series(self, path: str, folder: Path, meanwhile: Callable[[], object]) -> list[Path]:
        """Writes each file of a series. It asks for plain pixels, and else takes them as the PACS keeps them."""
        try:
            return self._save(path, _UNCOMPRESSED, folder, meanwhile)
        except PacsRefused:
            return self._save(path, _AS_STORED, folder, meanwhile)

    def store(self, study_uid: str, files: Sequence[bytes]) -> None:
        boundary = secrets.token_hex(16)
        opening = f"--{boundary}\r\nContent-Type: application/dicom\r\n\r\n".encode()
        body = b"".join(opening + file + b"\r\n" for file in files) + f"--{boundary}--\r\n".encode()
        headers = {"Accept": _JSON, "Content-Type": f'multipart/related; type="application/dicom"; boundary={boundary}'}
        with self._exchange("POST", f"studies/{checked_uid(study_uid)}", headers, content=body) as reply:
            # 202 stands for warnings as well as for failures, so only the list in its body tells which.
            receipt = self._receipt(reply) if reply.status_code in (202, 409) else None
            reasons = failure_reasons(receipt)
            if not reasons:
                self._accepted(reply)
        if refusals := [reason for reason in reasons if reason not in ALREADY_STORED]:
            raise bad_reply(f"refused a part of the result: {explained(refusals[0])}")

    def _receipt(self, reply: httpx.Response) -> Any:
        try:
            return self._json(reply)
        except PacsRefused:
            if reply.is_success:
                raise
            return None  # the status then speaks for itself

    def _save(self, path: str, syntax: str, folder: Path, meanwhile: Callable[[], object]) -> list[Path]:
        limits = self._settings.limits
        accept = f'multipart/related; type="application/dicom"; transfer-syntax={syntax}'
        with self._exchange("GET", path, {"Accept": accept}) as reply:
            if reply.status_code in (204, 404, 410):
                raise NotFound("study_not_found", "The PACS no longer has this series. Search for the study again.")
            too_large = TooLarge(
                "upload_too_large", f"The series is past {limits.describe('max_scan_bytes')}. Pick another one."
            )
            pieces = self._pieces(self._accepted(reply), limits.max_scan_bytes, too_large, _TIMEOUTS_FOR_A_SERIES)
            try:
                return save_parts(reply.headers.get("content-type", ""), pieces, folder, limits, meanwhile)
            except ValueError:
                raise bad_reply("sent a series that is cut short or malformed") from None

    def _json(self, reply: httpx.Response) -> Any:
        too_large = bad_reply(f"gave a reply of over {_MOST_JSON_BYTES // MB} MB")
        content = b"".join(self._pieces(reply, _MOST_JSON_BYTES, too_large, _TIMEOUTS_FOR_JSON))
        try:
            return json.loads(content) if content.strip() else None
        except (ValueError, RecursionError):
            raise bad_reply("gave a reply that is not DICOM's JSON") from None

    def _pieces(self, reply: httpx.Response, most_bytes: int, too_large: AqError, timeouts: int) -> Iterator[bytes]:
        received, deadline = 0, time.monotonic() + timeouts * self._timeout
        for piece in reply.iter_bytes():
            if (received := received + len(piece)) > most_bytes:
                raise too_large
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("The reply takes too long.")
            yield piece

    @staticmethod
    def _accepted(reply: httpx.Response) -> httpx.Response:
        if reply.is_success:
            return reply
        logs.error("the PACS refused a request", status=reply.status_code)
        if reply.status_code in (401, 403):
            raise bad_reply("refuses this service's credentials (AQ_DICOMWEB_USER, _TOKEN or _CLIENT_ID)")
        if reply.is_redirect:
            raise bad_reply("points to another address, which is never followed. AQ_DICOMWEB_URL may be wrong")
        if reply.status_code in (429, 502, 503, 504):
            raise Unavailable("pacs_unavailable", "The PACS is busy or down. Try again shortly, or upload the scan.")
        raise bad_reply(f"answered with the status {reply.status_code}")

    @contextmanager
    def _exchange(self, method: str, path: str, headers: dict[str, str], **more: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, headers=headers, **more) as reply:
                yield reply
        except httpx.HTTPError as error:
            logs.error("the PACS can't be reached", error)
            is_slow = isinstance(error, httpx.TimeoutException)
            cause = "is too slow to answer (AQ_DICOMWEB_TIMEOUT_SECONDS)" if is_slow else "can't be reached"
            raise Unavailable("pacs_unavailable", f"The PACS {cause}. Try again shortly, or upload the scan.") from None
