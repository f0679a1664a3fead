"""What a file's name says of the image in it."""

import re

_STANDARD = "mni|icbm|template|standard|std|ixi|colin|ch2|spm152|nlin|normali[sz]ed|warped"
_SPACE_LABEL = re.compile(r"(?<![a-z0-9])space-[a-z0-9]+")
_SPACE_WORD = re.compile(rf"(?<![a-z])(?<!from[_-])(?:to)?(native|{_STANDARD})(?:to(native|{_STANDARD}))?(?![a-z])")
_NO_LESION = re.compile(
    r"(?<![a-z])(disconnect[a-z]*|discon?|sdc|network|lnm|connectivity|tractogra[a-z]+|overlap|heatmap|frequency|"
    r"atlas|brain[_-]?mask|[tz][_-]?(?:map|stat)|spmt|vlsm|lesion[_-](?:mean|sum)|(?:mean|sum)[_-]lesions?)(?![a-z])"
)


def _name(path: str) -> str:
    return path.rpartition("/")[2].lower()


def _space_in(path: str) -> str | None:
    """A BIDS label decides. Otherwise the last space that is named does, as in native2standard."""
    if label := _SPACE_LABEL.search(name := _name(path)):
        return label[0]
    return next((found[2] or found[1] for found in reversed(list(_SPACE_WORD.finditer(name)))), None)


def says_standard_space(path: str) -> bool:
    return re.search(_STANDARD, _space_in(path) or "") is not None


def other_space_in(path: str) -> str | None:
    """The part of a file's name which says that it is not in MNI space."""
    return None if says_standard_space(path) else _space_in(path)


def other_map_in(path: str) -> str | None:
    """The part of a file's name which says that it is a map made from lesions, or of something else."""
    found = _NO_LESION.search(_name(path))
    return found[0] if found else None
