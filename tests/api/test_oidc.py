import re
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from app.access.authentication import csrf_token
from app.access.oidc import Issuer as Verifier
from app.access.oidc import User
from app.settings import Settings
from tests.support.forking import ForkedService
from tests.support.issuer import Issuer
from tests.support.local_server import serving
from tests.support.service import eventually, problem


@pytest.fixture(scope="module")
def _issuer(tmp_path_factory):
    with (
        serving(issuer := Issuer()) as issuer.url,
        ForkedService(tmp_path_factory.mktemp("oidc"), max_failed_sign_ins=40, **issuer.settings) as issuer.service,
    ):
        issuer.service.start(workers=0).http.get("/v1/models")
        client = issuer.service.client(None)
        issuer.call = lambda path="/v1/models", **flaws: client.get(
            path, headers={"Authorization": f"Bearer {issuer.token(**flaws)}"}
        )
        yield issuer


@pytest.fixture
def issuer(_issuer):
    _issuer.reset()
    assert eventually(lambda: _issuer.call().status_code == 200)
    return _issuer


def latest_record(issuer):
    record = issuer.service.http.get("/v1/audit", params={"limit": 1}).json()["items"][0]
    return record["actor"], record["actor_name"], record["action"], record["outcome"]


def test_a_claim_gives_the_role_and_the_audit_record_names_the_user(issuer):
    problem(issuer.call("/v1/audit", upn="a@ward.example"), 403, "forbidden")
    assert latest_record(issuer) == ("oidc:u1", "a@ward.example", "audit.list", "forbidden")
    problem(issuer.call(realm={"groups": ["clinician"]}, preferred_username="b\0"), 403, "no_role")
    assert latest_record(issuer) == ("oidc:u1", "b", "model.list", "no_role")
    assert issuer.call("/v1/audit", realm={"groups": ["ward", "admin"]}).status_code == 200
    problem(issuer.call(realm={"groups": ["portal"]}), 403, "forbidden")


def test_only_a_scope_is_split_on_spaces(issuer):
    problem(issuer.call(realm={"groups": "Ward admin"}), 403, "no_role")
    assert issuer.call("/train", realm={"groups": "Stroke unit"}).status_code == 200
    for claim, role in (("scope", "admin"), ("scp", "admin"), ("roles", None)):
        verifier = Verifier(Settings(oidc_issuer=issuer.url, oidc_audience="aq", oidc_role_claim=claim))
        assert verifier.user({"sub": "u", claim: "openid admin"}).role == role


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        ({"iss": "https://other.example"}, "another issuer"),
        ({"aud": "other"}, "another audience"),
        ({"exp": 1000}, "expired"),
        ({"exp": None}, "lacks the claim exp"),
        ({"sub": None}, "lacks the claim sub"),
        ({"key": rsa.generate_private_key(65537, 2048)}, "wrong signature"),
        ({"key": "s" * 32, "algorithm": "HS256"}, "algorithm"),
        ({"key": "", "algorithm": "none"}, "algorithm"),
        ({"kid": "second"}, "doesn't publish"),
        *(
            (mark, "not an access token")
            for mark in [{"typ": "ID"}, {"token_use": "id"}, {"at_hash": "x"}, {"nonce": "x"}]
        ),
    ],
)
def test_a_flawed_token_is_refused_and_the_log_says_why(issuer, flaw, reason):
    response = issuer.call(**flaw)
    assert problem(response, 401, "invalid_key") and 'error="invalid_token"' in response.headers["www-authenticate"]
    logged = issuer.service.logged(issuer.service.apis[0], "token refused")
    assert reason in logged["reason"] and logged["request_id"] == response.headers["x-request-id"]


def test_access_tokens_of_each_make_pass_and_clocks_may_differ_by_a_minute(issuer):
    now = int(time.time())
    makes = [{"typ": "Bearer", "nonce": "x"}, {"scp": "use", "nonce": "x"}, {"header": {"typ": "at+jwt"}}]
    for claims in [*makes, {"token_use": "access"}, {"exp": now - 30}, {"nbf": now + 50, "iat": now + 50}]:
        assert issuer.call(**claims).status_code == 200
    assert issuer.call(exp=now - 70).status_code == 401


