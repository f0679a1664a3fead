import re
import time
from datetime import UTC, datetime, timedelta, timezone
from itertools import islice

from app.client import Client
from tests.support import files
from tests.support.service import eventually, problem

ROLES = ["monitor", "requester", "clinician", "researcher", "admin"]
MAY = {role: ROLES[position:] for position, role in enumerate(ROLES)} | {"monitor": ["monitor", *ROLES[2:]]}
OF_A_PATIENT = ("predictions", "normalisations", "scans")
# Written out, so that the test doesn't take its truth from the routes. All other routes are for clinicians.
NEEDS = {
    "monitor": ["GET /metrics"],
    "requester": [
        "GET /v1/models/active",
        "POST /v1/predictions/batch",
        "PATCH /v1/predictions/{}",
        "POST /v1/normalisations/{}/cancel",
        "POST /v1/scans/{}/cancel",
        "PUT /v1/scans/{}/series",
        *(f"{method} /v1/{what}" for what in OF_A_PATIENT for method in ("GET", "POST")),
        *(f"{method} /v1/{what}/{{}}" for what in OF_A_PATIENT for method in ("GET", "DELETE")),
        *(f"GET /v1/scans/{{}}/{part}" for part in ("image", "proposal", "picture")),
        *(
            f"GET /v1/predictions/{{}}/{part}"
            for part in ("report", "fhir", "lesion", "regions", "explanation", "picture")
        ),
        *(f"GET /v1/normalisations/{{}}/{part}" for part in ("lesion", "scan", "picture")),
    ],
    "researcher": [
        "POST /v1/trainings",
        "POST /v1/trainings/check",
        "POST /v1/trainings/columns",
        "PATCH /v1/models/{}",
        "POST /v1/trainings/{}/cancel",
        "POST /v1/models/{}/evaluations",
        "POST /v1/models/{}/evaluations/{}/cancel",
    ],
    "admin": [
        "POST /v1/models/{}/activate",
        "DELETE /v1/models/{}",
        "GET /v1/models/{}/export",
        "POST /v1/models/import",
        "POST /v1/keys",
        "GET /v1/keys",
        "GET /v1/keys/{}",
        "DELETE /v1/keys/{}",
        "GET /v1/audit",
    ],
}


def signed_in(service, key):
    browser = service.client(None)
    response = browser.post("/session", data={"key": key})
    assert response.status_code == 303, response.text
    browser.cookies.set("aq_session", response.cookies["aq_session"])
    return browser, response.headers["set-cookie"]


def test_every_route_with_every_role_and_with_none(service):
    clients = {role: service.client_as(role) for role in ROLES} | {None: service.client(None)}
    paths = clients[None].get("/openapi.json").json()["paths"]
    routes = [f"{method.upper()} {re.sub('{[a-z_]+}', '{}', path)}" for path in paths for method in paths[path]]
    assert {route for listed in NEEDS.values() for route in listed} < set(routes)
    asked = {}
    for route in routes:
        method, path = route.replace("{}", "0" * 32).split()
        needed = next((role for role, listed in NEEDS.items() if route in listed), "clinician")
        for role, client in clients.items():
            response = client.request(method, path)
            if path.startswith("/health"):
                assert response.status_code == 200
            elif role is None:
                problem(response, 401, "missing_key")
            else:
                allowed = role in MAY[needed]
                assert response.status_code in ((200, 404, 422) if allowed else (403,)), (route, role)
                asked[response.headers["x-request-id"]] = f"a {role}"
    with Client(service.url, service.key) as admin:
        recorded = {record.request_id: record.actor_name for record in islice(admin.audit(), 2 * len(asked))}
    assert asked.items() <= recorded.items()


def test_pages_need_a_session(one_service):
    nobody, some_id = one_service.client(None), "0" * 32
    assert "Sign in" in nobody.get("/").text
    for path in (
        "/history",
        "/models",
        "/train",
        "/scans",
        "/batches",
        "/help",
        f"/outline/{some_id}",
        "/keys",
        "/audit",
        f"/train/{some_id}",
        f"/models/{some_id}",
        f"/results/{some_id}",
        f"/results/{some_id}/slices.png",
    ):
        assert nobody.get(path).headers["location"].startswith("/?next=")
    for path in ("/samples/lesion.nii.gz", *(f"/outline/{some_id}/{part}" for part in ("start", "hints", "draft"))):
        assert nobody.get(path).status_code == 401
    assert {nobody.post(path).status_code for path in ("/patients", "/session/activity")} == {401}
    pages = {
        "requester": ["/", "/scans", "/batches", "/history", "/help"],
        "clinician": ["/models"],
        "researcher": ["/train"],
        "admin": ["/keys", "/audit"],
    }
    for role in ROLES:
        client = one_service.client_as(role)
        for needed, paths in pages.items():
            assert {client.get(path).status_code for path in paths} == {200 if role in MAY[needed] else 403}


