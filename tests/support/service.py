"""An installation made of real processes on loopback."""

import gzip
import itertools
import json
import os
import re
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import nibabel
import numpy as np
import psutil
import psycopg
from sqlalchemy import make_url

from tests.support.local_server import free_port

AQ = [sys.executable, "-m", "app.cli"]
PATIENCE_SECONDS = 120
_DOCUMENTED = {}


def eventually(probe, progress=lambda: None):
    """The first true value of `probe()`. However slow the machine, it fails only once `progress()` stands still."""
    seen, since, pause = progress(), time.monotonic(), 0.03
    while not (value := probe()):
        if (now := progress()) != seen:
            seen, since = now, time.monotonic()
        assert time.monotonic() - since < PATIENCE_SECONDS, f"stuck at {seen}"
        time.sleep(pause := min(1.2 * pause, 0.25))  # asking often would take the processor from the work
    return value


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def temporary_database(server_url):
    name = f"aq_test_{secrets.token_hex(6)}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(server_url).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class _InTurn(httpx.HTTPTransport):
    """Like a load balancer: each request goes to the next API process."""

    def __init__(self, service):
        super().__init__(verify=False)  # it speaks plain HTTP, and loading certificates is slow
        self._service, self._turn = service, itertools.count()

    def handle_request(self, request):
        urls = self._service.urls
        request.url = request.url.copy_with(port=httpx.URL(urls[next(self._turn) % len(urls)]).port)
        return super().handle_request(request)


