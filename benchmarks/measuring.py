"""What the benchmarks share. They drive real processes, with the tests' harness."""

import os
import platform
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

from app.system.limits import MB
from tests.support.service import Service


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def timed_job(service: Service, start: Callable[[], httpx.Response]) -> tuple[Any, float]:
    """The job once it has ended, and the seconds from sending it."""
    since, started = time.perf_counter(), start()
    while not (job := service.job(started))["finished_at"]:
        time.sleep(0.2)
    return job, time.perf_counter() - since


@contextmanager
def installation(**settings: object) -> Iterator[Service]:
    """A temporary service with default settings, which is not yet started."""
    with tempfile.TemporaryDirectory() as folder, Service(folder, **{"worker_processes": None} | settings) as service:
        yield service


@contextmanager
def memory_samples(
    service: Service, every: float = 0.1, combine: Callable[[Iterable[int]], int] = sum
) -> Iterator[list[float]]:
    """The resident memory of the service's processes, in MB."""
    samples: list[float] = []
    done = threading.Event()

    def sample() -> None:
        with suppress(psutil.NoSuchProcess):
            samples.append(combine(process.memory_info().rss for process in service.family()) / MB)

    def watch() -> None:
        while not done.wait(every):
            sample()

    sample()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table as Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def print_hardware() -> None:
    cpu = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in cpu.read_text().splitlines() if "model name" in line]
        if cpu.exists()
        else []
    )
    memory = psutil.virtual_memory().total / 1024**3
    processor = names[0] if names else platform.machine()
    print(f"{os.cpu_count()} cores ({processor}), {memory:.0f} GB, Python {platform.python_version()}\n")
