"""Imports nibabel without pydicom, which it would load for a header extension that is never read here.

Loading it would slow the start of every process (docs/performance.md), and put DICOM's native decoders into the API.
"""

import sys
from importlib import import_module

if "pydicom" not in sys.modules:
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        import_module("nibabel")
    finally:
        del sys.modules["pydicom"]