def test_a_token_of_adfs_has_its_own_issuer_a_thumbprint_and_one_group_as_a_string():
    with serving(adfs := Issuer()) as adfs.url:
        adfs.published, verifier = ("first", "second"), Verifier(Settings(oidc_issuer=adfs.url, oidc_audience="aq"))
        token = adfs.token(header={"x5t": "first"}, iss=f"{adfs.url}/services/trust", roles="admin", unique_name="W\\a")
        assert verifier.holder_of(token) == User("u1", "W\\a", "admin")


def way_back(browser, then="/history"):
    away = browser.get("/session/issuer", params={"then": then}).headers["location"]
    return re.search('<a href="([^"]+)', httpx.get(away, trust_env=False).text)[1]


def come_back(issuer, browser, tamper=lambda address: address):
    return browser.get(tamper(way_back(browser)))


def test_a_sign_in_holds_only_for_its_own_browser_state_nonce_and_role(issuer):
    browser = issuer.service.client(None)
    assert come_back(issuer, browser).headers["location"] == "/history"
    assert latest_record(issuer) == ("oidc:u1", "test.user", "session.begin", "ok")
    assert "Your role: clinician" in browser.get("/history").text

    browser.cookies.clear()
    for tamper in (
        lambda address: address.replace("state=", "state=0"),
        lambda address: address.replace("code=", "code=0"),
        lambda address: browser.cookies.clear() or address,
    ):
        assert come_back(issuer, browser, tamper).status_code == 401
    for issuer.id_token_changes in ({"nonce": "other"}, {"aud": "other"}, {"azp": "other"}):
        assert come_back(issuer, browser).status_code == 401
    issuer.id_token_changes, issuer.groups = {}, ["visitors"]
    assert "no role" in come_back(issuer, browser).text
    assert latest_record(issuer) == ("oidc:u1", "test.user", "session.begin", "no_role")
    problem(browser.get("/v1/models"), 401, "missing_key")


def test_a_used_browser_must_log_in_afresh_and_can_switch_from_an_account_without_a_role(issuer):
    browser, issuer.groups = issuer.service.client(None), ["visitors"]
    assert "Sign in with another account" in come_back(issuer, browser).text and "prompt" not in issuer.asked
    issuer.groups, issuer.id_token_changes = ["ward"], {"auth_time": int(time.time()) - 600}
    assert come_back(issuer, browser).status_code == 401, "the issuer went on with the last person's login"
    assert (issuer.asked["prompt"], issuer.asked["max_age"]) == ("login", "0")
    issuer.id_token_changes = {}
    assert come_back(issuer, browser).status_code == 303
    issuer.id_token_changes = {"auth_time": None}
    assert come_back(issuer, browser).status_code == 303
    assert "a fresh login can't be verified" in issuer.service.logs()


def test_sign_ins_in_two_tabs_both_end_where_they_began(issuer):
    browser, places = issuer.service.client(None), ["/history?search=a%20b.c&cursor=", "/models"]
    ways = [way_back(browser, place) for place in [*places, "//other.example", "/\\other.example"]]
    assert [browser.get(way).headers["location"] for way in ways] == [*places, "/", "/"]


def sign_out(browser):
    return browser.delete("/session", headers={"X-CSRF-Token": csrf_token(browser.cookies["aq_session"])})


def test_a_sign_in_that_began_before_somebody_came_and_went_demands_a_login(issuer):
    browser = issuer.service.client(None)
    left_open = way_back(browser, "/models")
    come_back(issuer, browser)
    assert "location" not in sign_out(browser).headers
    anew = browser.get(left_open).headers["location"]
    assert anew == "/session/issuer?then=%2Fmodels" and "aq_session" not in browser.cookies
    assert "prompt=login" in browser.get(anew).headers["location"]

    left_open = way_back(browser, "/models")
    come_back(issuer, browser)
    issuer.id_token_changes = {"sub": "somebody else"}
    assert browser.get(left_open).headers["location"] == anew


def test_signing_out_can_end_the_issuers_session_too(issuer, in_process):
    browser = in_process(**issuer.settings | {"oidc_role_map": {"ward": "clinician"}}, oidc_end_session=True).client(
        None
    )
    browser.get(way_back(browser, "/"))
    address = httpx.URL(sign_out(browser).headers["location"])
    assert (address.path, address.params["realm"]) == ("/logout", "ward")
    assert address.params["post_logout_redirect_uri"] == "http://127.0.0.1/"
    assert jwt.decode(address.params["id_token_hint"], options={"verify_signature": False})["typ"] == "ID"


