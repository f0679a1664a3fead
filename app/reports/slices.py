"""Slices through the template or a patient's brain, with both sides labelled. Left is left, unless `radiological`."""

import io
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip
from PIL import Image, ImageDraw, ImageFont

from app.lesions import Lesion, grid, template
from app.lesions.separable import along_axes, gaussian, occupied

COUNT = 6
BLUR_MM = 2
_ZOOM = 2
_CROP = np.s_[10:172, 10:208]
_LESION, _WEIGHTY = (255, 122, 26), (110, 60, 230)
_RIM, _TEMPLATE = (255, 240, 120), (60, 200, 255)
_FRAME = (150, 150, 150)
_TILE, _AXIAL_TILES, _BRAIN_LEVELS = 198, 10, range(36, 136)
_FLUID_BELOW = 115


def font_file(name: str = "DejaVuSans") -> Path:
    """The path of a font that matplotlib ships. It is found without importing matplotlib, which is slow."""
    spec = find_spec("matplotlib")
    return Path(str(spec and spec.origin)).parent / f"mpl-data/fonts/ttf/{name}.ttf"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_file("DejaVuSans-Bold"), size)


def levels_through(weights: np.ndarray) -> list[int]:
    """Slices that divide the volume's weight evenly, so that each shows some of it."""
    cumulative = np.abs(weights).sum(axis=(0, 1), dtype=float).cumsum()
    if not cumulative[-1]:
        return list(range(60, 60 + 12 * COUNT, 12))
    return sorted(set(np.searchsorted(cumulative, np.linspace(0.04, 0.96, COUNT) * cumulative[-1]).tolist()))


def blurred(volume: np.ndarray) -> tuple[np.ndarray, float]:
    """Blurs a map, since effects lie in scattered voxels that can't be seen singly.

    Also gives the value to draw at full strength.
    """
    used = occupied(volume)
    blurs = [gaussian(length, BLUR_MM)[:, places] for length, places in zip(volume.shape, used, strict=True)]
    smooth = along_axes(volume[np.ix_(*used)].T, blurs[::-1]).T
    return smooth, float(np.quantile(np.abs(smooth.T[smooth.T != 0]), 0.98)) if smooth.any() else 1.0


def thickened_axial(volume: np.ndarray, k: int) -> np.ndarray:
    """An axial slice in which single voxels show: each takes the strongest value among its neighbours."""
    from scipy import ndimage  # slow to import

    slab = volume[:, :, max(k - 1, 0) : k + 2]
    highest, lowest = ndimage.maximum_filter(slab, 3), ndimage.minimum_filter(slab, 3)
    return axial(np.where(highest >= -lowest, highest, lowest), min(k, 1))


def axial(volume: np.ndarray, k: int) -> np.ndarray:
    """Cuts an axial slice. Rows run from front to back, and columns from the patient's left to right."""
    return volume[:, :, k][_CROP][::-1, ::-1].T


def position_mm(axis: int, index: int) -> str:
    return f"{'xyz'[axis]} = {index * grid.AFFINE[axis, axis] + grid.AFFINE[axis, 3]:.0f}".replace("-", "−")


def height_mm(k: int) -> str:
    return position_mm(2, k)


def lesion_png(lesion: Lesion, contributions: np.ndarray | None = None, radiological: bool = False) -> bytes:
    """The lesion filled, or else in outline around the parts whose `contributions` lower the AQ.

    Those have one neutral colour. Red would read as a verdict, even where the lesion's place is better than most.
    """
    mask = lesion.to_volume()
    levels = levels_through(mask if contributions is None else contributions)
    if contributions is not None:
        contributions = np.divide(*blurred(contributions)) * mask
    panels = []
    for k in levels:
        panel = _Panel(axial(template.anatomy(), k), radiological)
        inside = panel.enlarged(axial(mask, k)) > 0
        if contributions is None:
            panel.tint(_LESION, 0.7 * inside)
        else:
            panel.tint(_WEIGHTY, np.sqrt(np.clip(-panel.enlarged(axial(contributions, k)), 0, 1)))
        panel.outline(_RIM, inside, 2)
        panels.append(panel.labelled("L", "R", height_mm(k)))
    return _png([panels])


def check_png(lesion: Lesion, brain: np.ndarray, radiological: bool = False, columns: int = COUNT) -> bytes:
    """A normalised brain with the template's outline, in twelve even tiles: ten axial, a coronal and a sagittal one."""
    volumes = (brain, lesion.to_volume(), _template_tissue())

    def panel(cut: Callable[[np.ndarray], np.ndarray], is_mirrored: bool, *labels: str) -> Image.Image:
        grey, mask, tissue = (_as_tile(cut(volume)) for volume in volumes)
        drawn = _Panel(grey, is_mirrored)
        drawn.outline(_TEMPLATE, drawn.enlarged(tissue) > 0, 1)
        drawn.tint(_LESION, 0.2 * drawn.enlarged(mask))
        drawn.outline(_RIM, drawn.enlarged(mask) > 0, 2)
        return drawn.labelled(*labels)

    levels = _levels_to_check(levels_through(volumes[1]))
    panels = [panel(partial(axial, k=k), radiological, "L", "R", height_mm(k)) for k in levels]
    # Through the lesion too, since gaps between its slices show only from the front or the side.
    i, j = (int(volumes[1].sum(axis=others).argmax()) for others in ((1, 2), (0, 2)))
    panels.append(
        panel(lambda volume: volume[10:172, j, :162][::-1, ::-1].T, radiological, "L", "R", position_mm(1, j))
    )
    panels.append(panel(lambda volume: volume[i, 14:204, :162][:, ::-1].T, False, "back", "front", position_mm(0, i)))
    return _png([panels[first : first + columns] for first in range(0, len(panels), columns)], columns)


