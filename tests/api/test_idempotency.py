from concurrent.futures import ThreadPoolExecutor

from tests.support import cases, files
from tests.support.service import eventually, problem


def test_simultaneous_retries_make_one_prediction(service):
    def send(reference="once", http=None):
        return service.predict(files.mask(), patient_ref=reference, http=http, headers={"Idempotency-Key": "k1"})

    with ThreadPoolExecutor(6) as threads:
        answers = list(threads.map(lambda _: send(), range(6)))
    assert {answer.status_code for answer in answers} == {201}
    assert service.http.get("/v1/predictions?patient_ref=once").json()["items"] == [answers[0].json()]
    assert len({answer.text for answer in answers}) == 1
    problem(send("another"), 422, "idempotency_key_reused")
    assert send(http=service.client_as("clinician")).json()["id"] != answers[0].json()["id"]


def test_every_creating_route_repeats_its_answer(service):
    model = f"/v1/models/{service.model['id']}"
    exported = service.http.get(f"{model}/export").content
    masks, table = cases.cohort()
    cohort = {"lesions": ("m.zip", masks), "scores": ("s.csv", table)}
    requests = {
        "/v1/trainings": {"files": cohort, "data": {"method": "volume", "activate": False}},
        f"{model}/evaluations": {"files": cohort},
        "/v1/models/import": {"files": {"model": ("m.zip", exported)}},
        "/v1/predictions/batch": {"files": [("lesions", ("a", files.mask())), ("lesions", ("b", b"junk"))]},
        "/v1/keys": {"json": {"name": "once", "role": "clinician"}},
    }
    for path, options in requests.items():
        first, again = (service.http.post(path, headers={"Idempotency-Key": path}, **options) for _ in range(2))
        assert first.is_success and again.status_code == first.status_code
        assert again.json().get("id", again.text) == first.json().get("id", first.text)
    assert again.json()["key"] is None
    assert eventually(lambda: not service.stored("uploads"))
