"""Signing in to the web app through the issuer: the authorisation code flow, with PKCE."""

import hmac
import secrets
from dataclasses import replace
from urllib.parse import quote

from authlib.oauth2 import ClientAuth, OAuth2Client
from authlib.oauth2.rfc6749.parameters import prepare_token_request

from app import logs
from app.access.issuer_keys import FETCH_ERRORS, TIMEOUT_SECONDS, unreachable
from app.access.oidc import Issuer, User, refuse
from app.outbound import http_client
from app.settings import Settings
from app.store.records.identity import sha256


def _derived(secret: str, purpose: str) -> str:
    """The browser keeps one secret in a cookie, so any API process can finish what another began."""
    return sha256(f"{purpose}:{secret}")


class CodeFlow:
    def __init__(self, settings: Settings, issuer: Issuer) -> None:
        self._settings, self._issuer = settings, issuer

    def begin(self, redirect_uri: str) -> tuple[str, str]:
        """Where to send the browser, and the secret that it must come back with."""
        secret = secrets.token_hex(32)
        client = OAuth2Client(
            None,
            self._settings.oidc_client_id,
            scope=self._settings.oidc_scopes,
            redirect_uri=redirect_uri,
            code_challenge_method="S256",
        )
        values = {purpose: _derived(secret, purpose) for purpose in ("state", "nonce", "code_verifier")}
        return client.create_authorization_url(self._endpoint("authorization_endpoint"), **values)[0], secret

    def finish(self, secret: str, state: str, code: str, redirect_uri: str) -> User | None:
        if not (secret and code and hmac.compare_digest(state.encode(), _derived(secret, "state").encode())):
            refuse("the sign-in was declined, took too long, or began in another browser")
            return None
        tokens, client_id = self._exchange(code, redirect_uri, secret), self._settings.oidc_client_id
        if not (tokens and (claims := self._issuer.claims(str(tokens.get("id_token")), client_id))):
            return None
        if claims.get("nonce") != _derived(secret, "nonce") or claims.get("azp", client_id) != client_id:
            refuse("the ID token belongs to another sign-in")
            return None
        user = self._issuer.user(claims)
        # Keycloak puts roles in the access token alone, unless it is told otherwise.
        if user.role is None and (holder := self._issuer.holder_of(str(tokens.get("access_token")))):
            return replace(user, role=holder.role)
        return user

    def _endpoint(self, name: str) -> str:
        if not isinstance(address := self._issuer.published.discovered().get(name), str):
            logs.error("the issuer's discovery document lacks an entry", entry=name)
            raise unreachable()
        return address

    def _exchange(self, code: str, redirect_uri: str, secret: str) -> dict[str, object] | None:
        verifier = _derived(secret, "code_verifier")
        body = prepare_token_request("authorization_code", redirect_uri=redirect_uri, code=code, code_verifier=verifier)
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        address, headers, body = self._client_auth().prepare("POST", self._endpoint("token_endpoint"), headers, body)
        try:
            with http_client(timeout=TIMEOUT_SECONDS) as http:
                answer = http.post(address, headers=headers, content=body)
            if answer.status_code not in (400, 401):
                return dict(answer.raise_for_status().json())
            refuse(f"the issuer refused the code: {str(answer.json().get('error'))[:40]}")
            return None
        except FETCH_ERRORS as error:
            logs.error("the issuer's token endpoint failed", error)
            raise unreachable() from error

    def _client_auth(self) -> ClientAuth:
        client_id, secret = str(self._settings.oidc_client_id), self._settings.oidc_client_secret
        if secret is None:
            return ClientAuth(client_id, None, "none")
        if "client_secret_post" in self._issuer.published.discovered().get("token_endpoint_auth_methods_supported", []):
            return ClientAuth(client_id, secret.get_secret_value(), "client_secret_post")
        return ClientAuth(quote(client_id, safe=""), quote(secret.get_secret_value(), safe=""), "client_secret_basic")
