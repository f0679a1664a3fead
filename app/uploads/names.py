"""Which files in an archive or a folder are no masks, by their names."""

import re

_CLUTTER = re.compile(r"(^|/)(__macosx/|\.[^./]|thumbs\.db$|desktop\.ini$|readme[^/]*$)|\.json$", re.IGNORECASE)
_COMPANIONS = re.compile(
    r"/$|(^|/)(licen[cs]e|changes)$|\.(txt|md|csv|tsv|xlsx?|ods|pdf|docx?|html?|log|mat|bval|bvec|png|jpe?g)$",
    re.IGNORECASE,
)


def is_clutter(name: str) -> bool:
    """What operating systems and converters leave beside a mask. Passed over even if uploaded by itself."""
    return _CLUTTER.search(name) is not None


def is_passed_over(name: str) -> bool:
    return is_clutter(name) or _COMPANIONS.search(name) is not None
