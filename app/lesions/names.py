"""What a file's name says of the image in it."""

import re

from app.schemas.normalisations import Contrast

_STANDARD = "mni|icbm|template|standard|std|ixi|colin|ch2|spm152|nlin|normali[sz]ed|warped"
_SPACE_LABEL = re.compile(r"(?<![a-z0-9])space-[a-z0-9]+")
_SPACE_WORD = re.compile(rf"(?<![a-z])(?<!from[_-])(?:to)?(native|{_STANDARD})(?:to(native|{_STANDARD}))?(?![a-z])")
_NO_LESION = re.compile(
    r"(?<![a-z])(disconnect[a-z]*|discon?|sdc|network|lnm|connectivity|tractogra[a-z]+|overlap|heatmap|frequency|"
    r"atlas|brain[_-]?mask|[tz][_-]?(?:map|stat)|spmt|vlsm|lesion[_-](?:mean|sum)|(?:mean|sum)[_-]lesions?)(?![a-z])"
)
# The first that fits counts, so that T2_FLAIR is a FLAIR and T1_FLAIR a T1.
_MAPS = r"[de]?adc\d*|apparent[_ -]diffusion|swi|t2[_ -]?star\w*"
_PARTS_OF_MP2RAGE = r"inv[_ -]?[12]|t1[_ -]?(map|images)"
CONTRAST_WORDS: dict[Contrast, str] = {
    "other": rf"{_MAPS}|{_PARTS_OF_MP2RAGE}|fa|swan|tof|mra|mip|t2\*|hemo|bold|perf\w*|locali[sz]er|scout|survey",
    "DWI": r"dwi|dti|diff(usion)?|trace\w*|b1000",
    "T1": r"t1w?|unit1|mp2?rage|f?spgr|bravo|tfe",
    "FLAIR": r"flair|dark[_ -]?fluid|tirm",
    "T2": r"t2w?",
    "CT": r"n?c?ct",
}
# With these, a T2 is in truth a T2*, on which fluid and lesions hardly stand out.
_GRADIENT_ECHO = r"gre?|ffe|fe|fl2d\w*|flash|mpgr|merge|medic|grad\w*"
# For finding a chronic lesion. None stands for a scan that doesn't say what it is.
BEST_CONTRAST_FIRST = ["T2", "T1", None, "FLAIR", "DWI", "CT", "other"]


def _name(path: str) -> str:
    return path.rpartition("/")[2].lower()


def _space_in(path: str) -> str | None:
    """Finds the space that a file's name states.

    A BIDS label decides. Otherwise the last space that is named does, as in native2standard.
    """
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


def contrast_in(text: str) -> Contrast | None:
    """The kind of scan that a file's name or a series' description states."""
    found = next((name for name, words in CONTRAST_WORDS.items() if re.search(_word(words), text.lower())), None)
    return "other" if found == "T2" and re.search(_word(_GRADIENT_ECHO), text.lower()) else found


def contrast_of_file(path: str) -> Contrast | None:
    """What a file's name says, where that rules a proposal out. Other short words could be a patient's initials."""
    name = _name(path)
    is_also_named = re.search(_word("t1w?|t2w?|flair"), re.sub(_word(_MAPS), "", name))
    if re.search(_word(_PARTS_OF_MP2RAGE), name) or (re.search(_word(_MAPS), name) and not is_also_named):
        return "other"
    found = contrast_in(name)
    return found if found in ("DWI", "FLAIR") else None


def contrast_start(text: str) -> int | None:
    """Where the first word for a kind of scan begins."""
    found = re.search(_word("|".join(CONTRAST_WORDS.values())), text.lower())
    return found.start() if found else None


def _word(spellings: str) -> str:
    return rf"(?<![^\W_])({spellings})(?![^\W_])"
