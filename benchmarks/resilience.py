"""Load during a training, scans and an activation, then SIGKILLs at random. On loopback, with synthetic patients."""

import argparse
import gzip
import random
import shutil
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from app.client import Client
from benchmarks.measuring import installation, print_table
from tests.support import SHARED, files, phantoms
from tests.support.service import Service, eventually, is_running, numbers, temporary_database

PREDICTIONS, CLIENTS, SCANS, KILLS = 2000, 16, 2, 20
# What, how many, and whether that must be 0.
Finding = tuple[str, object, bool]


def _post_scans(service: Service) -> list[httpx.Response]:
    """One scan to normalise with its mask, and the same alone for a proposal."""
    scan, mask, affine = phantoms.of_the_template()
    image = files.nifti(scan, affine)
    return [service.post_scan(image, files.nifti(mask, affine)), service.post_for_outline(image)]


def _mask_of(service: Service, started: httpx.Response) -> bytes:
    part = "proposal" if started.headers["location"].startswith("/v1/scans") else "lesion"
    return gzip.decompress(service.http.get(f"{started.headers['location']}/{part}").raise_for_status().content)


def _crashed(jobs: list[dict[str, Any]]) -> int:
    return sum(job["status"] == "failed" and job["error"]["code"] == "worker_crashed" for job in jobs)


def _scan_findings(service: Service, accepted: list[httpx.Response], right: list[bytes]) -> Iterator[Finding]:
    """Sums up how the scans fared.

    `accepted` has normalisations and proposals in turn, and `right` the mask that each kind must give.
    """
    for turn, kind in enumerate(("Normalisations", "Proposals")):
        jobs = [(started, service.finish(started)) for started in accepted[turn::2]]
        masks = [_mask_of(service, started) for started, job in jobs if job["status"] == "succeeded"]
        crashed = _crashed([job for _, job in jobs])
        yield f"{kind} accepted", len(jobs), False
        yield "  interrupted", sum(job["attempts"] > 1 for _, job in jobs), False
        yield "  failed after three kills", crashed, False
        yield "  ended otherwise, or gave another mask", len(jobs) - crashed - masks.count(right[turn]), True


def load(service: Service, right_masks: list[bytes]) -> Iterator[Finding]:
    masks = list(files.masks().values())
    models = [service.train(files.cohort(), method=method, activate=False)["id"] for method in ("hprobe", "ensemble")]
    right = {
        (model, i): numbers(service.predict(mask, model_id=model).json())
        for model in models
        for i, mask in enumerate(masks)
    }
    service.http.post(f"/v1/models/{models[0]}/activate").raise_for_status()
    training = service.post_cohort(files.cohort(200), compare="all", activate=False)
    eventually(lambda: service.job(training)["status"] == "running")
    activated, scans = threading.Event(), [each for _ in range(SCANS) for each in _post_scans(service)]

    def predict(turn: int) -> tuple[httpx.Response, bool, float]:
        if turn == PREDICTIONS // 2:
            service.http.post(f"/v1/models/{models[1]}/activate").raise_for_status()
            activated.set()
        after, started = activated.is_set(), time.perf_counter()
        return service.predict(masks[turn % len(masks)]), after, time.perf_counter() - started

    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as clients:
        answers = list(clients.map(predict, range(PREDICTIONS)))
    rate, overlapped = PREDICTIONS / (time.perf_counter() - started), service.job(training)["status"] == "running"
    made = [
        (turn % len(masks), answer.json(), after)
        for turn, (answer, after, _) in enumerate(answers)
        if answer.status_code == 201
    ]
    yield "Predictions answered", len(made), False
    yield "Other answers", PREDICTIONS - len(made), True
    yield "Wrong answers", sum(numbers(body) != right[body["model"]["id"], i] for i, body, _ in made), True
    yield (
        "From the old model after the activation",
        sum(after and body["model"]["id"] != models[1] for _, body, after in made),
        True,
    )
    yield "Predictions a second", f"{rate:.0f}", False
    yield (
        "Time that 95% of them stay under",
        f"{1000 * np.percentile([took for *_, took in answers], 95):.0f} ms",
        False,
    )
    yield (
        "Training ended early or failed",
        int(not overlapped or service.finish(training)["status"] != "succeeded"),
        True,
    )
    yield from _scan_findings(service, scans, right_masks)


