"""Load during a training and an activation, then SIGKILLs at random moments. On loopback, with synthetic patients."""

import argparse
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import httpx
import numpy as np
import psutil

from app.client import Client
from benchmarks.measuring import installation, print_table
from tests.support import files
from tests.support.service import Service, eventually, is_running, numbers, temporary_database

PREDICTIONS, CLIENTS, KILLS = 2000, 16, 20
# What, how many, and whether that must be 0.
Finding = tuple[str, object, bool]


def load(service: Service) -> Iterator[Finding]:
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
    activated = threading.Event()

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
    yield (
        "Predictions a second; p95",
        f"{rate:.0f}; {1000 * np.percentile([took for *_, took in answers], 95):.0f} ms",
        False,
    )
    yield (
        "Training ended early or failed",
        int(not overlapped or service.finish(training)["status"] != "succeeded"),
        True,
    )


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


def kills(service: Service, seed: int) -> Iterator[Finding]:
    rng, done = random.Random(seed), threading.Event()
    answered: list[dict[str, Any]] = []
    accepted: list[httpx.Response] = []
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
    crashed = sum(
        training["status"] == "failed" and training["error"]["code"] == "worker_crashed" for training in trainings
    )
    yield "SIGKILLs", ", ".join(f"{count} of {kind}" for kind, count in sorted(killed.items())), False
    yield (
        "Trainings accepted; interrupted; succeeded",
        f"{len(accepted)}; {sum(t['attempts'] > 1 for t in trainings)}; {published.total()}",
        False,
    )
    yield "Trainings failed after three kills", crashed, False
    yield "Trainings that ended otherwise", len(accepted) - published.total() - crashed, True
    yield (
        "Models missing, doubled or stray",
        sum(((found - published) + (published - found)).total() for found in (listed, on_disk)),
        True,
    )
    yield "Predictions answered between kills", len(answered), False
    yield "Of those, lost or changed", sum(stored.get(prediction["id"]) != prediction for prediction in answered), True
    yield "Processes left computing", sum(map(is_running, doomed)), True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--postgresql", metavar="URL", help="A server where a database may be created. By default, SQLite."
    )
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with ExitStack() as stack:
        url = options.postgresql and stack.enter_context(temporary_database(options.postgresql))
        service = stack.enter_context(installation(database_url=url)).start(apis=2, workers=2)
        findings = [*load(service), *kills(service, options.seed)]
    print_table(["what", "found"], (finding[:2] for finding in findings))
    sys.exit(any(count and must_be_zero for _, count, must_be_zero in findings))


if __name__ == "__main__":
    main()