def test_the_log_names_the_issuers_error_and_an_untrusted_proxy(issuer):
    service = issuer.service
    assert service.client(None).get("/session/callback?error=access_denied&state=1").status_code == 401
    assert service.logged(service.apis[0], "the issuer declined a sign-in")["error"] == "access_denied"
    elsewhere = httpx.HTTPTransport(local_address="127.0.0.2")
    with httpx.Client(transport=elsewhere) as proxy:
        proxy.get(f"{service.url}/session/issuer", headers={"X-Forwarded-Proto": "https"})
    assert "127.0.0.2, to FORWARDED_ALLOW_IPS" in service.logs()


def test_the_secret_goes_by_basic_unless_the_client_is_registered_for_the_form(issuer):
    for issuer.client_auth in ("basic", "post"):
        assert come_back(issuer, issuer.service.client(None)).status_code == 303
    assert issuer.client_auths_tried == ["basic", "basic", "post"]


def test_a_role_may_come_from_user_info_alone_if_that_is_about_the_same_person(issuer):
    issuer.groups = None
    for subject, statuses in (("u1", (303, 200)), ("someone else", (403, 403))):
        issuer.user_info = {"sub": subject, "realm": {"groups": ["ward"]}}
        assert (come_back(issuer, issuer.service.client(None)).status_code, issuer.call().status_code) == statuses


def test_one_person_keeps_what_they_own_under_each_of_their_names(issuer):
    def holder(**claims):
        return issuer.service.client(issuer.token(realm={"groups": ["portal"]}, **claims))

    def owns(client, job):
        return client.get(job.headers["location"]).status_code == 200

    # Under Entra, a release knew this person by two subjects.
    by_api, by_web = (issuer.service.post_scan(b"a", b"b", http=holder(sub=sub)) for sub in ("api", "web"))
    entra = {"oid": "0b1c5a9e-1111-4222-8333-444455556666", "tid": "tenant"}
    issuer.groups, browser = ["portal"], issuer.service.client(None)
    issuer.id_token_changes, issuer.access_token_changes = entra | {"sub": "web"}, entra | {"sub": "api"}
    come_back(issuer, browser)
    assert all(owns(client, job) for client in (browser, holder(sub="api", **entra)) for job in (by_api, by_web))
    assert not owns(holder(sub="other", oid="another", tid="tenant"), by_api)

    # Elsewhere `oid` may name an organisation.
    mine = issuer.service.post_scan(b"a", b"b", http=holder(sub="me", oid="org_1"))
    assert not owns(holder(sub="colleague", oid="org_1"), mine)

    # ADFS gives its access tokens no subject.
    issuer.id_token_changes, issuer.access_token_changes = {"sub": "me"}, {"sub": None, "upn": "Me@ward.example"}
    come_back(issuer, browser)
    assert owns(browser, mine) and owns(holder(sub=None, upn="me@ward.example"), mine)
    assert not owns(holder(sub=None, upn="you@ward.example"), mine)


def test_an_issuer_that_hangs_is_asked_once_and_stalls_nobody_else(issuer):
    issuer.answering.clear()
    before = issuer.fetches
    with ThreadPoolExecutor(50) as threads:
        waiting = [threads.submit(issuer.call, kid="second") for _ in range(50)]
        eventually(lambda: issuer.fetches > before)
        assert issuer.service.http.get("/v1/models").status_code == issuer.call().status_code == 200
        assert not any(call.done() for call in waiting)
        assert {call.result().json()["code"] for call in waiting} == {"issuer_unavailable"}
    assert issuer.call().status_code == 200, "the last good keys are kept"
    assert issuer.fetches <= before + 2
    issuer.answering.set()


def test_a_rotated_key_passes_even_from_an_address_that_is_being_limited(issuer):
    assert eventually(lambda: issuer.call(kid="second").status_code != 503)
    assert eventually(lambda: issuer.call(exp=1000).status_code == 429)
    issuer.published = ("second",)
    assert (issuer.call(kid="second").status_code, issuer.call(kid="first").status_code) == (200, 429)
    issuer.published = ()
    problem(issuer.call(kid="first"), 503, "issuer_unavailable")
    assert issuer.call(kid="second").status_code == issuer.service.http.get("/v1/models").status_code == 200
