"""Chromium, a real nginx with a path prefix, and stand-ins for the issuer and for a portal on another site."""

import shutil
import subprocess
from contextlib import contextmanager, suppress

import httpx
import pytest
from playwright.sync_api import expect

from tests.support import files, models
from tests.support.browser import choose, inspect, needs_chromium, press, see, watched_page
from tests.support.issuer import Issuer
from tests.support.local_server import free_port, serving
from tests.support.service import eventually

NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {
        listen 127.0.0.1:%d;
        location /aq/ {
            proxy_pass %s/;
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr;
            proxy_set_header X-Forwarded-Proto $scheme;
            proxy_http_version 1.1;
            proxy_request_buffering off;
        }
    }
}
"""


@contextmanager
def nginx(folder, port, upstream):
    def answers():
        with suppress(httpx.TransportError):
            return httpx.head(f"http://127.0.0.1:{port}/aq/health/ready", trust_env=False).is_success

    (folder / "nginx.conf").write_text(CONFIGURATION % (port, upstream))
    with subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            eventually(answers)
            yield
        finally:
            process.terminate()


@needs_chromium
@pytest.mark.skipif(not NGINX, reason="needs nginx")
@pytest.mark.parametrize("framed", [False, True])
def test_signing_in_through_the_issuer_and_coming_from_a_portal(installation, tmp_path, framed):
    front = f"http://localhost:{(port := free_port())}/aq/"  # another site than 127.0.0.1, where the stand-ins are
    inside = (
        f'<iframe src="{front}" width="1000" height="700"></iframe>' if framed else f'<a href="{front}history">AQ</a>'
    )
    portal_page = 200, {"Content-Type": "text/html"}, f'<link rel="icon" href="data:,">{inside}'.encode()
    with serving(issuer := Issuer()) as issuer.url, serving(lambda *_: portal_page) as portal:
        site = installation(root_path="/aq", frame_origins=portal if framed else None, **issuer.settings).start(
            workers=0
        )
        site.import_model(models.exported("reference"))
        with nginx(tmp_path, port, site.url), watched_page(front, other_hosts=(issuer.url, portal)) as page:
            page.goto(portal if framed else f"{front}scans")
            app = page.frame_locator("iframe") if framed else page
            app.get_by_role("link", name="Sign in with your hospital account").click()
            app.get_by_role("link", name="Continue as the test user").click()
            see(app, "test.user")
            assert framed or page.url == f"{front}scans"
            app.get_by_role("link", name="New patient", exact=True).click()
            choose(app, "Choose files", files.mask())
            press(app, "Continue")
            expect(app.locator(".planes[data-ready]")).to_be_visible()
            if framed:
                with page.expect_download() as report:
                    app.get_by_role("link", name="Report (PDF)").click()
                assert report.value.path().read_bytes().startswith(b"%PDF")
            else:
                page.goto(portal)
                page.get_by_role("link").click()
                see(page, "No reference")
            press(app, "Sign out")
            see(app, "Sign in with your hospital account")
            if not framed:
                inspect(page, "sign-in-issuer")
        assert '"session.end"' in site.http.get("/v1/audit", params={"actor": "test.user"}).text
