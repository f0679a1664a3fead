"""A stand-in for a hospital's identity provider, with tokens shaped like Keycloak's."""

import base64
import hashlib
import json
import secrets
import threading
import time
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa

KEYS = {"first": rsa.generate_private_key(65537, 2048), "second": ec.generate_private_key(ec.SECP256R1())}
ALGORITHMS = {"first": "RS256", "second": "ES256"}
CLIENT_ID, CLIENT_SECRET = "aq-web", "a secret+with/odd:signs"


class Issuer:
    def __init__(self):
        self.url, self.fetches = None, 0
        self.answering = threading.Event()
        self.answering.set()
        self._codes = {}
        self.reset()

    def reset(self):
        self.published, self.groups, self.user_info, self.client_auth = ("first",), ["ward"], {}, "basic"
        self.id_token_changes, self.access_token_changes, self.asked, self.client_auths_tried = {}, {}, None, []

    @property
    def settings(self):
        roles = {"ward": "clinician", "admin": "admin", "Stroke unit": "researcher", "portal": "requester"}
        return {
            **{"oidc_issuer": self.url, "oidc_audience": "aq", "oidc_role_claim": "realm.groups"},
            **{"oidc_role_map": json.dumps(roles), "oidc_client_id": CLIENT_ID, "oidc_client_secret": CLIENT_SECRET},
        }

    def token(self, kid="first", key=None, algorithm=None, header=None, **changes):
        claims = {"iss": self.url, "aud": "aq", "sub": "u1", "exp": time.time() + 600, "realm": {"groups": self.groups}}
        claims = {name: value for name, value in (claims | changes).items() if value is not None}
        key, algorithm = KEYS[kid] if key is None else key, algorithm or ALGORITHMS[kid]
        return jwt.encode(claims, key, algorithm, header or {"kid": kid})

    def __call__(self, address, headers, body=b""):
        path, query = urlsplit(address).path, dict(parse_qsl(urlsplit(address).query or body.decode()))
        if path == "/authorize":
            return self._sign_in_page(query)
        if path == "/token":
            return self._tokens(query, headers)
        if path == "/userinfo":
            return 200, {}, json.dumps(self.user_info).encode()
        if path == "/.well-known/openid-configuration":
            self.fetches += 1
            self.answering.wait(60)
            places = {
                "jwks_uri": "keys",
                "authorization_endpoint": "authorize",
                "token_endpoint": "token",
                "end_session_endpoint": "logout?realm=ward",
                "userinfo_endpoint": "userinfo",
                "access_token_issuer": "services/trust",
            }
            ways = {"token_endpoint_auth_methods_supported": ["client_secret_post", "client_secret_basic"]}
            return 200, {}, json.dumps({name: f"{self.url}/{place}" for name, place in places.items()} | ways).encode()
        keys = [
            jwt.get_algorithm_by_name(ALGORITHMS[kid]).to_jwk(KEYS[kid].public_key(), True) | {"kid": kid}
            for kid in self.published
        ]
        return 200 if keys else 500, {}, json.dumps({"keys": keys}).encode()

    def _sign_in_page(self, asked):
        assert (asked["response_type"], asked["code_challenge_method"]) == ("code", "S256")
        assert asked["client_id"] == CLIENT_ID and "openid" in asked["scope"].split()
        self._codes[code := secrets.token_hex(8)] = self.asked = asked
        back = f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"
        page = f'<link rel="icon" href="data:,"><a href="{back}">Continue as the test user</a>'
        return 200, {"Content-Type": "text/html"}, page.encode()

    def _tokens(self, given, headers):
        self.client_auths_tried.append(way := "post" if "client_secret" in given else "basic")
        if way != self.client_auth:
            return 401, {}, b'{"error": "invalid_client"}'
        asked = self._codes.pop(given["code"], {})
        challenge = base64.urlsafe_b64encode(hashlib.sha256(given["code_verifier"].encode()).digest()).rstrip(b"=")
        client = given.get("client_id"), given.get("client_secret")
        if way == "basic":
            client = map(unquote, base64.b64decode(headers["Authorization"].split()[1]).decode().split(":"))
        expected = (asked.get("code_challenge"), asked.get("redirect_uri"), CLIENT_ID, CLIENT_SECRET)
        if (challenge.decode(), given["redirect_uri"], *client) != expected:
            return 400, {}, b'{"error": "invalid_grant"}'
        identity = {
            "aud": CLIENT_ID,
            "typ": "ID",
            "nonce": asked["nonce"],
            "preferred_username": "test.user",
            "realm": None,
            "auth_time": int(time.time()),
        }
        tokens = {
            "access_token": self.token(typ="Bearer", **self.access_token_changes),
            "id_token": self.token(**identity | self.id_token_changes),
        }
        return 200, {}, json.dumps(tokens).encode()
