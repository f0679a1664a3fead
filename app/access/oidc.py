"""Access tokens of the hospital's identity provider."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from app.errors import Forbidden, Unavailable
from app.schemas.access import ROLES, Role
from app.settings import Settings

# Never a symmetric one, whose "secret" would be the issuer's public key.
_ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
_CLOCK_SKEW_SECONDS = 5
_TIMEOUT_SECONDS = 5


def _unreachable() -> Unavailable:
    return Unavailable("issuer_unavailable", "The identity provider's keys can't be fetched. Try again, or use a key.")


class Issuer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def _keys(self) -> Any:
        import httpx  # these two are slow to import, and most installations have no issuer
        import jwt

        issuer, url = str(self._settings.oidc_issuer), self._settings.oidc_jwks_url
        try:
            if url is None:
                discovery = httpx.get(
                    f"{issuer.rstrip('/')}/.well-known/openid-configuration", timeout=_TIMEOUT_SECONDS
                )
                url = discovery.raise_for_status().json()["jwks_uri"]
            return jwt.PyJWKClient(url, timeout=_TIMEOUT_SECONDS)
        except (httpx.HTTPError, ValueError, KeyError, TypeError, jwt.PyJWTError) as error:
            raise _unreachable() from error

    def verify(self, token: str, before_refetch: Callable[[], None]) -> tuple[str, Role] | None:
        """The subject and the role, or None if the token is not valid.

        An unknown key ID may mean that the issuer has rotated its keys. `before_refetch` raises to forbid asking it.
        """
        import jwt

        try:
            key = self._signing_key(jwt.get_unverified_header(token).get("kid"), before_refetch)
            if key is None:
                return None
            claims = jwt.decode(
                token,
                key,
                algorithms=_ALGORITHMS,
                issuer=self._settings.oidc_issuer,
                audience=self._settings.oidc_audience,
                leeway=_CLOCK_SKEW_SECONDS,
                options={"require": ["exp", "iss", "aud", "sub"]},
            )
        except (jwt.PyJWTError, TypeError, ValueError, RecursionError):
            return None
        return claims["sub"], self._role(claims)

    def _signing_key(self, key_id: str | None, before_refetch: Callable[[], None]) -> Any:
        import jwt

        for refresh in (False, True):
            if refresh:
                before_refetch()
            try:
                published = self._keys.get_jwk_set(refresh).keys
            except (jwt.PyJWTError, ValueError, OSError) as error:
                raise _unreachable() from error
            matching = [key for key in published if key.public_key_use != "enc" and key_id in (None, key.key_id)]
            if len(matching) == 1:
                return matching[0].key
        return None

    def _role(self, claims: dict[str, Any]) -> Role:
        name = self._settings.oidc_role_claim
        value: Any = claims
        for part in [name] if name in claims else name.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        values = [value, *value.split()] if isinstance(value, str) else value if isinstance(value, list) else []
        role_of = self._settings.oidc_role_map or {role: role for role in ROLES}
        granted = [role for text, role in role_of.items() if text in values]
        if not granted:
            raise Forbidden("no_role", f"The token's claim `{name}` grants no role here. Ask for one to be assigned.")
        return max(granted, key=ROLES.index)
