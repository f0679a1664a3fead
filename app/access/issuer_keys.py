"""What the issuer publishes. One fetch runs at a time, failures back off, and the last good keys stay in use."""

import threading
import time
from typing import Any

import httpx
import jwt

from app.errors import Unavailable
from app.settings import Settings
from app.system import logs
from app.system.outbound import http_client

TIMEOUT_SECONDS = 5
_FRESH_SECONDS = 300
# Anyone can make up a key's ID, and must not be able to flood the issuer through us.
_LEAST_PAUSE_SECONDS = 1
_LONGEST_BACK_OFF_SECONDS = 60
FETCH_ERRORS = (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, KeyError, TypeError, AttributeError)


def unreachable() -> Unavailable:
    return Unavailable("issuer_unavailable", "The identity provider doesn't answer. Try again shortly, or use a key.")


class Published:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._discovered: dict[str, Any] = {}
        self._keys: list[jwt.PyJWK] = []
        self._fetching = threading.Lock()
        self._tried_at = self._retry_at = -float("inf")
        self._failures = 0

    def key(self, header: dict[str, Any]) -> Any:
        """The key that a token's header names, or None. A key that is known never waits for the issuer."""
        asked_at = time.monotonic()
        if (known := self._find(header)) is None:
            self._await_fetch(asked_at)  # it may have rotated its keys
            return self._find(header)
        due_at = self._retry_at if self._failures else self._tried_at + _FRESH_SECONDS
        if asked_at > due_at and self._fetching.acquire(blocking=False):
            threading.Thread(target=self._fetch_and_release, daemon=True).start()
        return known

    def discovered(self) -> dict[str, Any]:
        """The discovery document."""
        if not self._discovered:
            self._await_fetch(time.monotonic())
        return self._discovered

    @property
    def access_token_issuer(self) -> object:
        """The issuer's name in access tokens, if it publishes one. That of ADFS differs from its ID tokens'."""
        return self._discovered.get("access_token_issuer")

    @property
    def user_info_endpoint(self) -> object:
        return self._discovered.get("userinfo_endpoint")

    def _find(self, header: dict[str, Any]) -> Any:
        matching = [
            key for key in self._keys if key.public_key_use != "enc" and header.get("kid") in (None, key.key_id)
        ]
        if len(matching) > 1:  # ADFS may name its key by thumbprint alone, and has two while it renews one
            matching = [key for key in matching if key.key_id == header.get("x5t")]
        return matching[0].key if len(matching) == 1 else None

    def _await_fetch(self, asked_at: float) -> None:
        """Waits for a fetch of the keys that began after `asked_at`. Callers who wait together share one."""
        # While the issuer is failing, only the caller who retries waits for it.
        if not self._fetching.acquire(timeout=0 if self._failures else 2 * TIMEOUT_SECONDS + _LEAST_PAUSE_SECONDS):
            raise unreachable()
        if self._tried_at < asked_at and time.monotonic() >= self._retry_at:
            time.sleep(max(self._tried_at + _LEAST_PAUSE_SECONDS - time.monotonic(), 0))
            self._fetch_and_release()
        else:
            self._fetching.release()
        if self._failures:
            raise unreachable()

    def _fetch_and_release(self) -> None:
        self._tried_at = time.monotonic()
        try:
            self._fetch()
            self._failures = 0
        except (*FETCH_ERRORS, jwt.PyJWTError) as error:
            self._retry_at = time.monotonic() + min(2**self._failures, _LONGEST_BACK_OFF_SECONDS)
            self._failures += 1
            # The text is about the issuer alone, and tells a refused certificate from a refused connection.
            logs.error("the issuer's keys can't be fetched", cause=None, reason=f"{type(error).__name__}: {error}")
        finally:
            self._fetching.release()

    def _fetch(self) -> None:
        settings, discovered = self._settings, {}
        with http_client(timeout=TIMEOUT_SECONDS) as http:
            if settings.oidc_client_id or not settings.oidc_jwks_url:
                address = f"{str(settings.oidc_issuer).rstrip('/')}/.well-known/openid-configuration"
                discovered = http.get(address).raise_for_status().json()
            published = http.get(settings.oidc_jwks_url or discovered["jwks_uri"]).raise_for_status().json()
        self._keys, self._discovered = jwt.PyJWKSet.from_dict(published).keys, discovered
