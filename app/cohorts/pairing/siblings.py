"""Which of one patient's several files is the mask.

Files whose names say that they are something else are set aside. Of the rest, the one that the table names is taken, or
else the one whose name says MNI, unless it alone doesn't say lesion.
"""

import re
from collections.abc import Callable, Sequence

from app.cohorts.pairing.ids import EXTENSION, folded, steps_of
from app.lesions.names import other_map_in, other_space_in

_SCAN = re.compile(r"(?<![^\W_])(t[12]w?|t2starw|flair|dwi|bold|adc|mprage|subject_in_mni)([_-]mni[0-9]*)?$")
_MASK = re.compile("lesion|mask|roi|seg")


def _is_scan(path: str) -> bool:
    name = steps_of(path)[-1]
    return bool(_SCAN.search(name) and not _MASK.search(name))


def _says(word: str, path: str) -> bool:
    return word in steps_of(path)[-1]


def set_aside(paths: list[str], cells: Sequence[str]) -> dict[str, str]:
    """Files that another is preferred to, each with the reason. At least one is left. `cells` is the patient's row."""
    named = {steps_of(cell)[-1] for cell in cells if EXTENSION.search(folded(cell))}
    any_says_lesion = any(_says("lesion", path) for path in paths)
    signs: dict[str, Callable[[str], object]] = {
        "a scan beside the mask": _is_scan,
        "another kind of map, beside the patient's mask": other_map_in,
        "in another space, beside the patient's mask": other_space_in,
        "beside the mask that the table names": lambda path: steps_of(path)[-1] not in named,
        "beside the patient's mask whose name says MNI": lambda path: (
            not _says("mni", path) or (any_says_lesion and not _says("lesion", path))
        ),
    }
    reasons: dict[str, str] = {}
    for reason, applies in signs.items():
        left = [path for path in paths if path not in reasons]
        if len(worse := list(filter(applies, left))) < len(left):
            reasons |= dict.fromkeys(worse, reason)
    return reasons
