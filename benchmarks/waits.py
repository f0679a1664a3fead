"""A clinician's two waits for one series: for the proposal, and for the fit. Needs ../shared/data."""

import argparse
import shutil
import statistics
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measuring import installation, memory_samples, print_hardware, print_table, timed_job
from tests.support import SHARED
from tests.support.service import Service

SCAN = SHARED / "scans/patients/clinical_T2.nii.gz"
ROUNDS = 3  # the first has the start of the scan's process in it, and the median leaves that out


def _both_waits(service: Service, scan: bytes) -> tuple[float, float, float]:
    """The seconds of each, and the peak memory of the largest process."""
    with memory_samples(service, 1, max) as memory:
        job, for_the_proposal = timed_job(service, lambda: service.post_for_outline(scan))
        proposal = service.http.get(f"/v1/scans/{job['id']}/proposal").content
        fitted, for_the_fit = timed_job(service, lambda: service.confirm(job, proposal))
    assert fitted["status"] == "succeeded", fitted
    return for_the_proposal, for_the_fit, max(memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="The `aq` of another release, which is run in turn with this one.")
    other = parser.parse_args().against
    print_hardware()
    with ExitStack() as stack:
        services = {name: stack.enter_context(installation()) for name in ("this", "the other")[: 2 if other else 1]}
        if other:
            services["the other"].command, services["the other"].variables = [str(other)], {"PYTHONPATH": ""}
        for service in services.values():
            shutil.copytree(SHARED / "network", service.data_dir / "public/network")
            service.start()
        rounds = [[_both_waits(service, SCAN.read_bytes()) for service in services.values()] for _ in range(ROUNDS)]
    rows = []
    for name, runs in zip(services, zip(*rounds, strict=True), strict=True):
        first, second, memory = zip(*runs, strict=True)
        seconds = [statistics.median(first), statistics.median(second)]
        cold = first[0] + second[0]
        rows.append([name, *(f"{each:.1f}" for each in [*seconds, sum(seconds), cold]), f"{max(memory):.0f}"])
    print_table(["release", "proposal, s", "fit, s", "both, s", "both, the first time", "peak MB"], rows)


if __name__ == "__main__":
    main()
