"""DICOM series, segmentations and structure sets. Left and right come from patient coordinates alone."""

import sys

# GDCM takes any folder named `dl` on the path for a module of Python 2, and fails.
sys.modules.setdefault("dl", None)  # type: ignore[arg-type]
