"""What tests and benchmarks share: real processes, and files as other programs write them."""

from pathlib import Path

SHARED = Path(__file__).parents[3] / "shared" / "data"
