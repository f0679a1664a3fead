"""Proxies, certificates, prefixes and headers. Every stand-in is on loopback."""

import datetime
import ipaddress
import json
import os
import re
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from app.access.issuer_keys import Published
from app.errors import Unavailable
from app.settings import Settings
from app.system import outbound
from tests.support import files
from tests.support.forking import ForkedService
from tests.support.issuer import KEYS, Issuer
from tests.support.local_server import serving
from tests.support.service import problem

CHECKOUT = Path(__file__).parents[2]
PROXY_NAMES = ("http_proxy", "HTTP_PROXY", "https_proxy", "all_proxy")


@pytest.fixture
def proxy(monkeypatch):
    """What reaches it. It passes nothing on."""
    seen = []
    with serving(lambda path, *_: seen.append(path) or (502, {}, b"")) as url:
        for name in PROXY_NAMES:
            monkeypatch.setenv(name, url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        yield seen


def test_loopback_never_goes_through_a_proxy(one_service, proxy, tmp_path):
    (tmp_path / "mask.nii.gz").write_bytes(files.mask())
    assert "Predicted AQ" in one_service.aq("predict", tmp_path / "mask.nii.gz").stdout
    for file in ("Dockerfile", "docker-compose.yml"):
        check = json.loads(re.search(r'"python", "-c", (".*")\]', (CHECKOUT / file).read_text())[1])
        subprocess.run([sys.executable, "-c", check.replace("8000", one_service.url.rpartition(":")[2])], check=True)
    assert proxy == []


def test_other_hosts_do_unless_they_are_exempt(proxy, monkeypatch):
    def is_direct(host):
        return outbound._proxy_for(httpx.URL(f"http://{host}:8000")) is None

    assert all(map(is_direct, ["localhost", "LOCALHOST.", "127.8.0.1", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0"]))
    assert not any(map(is_direct, ["aq.example", "localhost.example", "127.0.0.1.example"]))
    monkeypatch.setenv("no_proxy", ".example")
    assert is_direct("aq.example")


def test_the_systems_certificates_are_trusted_and_no_others(tmp_path, monkeypatch):
    name, key, now = x509.Name.from_rfc4514_string("CN=stand-in"), KEYS["second"], datetime.datetime.now(datetime.UTC)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, now - datetime.timedelta(1), now + datetime.timedelta(1)
        )
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (tmp_path / "store.pem").write_bytes(certificate.public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "store.pem", tmp_path / "key.pem")

    def fetch_key():
        outbound._trust.cache_clear()
        return Published(Settings(oidc_issuer=issuer.url, oidc_audience="aq")).key({"kid": "first"})

    with serving(issuer := Issuer(), tls) as issuer.url:
        with pytest.raises(Unavailable):
            fetch_key()
        monkeypatch.setenv("SSL_CERT_FILE", os.fspath(tmp_path / "store.pem"))
        assert fetch_key()
    outbound._trust.cache_clear()


@pytest.fixture(scope="module")
def portal_site(tmp_path_factory):
    settings = dict.fromkeys(("cors_origins", "frame_origins"), "https://ehr.example") | {"root_path": "/apps/aq/"}
    with ForkedService(tmp_path_factory.mktemp("portal"), **settings).start(workers=0) as service:
        yield service


@pytest.mark.parametrize("left_on", ["", "/apps/aq"])
def test_under_a_prefix_whether_or_not_the_proxy_strips_it(portal_site, left_on):
    made = portal_site.http.post(f"{left_on}/v1/keys", json={"name": "a", "role": "monitor"})
    assert made.headers["location"] == f"/apps/aq/v1/keys/{made.json()['id']}"
    assert portal_site.client(None).get(f"{left_on}/history").headers["location"] == "/apps/aq/?next=%2Fhistory"
    assert portal_site.http.get(f"{left_on}/openapi.json").json()["servers"] == [{"url": "/apps/aq"}]
    for page in ("/", "/docs", "/keys", "/audit", "/train", "/models", "/scans", "/history"):
        links = set(re.findall(r'(?:src|href|action)="(/[^"]*)', portal_site.http.get(left_on + page).text))
        assert links and all(link.startswith("/apps/aq/") for link in links)
        assert {portal_site.http.get(link).status_code for link in links if "/static" in link} == {200}


def test_only_listed_origins_may_frame_it(portal_site, one_service):
    for site, framers in ((portal_site, "https://ehr.example"), (one_service, "'none'")):
        assert site.http.get("/").headers["content-security-policy"].endswith(f"frame-ancestors {framers}")
    cookie = portal_site.client(None).post("/session", data={"key": portal_site.key}).headers["set-cookie"]
    assert {"Path=/apps/aq", "SameSite=none", "Secure", "Partitioned"} <= set(cookie.split("; "))


def test_head_cors_allow_and_the_challenge(portal_site):
    nobody = portal_site.client(None)
    assert {nobody.head(f"/health/{check}").status_code for check in ("live", "ready")} == {200}
    asked = {"Access-Control-Request-Method": "PATCH", "Access-Control-Request-Headers": "prefer,traceparent"}
    assert nobody.options("/v1/models/x", headers=asked | {"Origin": "https://ehr.example"}).status_code == 200
    allowed = {
        "/v1/predictions": "GET, POST",
        "/v1/models/x": "DELETE, GET, PATCH",
        "/health/live": "GET, HEAD",
        "/static/app.css": "GET, HEAD",
    }
    assert {path: nobody.put(path).headers["allow"] for path in allowed} == allowed
    challenges = [who.get("/v1/keys").headers["www-authenticate"] for who in (nobody, portal_site.client_as("monitor"))]
    assert challenges == [
        'Bearer realm="aphasia-quotient"',
        'Bearer realm="aphasia-quotient", error="insufficient_scope"',
    ]


def test_a_mistyped_address_gives_a_person_a_page_and_a_program_a_problem(portal_site):
    as_browser = {"Accept": "text/html,*/*"}
    page = portal_site.http.get("/histroy", headers=as_browser)
    assert page.status_code == 404 and "no page at this address" in page.text
    problem(portal_site.http.get("/v1/histroy", headers=as_browser), 404, "route_not_found")
    problem(portal_site.http.get("/histroy"), 404, "route_not_found")
