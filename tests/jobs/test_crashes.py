"""Real processes, really killed."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support import cases, files, models
from tests.support.service import eventually, is_running, numbers


@pytest.fixture
def site(installation, database_url):
    return installation(database_url=database_url, lease_seconds=3)


def under_way(service, started, attempt=1):
    service.follow(started, lambda job: job["attempts"] == attempt and job["stage"] in ("fitting", "validating"))


def assert_one_model(service, started):
    training = service.finish(started)
    assert training["status"] == "succeeded", training
    assert [model["id"] for model in service.http.get("/v1/models").json()["items"]] == [training["model_id"]]
    assert eventually(lambda: (service.stored("models"), service.stored("uploads")) == ([training["model_id"]], []))
    return training


def test_killing_the_worker_and_then_everything_loses_nothing(site):
    [api] = site.start().apis
    started = site.post_cohort(files.cohort(30), activate=True)
    under_way(site, started)
    [worker] = api.children()
    children = worker.children(recursive=True)
    worker.kill()
    assert children and eventually(lambda: not any(map(is_running, children)))

    under_way(site, started, attempt=2)
    site.kill()
    assert assert_one_model(site.start(), started)["attempts"] == 3

    before, family = site.predict(files.mask()), site.family()
    site.apis[0].kill()
    assert eventually(lambda: not any(map(is_running, family)))
    site.start(workers=0)
    assert site.http.get(before.headers["location"]).json() == before.json()
    assert numbers(site.predict(files.mask()).json()) == numbers(before.json())


def test_a_training_that_kills_its_worker_three_times_fails(site):
    [api] = site.start().apis
    started = site.post_cohort(files.cohort(30))
    for attempt in (1, 2, 3):
        under_way(site, started, attempt)
        [worker] = api.children()
        # The second time, a process that fits is killed instead, as the kernel would do for lack of memory.
        (max(worker.children(), key=lambda child: child.nice()) if attempt == 2 else worker).kill()
    training = site.finish(started)
    assert (training["status"], training["error"]["code"]) == ("failed", "worker_crashed")
    assert eventually(lambda: site.stored("uploads") == site.stored("models") == [])


def test_a_worker_that_lost_its_lease_cannot_publish(site):
    [frozen] = site.start(workers=1).workers
    started = site.post_cohort(files.cohort(30))
    under_way(site, started)
    # Frozen in the middle of a heartbeat, it would hold the database's lock, which is another fault.
    while True:
        frozen.suspend()
        with httpx.Client(timeout=1, headers=site.http.headers) as probe:
            try:
                probe.post(f"{site.url}/v1/keys", json={"name": "probe", "role": "clinician"})
                break
            except httpx.TimeoutException:
                frozen.resume()
    site.spawn("worker")
    assert site.finish(started)["attempts"] == 2
    frozen.resume()
    site.logged(frozen, "attempt ended")
    assert_one_model(site, started)


def test_sigterm_drains_requests_and_hands_the_training_back(site):
    [api] = site.start().apis
    site.import_model(models.exported("unmarked"))
    started = site.post_cohort(files.cohort(30))
    under_way(site, started)
    family, go_on = site.family(), threading.Event()

    def slow_body():
        yield b'--x\r\nContent-Disposition: form-data; name="lesion"; filename="a"\r\n\r\n'
        go_on.wait()
        yield files.mask() + b"\r\n--x--\r\n"

    with ThreadPoolExecutor() as threads:
        headers = {"Content-Type": "multipart/form-data; boundary=x"}
        answer = threads.submit(site.http.post, "/v1/predictions", content=slow_body(), headers=headers)
        eventually(lambda: site.stored("tmp"))
        api.terminate()
        time.sleep(1)
        go_on.set()
        assert answer.result().status_code == 201
    assert api.wait(30) == 0
    assert eventually(lambda: not any(map(is_running, family)))
    training = site.start(workers=0).job(started)
    assert (training["status"], training["attempts"]) == ("queued", 0)


def test_processes_that_start_together_run_each_training_to_one_model(installation, database_url):
    site = installation(database_url=database_url).start(apis=2, workers=2)
    started = [site.post_cohort(cases.cohort(), method="volume", seed=seed) for seed in range(6)]
    trainings = [site.finish(each) for each in started]
    assert {(training["status"], training["attempts"]) for training in trainings} == {("succeeded", 1)}
    assert site.stored("models") == sorted(training["model_id"] for training in trainings)
    assert sum(model["active"] for model in site.http.get("/v1/models").json()["items"]) == 1
