"""Installs a file of pinned requirements with pip, several parts at once. `make` uses it where there is no uv.

The pins are complete, so no part needs to resolve anything, and no two parts touch the same package.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PARTS = 4
PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"]


def install(arguments: list[str]) -> int:
    return subprocess.run([*PIP, *arguments]).returncode


if __name__ == "__main__":
    file, *others = sys.argv[1:]
    pins = [line for line in Path(file).read_text().splitlines() if line and not line.startswith("#")]
    parts = [pins[start::PARTS] for start in range(PARTS)] + [others]
    with ThreadPoolExecutor(len(parts)) as threads:
        sys.exit(any(list(threads.map(install, filter(None, parts)))))
