"""How the service proves itself to the PACS: by a password, a fixed token, or OAuth's client credentials."""

import math
import threading
import time
from collections.abc import Generator
from dataclasses import dataclass
from functools import cache
from urllib.parse import quote_plus

import httpx

from app.errors import Unavailable
from app.pacs.replies import PacsRefused
from app.settings import Settings
from app.system import logs
from app.system.outbound import http_client

# A token is renewed when this share of its life has passed, so that it doesn't run out on the way.
_USED_SHARE = 0.8


@dataclass(frozen=True)
class _Client:
    token_url: str
    client_id: str
    secret: str
    scope: str | None
    timeout_seconds: float


def credentials_for(settings: Settings) -> httpx.Auth | None:
    if settings.dicomweb_token_url and settings.dicomweb_client_id and settings.dicomweb_client_secret:
        client = _Client(
            settings.dicomweb_token_url,
            settings.dicomweb_client_id,
            settings.dicomweb_client_secret.get_secret_value(),
            settings.dicomweb_scope,
            settings.dicomweb_timeout_seconds,
        )
        return _renewing_token(client)
    if settings.dicomweb_password:
        return httpx.BasicAuth(str(settings.dicomweb_user), settings.dicomweb_password.get_secret_value())
    return _FixedToken(settings.dicomweb_token.get_secret_value()) if settings.dicomweb_token else None


class _FixedToken(httpx.Auth):
    def __init__(self, token: str) -> None:
        self._token = token

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        request.headers["Authorization"] = f"Bearer {self._token}"
        yield request


class _RenewingToken(httpx.Auth):
    """Fetches a token when it has none that is fresh, and once more if the PACS turns one down."""

    def __init__(self, client: _Client) -> None:
        self._client, self._lock = client, threading.Lock()
        self._token, self._renew_at = "", -math.inf

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        token = self._fresh_token()
        request.headers["Authorization"] = f"Bearer {token}"
        reply = yield request
        if reply.status_code in (401, 403):
            request.headers["Authorization"] = f"Bearer {self._fresh_token(refused=token)}"
            yield request

    def _fresh_token(self, refused: str | None = None) -> str:
        with self._lock:
            if self._token == refused or time.monotonic() >= self._renew_at:
                asked_at = time.monotonic()
                self._token, seconds = _token_in(_ask_for_token(self._client))
                self._renew_at = asked_at + _USED_SHARE * seconds
            return self._token


_renewing_token = cache(_RenewingToken)  # so that a process's requests share one token


def _ask_for_token(client: _Client) -> httpx.Response:
    form = {"grant_type": "client_credentials"} | ({"scope": client.scope} if client.scope else {})
    try:
        with http_client(timeout=client.timeout_seconds) as http:
            reply = http.post(
                client.token_url, data=form | {"client_id": client.client_id, "client_secret": client.secret}
            )
            if reply.status_code in (400, 401):  # some issuers take the secret only in a header
                reply = http.post(
                    client.token_url, data=form, auth=(quote_plus(client.client_id), quote_plus(client.secret))
                )
    except httpx.HTTPError as error:
        logs.error("the issuer of the PACS's tokens can't be reached", error)
        raise _issuer_is_down() from None
    return reply


def _issuer_is_down() -> Unavailable:
    detail = "The PACS's sign-in service (AQ_DICOMWEB_TOKEN_URL) doesn't answer. Try again shortly, or upload the scan."
    return Unavailable("pacs_unavailable", detail)


def _token_in(reply: httpx.Response) -> tuple[str, float]:
    """The token, and the seconds for which it holds."""
    if reply.is_server_error or reply.status_code == 429:
        raise _issuer_is_down()
    try:
        granted = reply.raise_for_status().json()
        token, seconds = granted["access_token"], float(granted.get("expires_in") or math.inf)
        if token and token.isascii() and token.isprintable():
            return token, seconds
    except (httpx.HTTPError, ValueError, TypeError, KeyError, AttributeError):
        logs.error("the issuer of the PACS's tokens gave none", status=reply.status_code)
    raise PacsRefused(
        "pacs_failed",
        f"The PACS's sign-in service gave no token (status {reply.status_code}). An admin should check "
        "AQ_DICOMWEB_TOKEN_URL, AQ_DICOMWEB_CLIENT_ID, AQ_DICOMWEB_CLIENT_SECRET and AQ_DICOMWEB_SCOPE.",
    )
