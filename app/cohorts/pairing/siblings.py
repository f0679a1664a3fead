"""Which of one patient's several files is the mask."""

import re
from collections.abc import Callable

from app.cohorts.pairing.ids import Key, id_key, steps_of
from app.lesions.space import other_space_in

_SCAN = re.compile(r"(?<![^\W_])(t[12]w?|t2starw|flair|dwi|bold|adc|mprage|subject_in_mni)$")
_MASK = re.compile("lesion|mask|roi|seg")
_SESSION = re.compile(r"(?<![^\W_])ses-([^\W_]+)")


def session_in(path: str) -> Key:
    found = _SESSION.search(path.casefold())
    return id_key(found[1]) if found else ()


def _is_scan(path: str) -> bool:
    name = steps_of(path)[-1]
    return bool(_SCAN.search(name) and not _MASK.search(name))


_SET_ASIDE: dict[str, Callable[[str], object]] = {
    "a scan beside the mask": _is_scan,
    "in another space, beside the patient's mask": other_space_in,
    "beside the patient's mask whose name says MNI": lambda path: "mni" not in steps_of(path)[-1],
}


def set_aside(paths: list[str]) -> dict[str, str]:
    """Files that another of the patient's is to be preferred to, each with the reason. At least one is left."""
    reasons: dict[str, str] = {}
    for reason, applies in _SET_ASIDE.items():
        left = [path for path in paths if path not in reasons]
        if len(worse := list(filter(applies, left))) < len(left):
            reasons |= dict.fromkeys(worse, reason)
    return reasons
