"""Tokens of the hospital's identity provider. Its libraries are slow to import, so import this only if there is one."""

from dataclasses import dataclass
from typing import Any

import jwt

from app import logs
from app.access.issuer_keys import Published
from app.schemas.access import NARROW_ROLES, ROLES, Role
from app.settings import Settings

Claims = dict[str, Any]
# Never a symmetric one, whose "secret" would be the issuer's public key.
_ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
_CLOCK_SKEW_SECONDS = 60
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


def refuse(reason: str) -> None:
    """The caller is told only that the token was refused. The reason never quotes it."""
    logs.info("token refused", reason=reason)


class Issuer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.published = Published(settings)

    def holder_of(self, access_token: str) -> User | None:
        claims = self.claims(access_token, self._settings.oidc_audience)
        if claims and _is_another_kind(claims, jwt.get_unverified_header(access_token)):
            refuse("not an access token")
            return None
        return self.user(claims) if claims else None

    def claims(self, token: str, audience: str | None) -> Claims | None:
        """None unless the token is valid."""
        try:
            key = self.published.key(jwt.get_unverified_header(token))
            if key is not None:
                return jwt.decode(
                    token,
                    key,
                    algorithms=_ALGORITHMS,
                    issuer=[
                        str(name) for name in (self._settings.oidc_issuer, self.published.access_token_issuer) if name
                    ],
                    audience=audience,
                    leeway=_CLOCK_SKEW_SECONDS,
                    options={"require": ["exp", "iss", "aud", "sub"]},
                )
            refuse("signed with a key that the issuer doesn't publish")
        except jwt.MissingRequiredClaimError as error:
            refuse(f"lacks the claim {error.claim}")
        except (jwt.PyJWTError, TypeError, ValueError, RecursionError) as error:
            refuse(next((text for kind, text in _REASONS.items() if isinstance(error, kind)), "malformed"))
        return None

    def user(self, claims: Claims) -> User:
        name = next((claims[key] for key in _NAME_CLAIMS if isinstance(claims.get(key), str) and claims[key]), "")
        return User(claims["sub"], "".join(filter(str.isprintable, name))[:200] or None, self._role(claims))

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


def _is_another_kind(claims: Claims, header: Claims) -> bool:
    """Few issuers mark an access token as `at+jwt`, so this looks for the marks of ID, refresh and logout tokens."""
    marks = {str(mark).lower() for mark in (claims.get("typ"), claims.get("token_use"), header.get("typ"))}
    marks = {mark.removeprefix("application/").removesuffix("+jwt").removesuffix("_token") for mark in marks}
    if marks & {"id", "refresh", "offline", "logout"} or claims.keys() & {"at_hash", "c_hash"}:
        return True
    # Older Keycloak puts a nonce in its access tokens too.
    return "nonce" in claims and not (marks & {"at", "bearer", "access"} or claims.keys() & set(_SPACE_SEPARATED))