def _kill_one(service: Service, rng: random.Random) -> tuple[str, list[psutil.Process]]:
    """Kills and restarts, as an orchestrator would. Gives what was killed, and the processes that must now end."""
    kind = rng.choice(["API", "worker", "worker", "everything"])
    if kind == "everything":
        family = service.family()
        service.kill()
        service.start(len(service.apis), len(service.workers))
        return kind, family
    group = service.apis if kind == "API" else service.workers
    index = rng.randrange(len(group))
    family = [group[index], *group[index].children(recursive=True)]
    group[index].kill()
    group[index] = service.spawn(*(["serve", "--port", "0", "--no-worker"] if kind == "API" else ["worker"]))
    if kind == "API":
        service.urls[index] = service.logged(group[index], "listening")["url"]
    return kind, family


def kills(service: Service, seed: int, right_masks: list[bytes]) -> Iterator[Finding]:
    rng, done = random.Random(seed), threading.Event()
    answered: list[dict[str, Any]] = []
    accepted: list[httpx.Response] = []
    scans: list[httpx.Response] = []
    earlier_models = set(service.stored("models"))

    def keep_predicting() -> None:
        while not done.wait(0.02):
            with suppress(httpx.TransportError):
                answered.append(service.predict(files.mask()).raise_for_status().json())

    killed, doomed = Counter[str](), []
    with ThreadPoolExecutor(2) as threads:
        clients = [threads.submit(keep_predicting) for _ in range(2)]
        try:
            for turn in range(KILLS):
                accepted.append(service.post_cohort(files.cohort(30), seed=turn, activate=False))
                scans += _post_scans(service) if turn % 4 == 1 else []
                time.sleep(rng.uniform(0, 8))
                kind, family = _kill_one(service, rng)
                killed[kind] += 1
                doomed += family
        finally:
            done.set()
        for client in clients:
            client.result()
    trainings = [service.finish(started) for started in accepted]
    published = Counter(training["model_id"] for training in trainings if training["model_id"])
    with Client(service.url, service.key) as api:
        stored = {prediction.id: prediction.model_dump(mode="json") for prediction in api.predictions()}
        listed = Counter(model.id for model in api.models() if model.id not in earlier_models)
    on_disk = Counter(set(service.stored("models")) - earlier_models)
    crashed = _crashed(trainings)
    yield "SIGKILLs", ", ".join(f"{count} of {kind}" for kind, count in sorted(killed.items())), False
    yield "Trainings accepted", len(accepted), False
    yield "  interrupted", sum(training["attempts"] > 1 for training in trainings), False
    yield "  failed after three kills", crashed, False
    yield "  ended otherwise", len(accepted) - published.total() - crashed, True
    yield (
        "Models missing, doubled or stray",
        sum(((found - published) + (published - found)).total() for found in (listed, on_disk)),
        True,
    )
    yield "Predictions answered between kills", len(answered), False
    yield "Of those, lost or changed", sum(stored.get(prediction["id"]) != prediction for prediction in answered), True
    yield from _scan_findings(service, scans, right_masks)
    assert eventually(lambda: not service.stored("uploads")), "an upload was left behind"
    yield "Processes left computing", sum(map(is_running, doomed)), True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--postgresql", metavar="URL", help="A server where a database may be created. By default, SQLite."
    )
    parser.add_argument("--network", type=Path, default=SHARED / "network", help="`aq fetch network`'s folder.")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with ExitStack() as stack:
        url = options.postgresql and stack.enter_context(temporary_database(options.postgresql))
        service = stack.enter_context(installation(database_url=url)).start(apis=2, workers=2)
        shutil.copytree(options.network, service.data_dir / "public/network")
        right_masks = [service.finish(each) and _mask_of(service, each) for each in _post_scans(service)]
        findings = [*load(service, right_masks), *kills(service, options.seed, right_masks)]
    print_table(["what", "found"], (finding[:2] for finding in findings))
    sys.exit(any(count and must_be_zero for _, count, must_be_zero in findings))


if __name__ == "__main__":
    main()
