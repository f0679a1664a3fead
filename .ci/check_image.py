"""Builds the image with buildah and then, as its user, starts it, checks its health, trains, normalises and predicts.

`make check-image`, as root. It needs no engine and no container registry, but Debian's buildah and debootstrap:
the base is Debian with its own Python, tagged as the Python image.
The patients are synthetic. With chroot isolation the container shares the host's network, so it listens on loopback.
"""

import json
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import psutil

from tests.support import dicom, files, phantoms
from tests.support.local_server import free_port
from tests.support.service import eventually

CHECKOUT = Path(__file__).parents[1]
CERTIFICATES = "etc/ssl/certs/ca-certificates.crt"
CHROOT = ("--isolation", "chroot")


class Buildah:
    """Runs buildah with storage of its own, so that the stand-in base can't be taken for the real one later."""

    def __init__(self, folder: Path) -> None:
        self.command = ["buildah", "--storage-driver", "vfs", "--root", f"{folder}/root", "--runroot", f"{folder}/run"]

    def __call__(self, *arguments: object) -> str:
        return subprocess.check_output([*self.command, *map(str, arguments)], text=True).strip()


def make_base(buildah: Buildah, tag: str) -> None:
    container = buildah("from", "scratch")
    root = Path(buildah("mount", container))
    packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
    subprocess.run(
        ["debootstrap", "--variant=minbase", packages, "bookworm", root], check=True, stdout=subprocess.DEVNULL
    )
    shutil.copy(f"/{CERTIFICATES}", root / CERTIFICATES)  # so that pip reaches whatever index the host does
    buildah("config", "--env", f"PIP_CERT=/{CERTIFICATES}", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
    buildah("commit", "--quiet", "--rm", "--format", "docker", container, tag)


def write_inputs(folder: Path) -> None:
    scan, mask, affine = phantoms.of_the_template()
    slices, (masks, table) = dicom.series(scan, affine), files.cohort()
    recoded = [dicom.recoded(each, "JPEGLosslessProcess14_1", folder) for each in slices]
    contents = {"masks.zip": masks, "scores.csv": table.encode(), "scan.zip": files.zipped(dicom.as_files(recoded))}
    for name, content in (contents | {"lesion.dcm": dicom.segmentation(slices, {"lesion": mask})}).items():
        (folder / name).write_bytes(content)


def use(buildah: Buildah, folder: Path) -> None:
    container, port = buildah("from", "--pull-never", "aq"), str(free_port())
    config: dict[str, Any] = json.loads(buildah("inspect", "--type", "image", "aq"))["Docker"]["config"]
    start, health = (
        [part.replace("8000", port).replace("0.0.0.0", "127.0.0.1") for part in command]
        for command in (config["Cmd"], config["Healthcheck"]["Test"][1:])
    )
    (data := folder / "data").mkdir(mode=0o700)
    shutil.chown(data, int(config["User"]))
    (inputs := folder / "inputs").mkdir()
    write_inputs(inputs)
    variables = [
        f"AQ_URL=http://127.0.0.1:{port}",
        f"AQ_ADMIN_KEY={secrets.token_hex(24)}",
        "http_proxy=http://127.0.0.1:9",
    ]
    inside = [*buildah.command, "run", *CHROOT, "-v", f"{data}:/data", "-v", f"{inputs}:/in:ro"]
    inside += [*(f"--env={variable}" for variable in variables), container, "--"]

    def run(*command: str) -> bytes:
        return subprocess.check_output([*inside, *command])

    def require(holds: object, what: str) -> None:
        print(f"{'ok' if holds else 'FAILED'}: {what}", flush=True)
        if not holds:
            sys.exit(1)

    require(run("id", "-u").strip() == b"10001", "it runs as its own user")
    service = psutil.Popen([*inside, *start], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        require(
            eventually(lambda: not subprocess.run([*inside, *health], capture_output=True).returncode), "it is healthy"
        )
        training = json.loads(run("aq", "train", "/in/masks.zip", "/in/scores.csv", "--synthetic", "--json"))
        require(training["status"] == "succeeded", "it trains")
        prediction = json.loads(
            run("aq", "predict", "/in/lesion.dcm", "--scan", "/in/scan.zip", "--pdf", "a.pdf", "--json")
        )
        require(45 < prediction["lesion"]["volume_ml"] < 65, "it normalises compressed DICOM with a SEG")
        require(prediction["aq"] and (data / "a.pdf").read_bytes().startswith(b"%PDF"), "it predicts, with a PDF")
        (backup := folder / "backup.zip").write_bytes(run("aq", "backup", "-"))
        require(zipfile.ZipFile(backup).testzip() is None, "it backs up to standard output")
    finally:
        for process in [*service.children(recursive=True), service]:
            process.kill()
        service.wait()


def main(folder: Path) -> None:
    buildah = Buildah(folder)
    [tag] = set(re.findall(r"^FROM (\S+)", (CHECKOUT / "Dockerfile").read_text(), re.MULTILINE))
    make_base(buildah, tag)
    buildah("build", *CHROOT, "--format", "docker", "--pull-never", "--tag", "aq", CHECKOUT)
    use(buildah, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        main(Path(name))
