"""Signing in to the web app through the issuer: the authorisation code flow, with PKCE."""

import hmac
import secrets
import time
from dataclasses import dataclass
from urllib.parse import quote

from authlib.common.urls import add_params_to_uri
from authlib.oauth2 import ClientAuth, OAuth2Client
from authlib.oauth2.rfc6749.parameters import prepare_token_request

from app.access.issuer_keys import FETCH_ERRORS, TIMEOUT_SECONDS, unreachable
from app.access.oidc import CLOCK_SKEW_SECONDS, Claims, Issuer, User, refuse
from app.settings import Settings
from app.store.records.identity import sha256
from app.system import logs
from app.system.outbound import http_client

_BASIC, _POST = "client_secret_basic", "client_secret_post"


@dataclass(frozen=True)
class PendingSignIn:
    """What the browser keeps in a cookie meanwhile, so that any API process can finish what another began."""

    secret: str
    fresh_since: int  # the user must have logged in after this Unix time; 0 lets the issuer's own session do

    def derived(self, purpose: str) -> str:
        return sha256(f"{purpose}:{self.fresh_since}:{self.secret}")


@dataclass(frozen=True)
class Login:
    user: User
    id_token: str


def _is_from_an_earlier_login(claims: Claims, demanded_at: int) -> bool:
    """Whether an ID token shows that the issuer ignored the demand for a fresh login.

    An issuer that gives no `auth_time` is trusted, since refusing would lock out all its users. The log says so.
    """
    if not isinstance(logged_in_at := claims.get("auth_time"), int | float):
        logs.error("a fresh login can't be verified, since the ID token has no auth_time")
        return False
    return logged_in_at < demanded_at - CLOCK_SKEW_SECONDS


class CodeFlow:
    def __init__(self, settings: Settings, issuer: Issuer) -> None:
        self._settings, self._issuer = settings, issuer

    def begin(self, redirect_uri: str, demand_login: bool) -> tuple[str, PendingSignIn]:
        """Begins a sign-in. Gives the address to send the browser to, and what the browser must come back with."""
        pending = PendingSignIn(secrets.token_hex(32), int(time.time()) if demand_login else 0)
        client = OAuth2Client(
            None,
            self._settings.oidc_client_id,
            scope=self._settings.oidc_scopes,
            redirect_uri=redirect_uri,
            code_challenge_method="S256",
        )
        values = {purpose: pending.derived(purpose) for purpose in ("state", "nonce", "code_verifier")}
        if demand_login:  # `max_age` makes the issuer say when the login was, which `finish` checks
            values |= {"prompt": "login", "max_age": "0"}
        return client.create_authorization_url(self._endpoint("authorization_endpoint"), **values)[0], pending

    def finish(self, pending: PendingSignIn | None, state: str, code: str, redirect_uri: str) -> Login | None:
        if not (pending and code and hmac.compare_digest(state.encode(), pending.derived("state").encode())):
            refuse("the sign-in was declined, took too long, or began in another browser")
            return None
        tokens, client_id = self._exchange(code, redirect_uri, pending), self._settings.oidc_client_id
        if not (tokens and (claims := self._issuer.claims(str(tokens.get("id_token")), client_id))):
            return None
        if claims.get("nonce") != pending.derived("nonce") or claims.get("azp", client_id) != client_id:
            refuse("the ID token belongs to another sign-in")
            return None
        if pending.fresh_since and _is_from_an_earlier_login(claims, pending.fresh_since):
            refuse("a fresh login was demanded, and the issuer used an earlier one")
            return None
        return Login(self._user(claims, str(tokens.get("access_token"))), str(tokens["id_token"]))

    def sign_out_address(self, id_token: str, come_back_to: str) -> str:
        """Where to send the browser to end the issuer's own session too."""
        asked = {
            "id_token_hint": id_token,
            "client_id": self._settings.oidc_client_id,
            "post_logout_redirect_uri": come_back_to,
        }
        return add_params_to_uri(self._endpoint("end_session_endpoint"), asked)

    def _user(self, claims: Claims, access_token: str) -> User:
        """Finds who has signed in. The role may stand in the ID token, the access token (Keycloak) or UserInfo."""
        user = self._issuer.user(claims)
        is_for_the_api = self._issuer.is_for_the_api(access_token)
        if is_for_the_api and (holder := self._issuer.holder_of(access_token)):
            # ADFS's access tokens have no `sub`. The person goes by their name there, to be one person both ways.
            subject = holder.subject if holder.subject.startswith("upn:") else user.subject
            others = {user.subject, *user.other_subjects, *holder.other_subjects} - {subject}
            user = User(subject, user.name, user.role or holder.role, frozenset(others))
        return self._issuer.completed(user, access_token, claims.get("sub"))

    def _endpoint(self, name: str) -> str:
        if not isinstance(address := self._issuer.published.discovered().get(name), str):
            logs.error("the issuer's discovery document lacks an entry", entry=name)
            raise unreachable()
        return address

    def _exchange(self, code: str, redirect_uri: str, pending: PendingSignIn) -> dict[str, object] | None:
        verifier = pending.derived("code_verifier")
        body = prepare_token_request("authorization_code", redirect_uri=redirect_uri, code=code, code_verifier=verifier)
        endpoint = self._endpoint("token_endpoint")
        try:
            for client in self._client_auths():
                headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
                address, headers, content = client.prepare("POST", endpoint, headers, body)
                with http_client(timeout=TIMEOUT_SECONDS) as http:
                    answer = http.post(address, headers=headers, content=content)
                if answer.status_code not in (400, 401):
                    return dict(answer.raise_for_status().json())
                if (error := str(answer.json().get("error"))[:40]) not in ("invalid_client", "unauthorized_client"):
                    break
            refuse(f"the issuer refused the code: {error}")
            return None
        except FETCH_ERRORS as failure:
            logs.error("the issuer's token endpoint failed", failure)
            raise unreachable() from failure

    def _client_auths(self) -> list[ClientAuth]:
        """Lists the ways to send the client's secret, in the order to try them.

        Basic is OpenID Connect's default. A client may be registered for the form instead, so that comes next.
        """
        client_id, secret = str(self._settings.oidc_client_id), self._settings.oidc_client_secret
        if secret is None:
            return [ClientAuth(client_id, None, "none")]
        ways = {
            _BASIC: ClientAuth(quote(client_id, safe=""), quote(secret.get_secret_value(), safe=""), _BASIC),
            _POST: ClientAuth(client_id, secret.get_secret_value(), _POST),
        }
        supported = self._issuer.published.discovered().get("token_endpoint_auth_methods_supported") or []
        return [client for name, client in ways.items() if name in supported] or [ways[_BASIC]]