class Service:
    def __init__(self, folder, **settings):
        self.folder, self.data_dir = Path(folder), Path(folder) / "data"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.key = secrets.token_hex(16)
        nowhere = dict.fromkeys(("github_api_url", "github_raw_url"), f"http://127.0.0.1:{free_port()}")
        self.settings = {"data_dir": self.data_dir, "admin_key": self.key, "worker_processes": 2} | nowhere | settings
        self.command = AQ
        self.variables = {}  # of the environment, beside the settings
        self.processes, self.apis, self.urls = [], [], []
        self.http = self.client(self.key)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        if "COVERAGE_PROCESS_CONFIG" in os.environ:  # a process that is killed can't write what it has run
            for process in (family := self.family()):
                with suppress(psutil.NoSuchProcess):
                    process.terminate()
            psutil.wait_procs(family, timeout=5)
        self.kill()

    @property
    def url(self):
        return self.urls[0]

    def environment(self, **more):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("AQ_")}
        return (
            inherited
            | self.variables
            | {f"AQ_{k.upper()}": str(v) for k, v in (self.settings | more).items() if v is not None}
        )

    def client(self, key):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(
            base_url="http://127.0.0.1",
            headers=headers,
            transport=_InTurn(self),
            timeout=300,
            event_hooks={"response": [self._require_documented]},
        )

    def _require_documented(self, response):
        """Whatever error a test meets on a route, OpenAPI must list it for that route."""
        if response.headers.get("content-type") == "application/problem+json":
            if not _DOCUMENTED:
                _DOCUMENTED.update(self.openapi()["paths"])
            problem, request = json.loads(response.read()), response.request
            fitting = [path for path in _DOCUMENTED if re.fullmatch(re.sub("{[^}]*}", "[^/]+", path), request.url.path)]
            if fitting and (
                operation := _DOCUMENTED[min(fitting, key=lambda path: path.count("{"))].get(request.method.lower())
            ):
                listed = operation["responses"].get(str(problem["status"]), {}).get("description", "")
                assert f"`{problem['code']}`" in listed, (operation["operationId"], problem)

    def openapi(self):
        return httpx.get(f"{self.url}/openapi.json", trust_env=False, timeout=300).json()

    def client_as(self, role):
        return self.client(self.http.post("/v1/keys", json={"name": f"a {role}", "role": role}).json()["key"])

    def launch(self, arguments, log):
        with log.open("w") as output:
            return psutil.Popen([*self.command, *arguments], env=self.environment(), stdout=output, stderr=output)

    def spawn(self, *arguments):
        log = self.folder / f"{len(self.processes)}.log"
        self.processes.append((process := self.launch(arguments, log), log))
        return process

    def start(self, apis=1, workers=None, options=()):
        """Without `workers`, each API process supervises its own."""
        options = [*options, *(["--no-worker"] if workers is not None else [])]
        self.apis = [self.spawn("serve", "--port", "0", *options) for _ in range(apis)]
        self.workers = [self.spawn("worker") for _ in range(workers or 0)]
        self.urls = [self.logged(api, "listening")["url"] for api in self.apis]
        return self

    def output(self, process):
        return next(log for started, log in self.processes if started is process).read_text()

    def logged(self, process, message):
        def found():
            lines = [line for line in self.output(process).split("\n")[:-1] if f'"message": "{message}"' in line]
            assert lines or process.poll() is None, self.output(process)
            return lines

        return json.loads(eventually(found)[-1])

    def logs(self):
        return "".join(log.read_text() for _, log in self.processes)

    def family(self):
        living = [process for process, _ in self.processes if process.poll() is None]
        return [member for process in living for member in [process, *process.children(recursive=True)]]

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process, _ in self.processes:
            process.wait()

    def aq(self, *arguments, stdin=None, text=True, **settings):
        environment = self.environment(**{"url": self.urls[0] if self.urls else None} | settings)
        return self.run([*map(str, arguments)], environment, stdin, text)

    def run(self, arguments, environment, stdin, text):
        return subprocess.run([*AQ, *arguments], env=environment, input=stdin, capture_output=True, text=text)

    def post_cohort(self, cohort, path="/v1/trainings", http=None, headers=None, **fields):
        """`cohort` is the masks, as an archive or as {name: content}, and the table."""
        masks, table = cohort
        named = masks.items() if isinstance(masks, dict) else [("masks", masks)]
        files = [*(("lesions", pair) for pair in named), ("scores", ("scores", table))]
        return (http or self.http).post(path, files=files, data=fields, headers=headers)

    def job(self, started):
        assert started.status_code == 202, started.text
        return self.http.get(started.headers["location"]).json()

    def follow(self, started, until):
        """Each state that the job was seen in, up to the first that `until` holds for."""
        seen = [self.job(started)]
        eventually(lambda: until(seen[-1]) or seen.append(self.job(started)), lambda: seen[-1])
        return seen

    def finish(self, started):
        return self.follow(started, lambda job: job["finished_at"])[-1]

    def train(self, cohort, **fields):
        training = self.finish(self.post_cohort(cohort, **fields))
        assert training["status"] == "succeeded", training
        return self.http.get(f"/v1/models/{training['model_id']}").json()

    def import_model(self, exported, activate=True):
        model = self.http.post("/v1/models/import", files={"model": exported}).raise_for_status().json()
        return self.http.post(f"/v1/models/{model['id']}/activate").json() if activate else model

    def record(self, prediction, aq, **more):
        return self.http.put(f"/v1/predictions/{prediction['id']}/outcome", json={"aq": aq} | more).json()

    def read(self, prediction):
        return self.http.get(f"/v1/predictions/{prediction['id']}").json()

    def patient(self, patient_ref):
        [found] = self.http.get("/v1/patients", params={"patient_ref": patient_ref}).json()["items"]
        return self.http.get(f"/v1/patients/{found['id']}").json()

    def predict(self, mask, name="mask.nii.gz", http=None, headers=None, **fields):
        return (http or self.http).post("/v1/predictions", files={"lesion": (name, mask)}, data=fields, headers=headers)

    def predict_again(self, earlier, covariates=None, http=None, **fields):
        data = {"prediction_id": earlier["id"], "covariates": json.dumps(covariates or {})} | fields
        return (http or self.http).post("/v1/predictions", data=data)

    def post_scan(self, scan, mask, http=None, headers=None, **fields):
        """`scan` is one file, or {name: content}."""
        named = scan.items() if isinstance(scan, dict) else [("scan", scan)]
        files = [*(("scan", pair) for pair in named), ("lesion", ("mask", mask))]
        return (http or self.http).post("/v1/normalisations", files=files, data=fields, headers=headers)

    def post_for_outline(self, scan, lesion=None, http=None, **fields):
        """`scan` is one file, or {name: content}."""
        named = scan.items() if isinstance(scan, dict) else [("scan", scan)]
        files = [*(("scan", pair) for pair in named), *([("lesion", ("mask", lesion))] if lesion else [])]
        return (http or self.http).post("/v1/scans", files=files, data=fields)

    def confirm(self, scan, mask, http=None):
        return (http or self.http).post("/v1/normalisations", files={"lesion": mask}, data={"scan_id": scan["id"]})

    def normalised(self, job, part="lesion"):
        assert job["status"] == "succeeded", job
        content = self.http.get(f"/v1/normalisations/{job['id']}/{part}").raise_for_status().content
        return np.asarray(nibabel.Nifti1Image.from_bytes(gzip.decompress(content)).dataobj)

    def predict_normalised(self, job, **fields):
        parts = {name: (None, value) for name, value in ({"normalisation_id": job["id"]} | fields).items()}
        return self.http.post("/v1/predictions", files=parts)

    def stored(self, folder):
        return sorted(path.name for path in (self.data_dir / folder).iterdir())


def numbers(prediction):
    """What must be the same for the same lesion and model."""
    return [prediction[name] for name in ("aq", "interval", "category_probabilities", "lesion")]


def explained(page):
    """The numbers in a result page's explanation."""
    table = page.partition('id="explanation"')[2].partition("</table>")[0]
    return [float(text.replace("−", "-")) for text in re.findall('class="number">([^<]+)', table)]


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def problem(response, status, code):
    assert (response.status_code, response.json().get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]