def _levels_to_check(through_the_lesion: list[int]) -> list[int]:
    """Adds slices until there are ten, each as far as it can be from those that are shown already."""
    levels = list(through_the_lesion)
    while len(levels) < _AXIAL_TILES:
        levels.append(max(_BRAIN_LEVELS, key=lambda k: min(abs(k - shown) for shown in levels)))
    return sorted(levels)


def _as_tile(plane: np.ndarray) -> np.ndarray:
    return np.pad(plane, [((_TILE - length) // 2, (_TILE - length + 1) // 2) for length in plane.shape])


def _upright(content: bytes) -> nibabel.Nifti1Image:
    """A .nii.gz with its axes turned to run right, front and up."""
    return nibabel.as_closest_canonical(nibabel.Nifti1Image.from_bytes(igzip.decompress(content)))


def scan_png(scan: bytes, mask: bytes | None) -> bytes:
    """A scan in its own space, as .nii.gz, with a mask on its grid: axial slices, and one in each other plane."""
    image = _upright(scan)
    grey, sizes = np.asarray(image.dataobj), np.array(image.header.get_zooms())
    marked = np.asarray(_upright(mask).dataobj) if mask else np.zeros_like(grey)
    head: Any = tuple(slice(used[0], used[-1] + 1) for used in occupied(grey))
    grey, marked = grey[head], marked[head]
    weights = marked if marked.any() else grey

    def panel(axis: int, index: int, left: str, right: str) -> Image.Image:
        size = tuple(np.rint(np.delete(grey.shape * sizes, axis)).astype(int).tolist())
        planes = (Image.fromarray(each.take(index, axis).T[::-1]) for each in (grey, marked * np.uint8(255)))
        shown, inside = (np.asarray(plane.resize(size, Image.Resampling.BILINEAR)) for plane in planes)
        drawn = _Panel(shown, mirrored=False)
        drawn.outline(_RIM, drawn.enlarged(inside) > 127, 2)
        return drawn.labelled(left, right, "")

    i, j = (int(weights.sum(axis=others).argmax()) for others in ((1, 2), (0, 2)))
    return _png(
        [
            [panel(2, k, "L", "R") for k in levels_through(weights)],
            [panel(1, j, "L", "R"), panel(0, i, "back", "front")],
        ]
    )


@cache
def _template_tissue() -> np.ndarray:
    """The template's brain without its ventricles."""
    from scipy import ndimage  # slow to import

    anatomy = template.anatomy()
    deep = ndimage.minimum_filter(anatomy > 0, 25)
    fluid = ndimage.maximum_filter(ndimage.minimum_filter(deep & (anatomy < _FLUID_BELOW), 3), 3)
    return ((anatomy > 0) & ~fluid).astype(np.uint8)


class _Panel:
    def __init__(self, grey: np.ndarray, mirrored: bool) -> None:
        self._mirrored = mirrored
        size = _ZOOM * grey.shape[1], _ZOOM * grey.shape[0]
        self._pixels = 0.85 * np.array(
            Image.fromarray(grey).resize(size, Image.Resampling.BILINEAR).convert("RGB"), float
        )

    @staticmethod
    def enlarged(plane: np.ndarray) -> np.ndarray:
        return plane.repeat(_ZOOM, 0).repeat(_ZOOM, 1)

    def tint(self, colour: tuple[int, int, int], opacity: np.ndarray) -> None:
        at = opacity.nonzero()
        self._pixels[at] += opacity[at][:, None] * (np.array(colour) - self._pixels[at])

    def outline(self, colour: tuple[int, int, int], inside: np.ndarray, width: int) -> None:
        core = np.logical_and.reduce([np.roll(inside, shift, axis) for shift in (-width, width) for axis in (0, 1)])
        self._pixels[inside & ~core] = colour

    def labelled(self, left: str, right: str, place: str) -> Image.Image:
        step = -1 if self._mirrored else 1
        panel, (left, right) = Image.fromarray(self._pixels[:, ::step].astype(np.uint8)), (left, right)[::step]
        draw, font = ImageDraw.Draw(panel), _font(30 if len(left) == 1 else 20)
        draw.text((14, 8), left, "white", font, "la")
        draw.text((panel.width - 14, 8), right, "white", font, "ra")
        draw.text((14, panel.height - 6), place, "white", _font(20), "ld")
        draw.rectangle(
            (0, 0, panel.width - 1, panel.height - 1), outline=_FRAME, width=3
        )  # or one's R meets the next's L
        return panel


def _png(rows: list[list[Image.Image]], columns: int = COUNT) -> bytes:
    """Lays rows of panels out as one PNG, with each row centred."""
    width, height = rows[0][0].size
    widths = [sum(panel.width for panel in row) for row in rows]
    sheet = Image.new("RGB", (max(width * columns, *widths), height * len(rows)))
    for line, row in enumerate(rows):
        left = (sheet.width - widths[line]) // 2
        for panel in row:
            sheet.paste(panel, (left, line * height + (height - panel.height) // 2))
            left += panel.width
    encoded = io.BytesIO()
    sheet.save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()