def test_a_requester_sees_only_what_it_made(service):
    mine, other = service.client_as("requester"), service.client_as("requester")
    made = service.predict(files.mask(), http=mine, patient_ref="mine")
    batch = mine.post("/v1/predictions/batch", files={"lesions": files.mask()}, headers={"Idempotency-Key": "k"})
    scan = service.post_scan(b"no scan", b"no mask", http=mine)
    service.finish(scan)
    path, job = made.headers["location"], scan.headers["location"]
    parts = ["", "/report", "/fhir", "/lesion", "/regions", "/explanation", "/picture"]
    page = f"/results/{made.json()['id']}"
    for each in [
        *(path + part for part in parts),
        job,
        page,
        f"{page}/slices.png",
        "/batches/k",
        "/batches/k/csv",
        f"/scans/{scan.json()['id']}",
    ]:
        assert (mine.get(each).status_code, other.get(each).status_code) == (200, 404), each
    for each in ("lesion", "scan", "picture"):
        assert (mine.get(f"{job}/{each}").status_code, other.get(f"{job}/{each}").status_code) == (409, 404)
    problem(other.post(f"{job}/cancel"), 404, "normalisation_not_found")
    problem(other.post("/v1/predictions", data={"normalisation_id": scan.json()["id"]}), 404, "normalisation_not_found")
    listed = [batch.json()["items"][0]["prediction"], made.json()]
    assert [mine.get("/v1/predictions").json()["items"], len(mine.get("/v1/normalisations").json()["items"])] == [
        listed,
        1,
    ]
    for each in ("/v1/predictions", "/v1/predictions?patient_ref=mine", "/v1/normalisations"):
        assert other.get(each).json()["items"] == []
    assert made.json()["id"] not in other.get("/history").text and service.http.get(path).status_code == 200
    for each in (path, job):
        assert (other.delete(each).status_code, mine.delete(each).status_code) == (404, 204)


def test_revoking_a_key_ends_it_and_its_sessions_everywhere(service):
    key = service.http.post("/v1/keys", json={"name": "ward", "role": "clinician"}).json()
    client, (browser, cookie) = service.client(key["key"]), signed_in(service, key["key"])
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    assert key["key"] not in service.http.get("/v1/keys").text
    assert {who.get("/v1/models").status_code for who in (client, client, browser, browser)} == {200}
    assert service.http.delete(f"/v1/keys/{key['id']}").status_code == 204
    assert {who.get("/v1/models").status_code for who in (client, client, browser, browser)} == {401}


def test_a_key_expires(service):
    def create(seconds):
        expiry = (datetime.now(UTC) + timedelta(seconds=seconds)).astimezone(timezone(timedelta(hours=9)))
        return service.http.post(
            "/v1/keys", json={"name": "locum", "role": "clinician", "expires_at": expiry.isoformat()}
        )

    problem(create(-1), 422, "invalid_expiry")
    assert service.client(create(600).json()["key"]).get("/v1/models").status_code == 200
    brief = service.client(create(2).json()["key"])
    assert eventually(lambda: brief.get("/v1/models").status_code == 401)


def test_a_session_changes_nothing_without_its_csrf_token(one_service):
    browser, _ = signed_in(one_service, one_service.key)
    token = re.search('data-csrf="([^"]+)', browser.get("/").text)[1]
    for headers in ({}, {"X-CSRF-Token": "0" * 64}):
        problem(one_service.predict(files.mask(), http=browser, headers=headers), 403, "csrf_failed")
    assert one_service.predict(files.mask(), http=browser, headers={"X-CSRF-Token": token}).status_code == 201
    problem(
        browser.post("/session", data={"key": one_service.key}, headers={"Origin": "https://other.example"}),
        403,
        "csrf_failed",
    )


def test_link_idle_timeout_and_failed_sign_ins(installation):
    service = installation(session_idle_minutes=0.05, max_failed_sign_ins=3).start(
        workers=0, options=["--sign-in-link"]
    )
    link = eventually(lambda: re.search(r"http://\S+(/session/link\S+)", service.logs()))[1]
    browser = service.client(None)
    browser.cookies.set("aq_session", browser.get(link).cookies["aq_session"])
    assert service.client(None).get(link).status_code == 401
    for _ in range(8):
        assert browser.get("/v1/models").status_code == 200
        time.sleep(0.5)
    for _ in range(7):  # a script's reload is no sign of a person
        browser.get("/history", headers={"Sec-Fetch-Mode": "navigate"})
        time.sleep(0.5)
    problem(browser.get("/v1/models"), 401, "session_ended")

    guesser = service.client("a guess")
    generated = service.client(service.aq("keys", "create", "ward").stdout.split()[3])
    answers = [
        guesser.get("/v1/models"),
        guesser.post("/session", data={"key": "x"}),
        *(guesser.get("/metrics") for _ in range(2)),
    ]
    assert [answer.status_code for answer in answers] == [401, 401, 401, 429]
    assert answers[-1].headers["retry-after"] == "60"
    problem(service.http.get("/v1/models"), 429, "too_many_failures")
    assert generated.get("/v1/models").status_code == 200
