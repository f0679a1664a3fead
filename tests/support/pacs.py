"""Debian's Orthanc as a real PACS.

It listens on every address and has no setting against that, so it runs only inside a network namespace of its own.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.service import eventually

ORTHANC = shutil.which("Orthanc") or shutil.which("/usr/sbin/Orthanc")
PLUGIN = Path("/usr/share/orthanc/plugins/libOrthancDicomWeb.so")
USER, PASSWORD = "aq", "a test password"


def is_isolated():
    return [name for _, name in socket.if_nameindex() if _is_up(name)] == ["lo"]


def _is_up(name):
    return bool(subprocess.run(["ip", "-o", "link", "show", name, "up"], capture_output=True).stdout)


def run_isolated(request):
    """Runs the calling test again, in a namespace that has nothing but loopback."""
    isolating = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    if subprocess.run([*isolating, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace")
    test = f"{request.path}::{request.node.name}"
    inner = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--no-skips", test]
    done = subprocess.run(
        [*isolating, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *inner],
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def errors_in(content, folder):
    """What dciodvfy finds wrong with a DICOM file."""
    (folder / "checked.dcm").write_bytes(content)
    said = subprocess.run(["dciodvfy", folder / "checked.dcm"], capture_output=True, text=True, errors="replace").stderr
    return [line for line in said.splitlines() if line.startswith("Error")]


needs_orthanc = pytest.mark.skipif(
    not (ORTHANC and PLUGIN.exists() and shutil.which("ip") and shutil.which("dciodvfy")),
    reason="needs Orthanc, its DICOMweb plugin, iproute2 and dicom3tools",
)


@contextmanager
def orthanc(folder, **more):
    """Gives a client of its own REST API. `more` are further settings."""
    assert is_isolated()
    folder.mkdir(exist_ok=True)
    settings = {
        **dict.fromkeys(["StorageDirectory", "IndexDirectory"], str(folder / "orthanc")),
        **{"HttpPort": 8042, "DicomServerEnabled": False, "SyncStorageArea": False, "Plugins": [str(PLUGIN)]},
        **{"AuthenticationEnabled": True, "RegisteredUsers": {USER: PASSWORD}},
        "DicomWeb": {"Enable": True, "Root": "/dicom-web/"},
    } | more
    url = f"http://127.0.0.1:{settings['HttpPort']}"
    (folder / "orthanc.json").write_text(json.dumps(settings))
    with (
        subprocess.Popen([ORTHANC, folder / "orthanc.json"], stderr=subprocess.DEVNULL) as process,
        httpx.Client(base_url=url, auth=(USER, PASSWORD), trust_env=False, timeout=60) as http,
    ):

        def answers():
            assert process.poll() is None
            with suppress(httpx.TransportError):
                return http.get("/system").is_success

        try:
            eventually(answers)
            yield http
        finally:
            process.terminate()
