"""Tokens of the hospital's identity provider. Its libraries are slow to import, so import this only if there is one."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import jwt

from app.access.issuer_keys import FETCH_ERRORS, TIMEOUT_SECONDS, Published
from app.schemas.access import NARROW_ROLES, ROLES, Role
from app.settings import Settings
from app.store.records.identity import sha256
from app.system import logs
from app.system.outbound import http_client

Claims = dict[str, Any]
# Never a symmetric one, whose "secret" would be the issuer's public key.
_ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
CLOCK_SKEW_SECONDS = 60
_USER_INFO_SECONDS = 60
_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_SPACE_SEPARATED = ("scope", "scp")
_NAME_CLAIMS = ("preferred_username", "upn", "unique_name", "username", "email", "name")
_RANKED = (*NARROW_ROLES, *ROLES)
_REASONS = {
    jwt.ExpiredSignatureError: "expired",
    jwt.ImmatureSignatureError: "not valid yet: check the clocks",
    jwt.InvalidIssuerError: "another issuer than AQ_OIDC_ISSUER",
    jwt.InvalidAudienceError: "another audience than AQ_OIDC_AUDIENCE or AQ_OIDC_CLIENT_ID",
    jwt.InvalidSignatureError: "wrong signature",
    jwt.InvalidAlgorithmError: "algorithm not allowed",
}


@dataclass(frozen=True)
class User:
    subject: str
    name: str | None
    role: Role | None
    other_subjects: frozenset[str] = frozenset()  # by which this person may own things already


def refuse(reason: str) -> None:
    """Logs why a token was refused, since the caller is not told. The reason must never quote the token."""
    logs.info("token refused", reason=reason)


class Issuer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.published = Published(settings)
        self._user_infos: dict[str, tuple[float, Claims]] = {}  # by the token's hash, each with its expiry

    def holder_of(self, access_token: str) -> User | None:
        claims = self.claims(access_token, self._settings.oidc_audience)
        if claims and _is_another_kind(claims, jwt.get_unverified_header(access_token)):
            refuse("not an access token")
            return None
        return self.completed(self.user(claims), access_token, claims.get("sub")) if claims else None

    def is_for_the_api(self, access_token: str) -> bool:
        """Whether an access token names this API as its audience, and so is worth verifying.

        A sign-in's access token is often opaque, or meant for the issuer itself.
        """
        with suppress(jwt.PyJWTError):
            audience = jwt.decode(access_token, options={"verify_signature": False}).get("aud")
            return self._settings.oidc_audience in (audience if isinstance(audience, list) else [audience])
        return False

    def completed(self, user: User, access_token: str, subject: object) -> User:
        """Asks UserInfo for the role and the name of a user who has no role, at most once a minute for each token."""
        if user.role:
            return user
        now, key = time.monotonic(), sha256(access_token)
        recent = {each: kept for each, kept in self._user_infos.copy().items() if now < kept[0]}
        if key not in recent:
            recent[key] = now + _USER_INFO_SECONDS, self._user_info(access_token)
        self._user_infos, info = recent, recent[key][1]
        if not subject or info.get("sub") != subject:
            return user
        return replace(user, role=self._role(info), name=user.name or self.user(info).name)

    def _user_info(self, access_token: str) -> Claims:
        if not isinstance(address := self.published.user_info_endpoint, str):
            return {}
        try:
            with http_client(timeout=TIMEOUT_SECONDS) as http:
                answer = http.get(address, headers={"Authorization": f"Bearer {access_token}"})
            return dict(answer.raise_for_status().json())
        except FETCH_ERRORS as error:
            logs.error("the issuer's UserInfo gave no claims", error)
            return {}

    def claims(self, token: str, audience: str | None) -> Claims | None:
        """Verifies a token, and gives its claims. None unless it is valid."""
        try:
            key = self.published.key(jwt.get_unverified_header(token))
            if key is not None:
                claims = jwt.decode(
                    token,
                    key,
                    algorithms=_ALGORITHMS,
                    issuer=[
                        str(name) for name in (self._settings.oidc_issuer, self.published.access_token_issuer) if name
                    ],
                    audience=audience,
                    leeway=CLOCK_SKEW_SECONDS,
                    options={"require": ["exp", "iss", "aud"]},
                )
                if _subjects(claims):
                    return claims
                refuse("lacks the claim sub, and has no upn or unique_name in its place")
                return None
            refuse("signed with a key that the issuer doesn't publish")
        except jwt.MissingRequiredClaimError as error:
            refuse(f"lacks the claim {error.claim}")
        except (jwt.PyJWTError, TypeError, ValueError, RecursionError) as error:
            refuse(next((text for kind, text in _REASONS.items() if isinstance(error, kind)), "malformed"))
        return None

    def user(self, claims: Claims) -> User:
        name = next((claims[key] for key in _NAME_CLAIMS if isinstance(claims.get(key), str) and claims[key]), "")
        subject, *others = _subjects(claims)
        shown = "".join(filter(str.isprintable, name))[:200] or None
        return User(subject, shown, self._role(claims), frozenset(others) - {subject})

    def _role(self, claims: Claims) -> Role | None:
        name = self._settings.oidc_role_claim
        value: Any = claims
        for part in [name] if name in claims else name.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        if isinstance(value, str):  # ADFS sends a user's only group so, and "Ward admin" is not "admin"
            value = value.split() if name in _SPACE_SEPARATED else [value]
        role_of = self._settings.oidc_role_map or {role: role for role in _RANKED}
        granted = [role for text, role in role_of.items() if isinstance(value, list) and text in value]
        return max(granted, key=_RANKED.index, default=None)


def _subjects(claims: Claims) -> list[str]:
    """The names of the token's holder, with the one to go by first.

    Entra's `sub` differs by application, and its `oid` doesn't. Some other issuers' `oid` names an organisation, and is
    no GUID. ADFS's access tokens have no `sub`, and name the account instead.
    """
    texts = {name: value for name, value in claims.items() if isinstance(value, str) and value.isprintable()}
    is_a_person = "tid" in texts or _GUID.fullmatch(texts.get("oid", ""))
    account = texts.get("upn") or texts.get("unique_name")
    named = [name for name in (texts.get("oid") if is_a_person else None, texts.get("sub")) if name]
    return named or ([f"upn:{account.lower()}"] if account else [])


def _is_another_kind(claims: Claims, header: Claims) -> bool:
    """Whether a token is an ID, refresh or logout token.

    Few issuers mark an access token as `at+jwt`, so this looks for the marks of the other kinds.
    """
    marks = {str(mark).lower() for mark in (claims.get("typ"), claims.get("token_use"), header.get("typ"))}
    marks = {mark.removeprefix("application/").removesuffix("+jwt").removesuffix("_token") for mark in marks}
    if marks & {"id", "refresh", "offline", "logout"} or claims.keys() & {"at_hash", "c_hash"}:
        return True
    # Older Keycloak puts a nonce in its access tokens too.
    return "nonce" in claims and not (marks & {"at", "bearer", "access"} or claims.keys() & set(_SPACE_SEPARATED))
