"""Which files in an archive or a folder are no masks, by their names."""

import re

_CLUTTER = re.compile(r"(^|/)(__macosx/|\.[^./]|thumbs\.db$|desktop\.ini$|readme[^/]*$)|\.json$", re.IGNORECASE)
_COMPANIONS = re.compile(
    r"/$|(^|/)(licen[cs]e|changes)$|\.(txt|md|csv|tsv|xlsx?|ods|pdf|docx?|html?|log|mat|bval|bvec|png|jpe?g)$",
    re.IGNORECASE,
)


def is_clutter(name: str) -> bool:
    """Whether it is what an operating system or a converter leaves beside a mask. Such a file is never a mask."""
    return _CLUTTER.search(name) is not None


def is_passed_over(name: str) -> bool:
    return is_clutter(name) or _COMPANIONS.search(name) is not None
