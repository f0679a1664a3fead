"""`aq demo`. It has a data directory of its own, so it can't touch a real installation."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.cli.output import say
from app.cli.predict import say_prediction
from app.cli.train import follow, say_model
from app.client import Client
from app.cohorts.synthetic import sample_mask, synthetic_cohort, with_bedside_scores, write_cohort
from app.errors import Unavailable

_BEDSIDE = {"word_fluency": 9, "sentence_completion": 8, "responsive_speech": 8}


@contextmanager
def _temporary_service(folder: Path) -> Iterator[Client]:
    key, log = secrets.token_hex(24), folder / "service.log"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AQ_")}
    environment |= {"AQ_DATA_DIR": str(folder / "data"), "AQ_ADMIN_KEY": key}
    command = [sys.executable, "-P", "-m", "app.cli", "serve", "--port", "0"]
    with log.open("w") as output, subprocess.Popen(command, env=environment, stdout=output, stderr=output) as service:
        try:
            while not (lines := [line for line in log.read_text().split("\n")[:-1] if '"listening"' in line]):
                if service.poll() is not None:
                    raise Unavailable("unreachable", f"The service did not start: {log.read_text()[-500:]}")
                time.sleep(0.1)
            with Client(json.loads(lines[0])["url"], key) as client:
                yield client
        finally:
            service.terminate()


def run_demo() -> None:
    with tempfile.TemporaryDirectory() as name, _temporary_service(folder := Path(name)) as client:
        say("Making a synthetic cohort. None of these patients exists.")
        masks, scores = write_cohort(with_bedside_scores(synthetic_cohort()), folder)
        started = client.train(masks, scores, name="Synthetic demo", synthetic=True, optional_covariates=list(_BEDSIDE))
        training = follow(client, started)
        say_model(client.model(str(training.model_id)))
        (mask := folder / "sample.nii.gz").write_bytes(sample_mask())
        say("", "A new synthetic patient, from the lesion alone:")
        say_prediction(first := client.predict(mask))
        say("", "The same patient, with three made-up bedside scores:")
        say_prediction(client.predict(covariates=_BEDSIDE, prediction_id=first.id))
