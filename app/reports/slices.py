"""Axial slices through the template, with the patient's left on the left and both sides labelled."""

import io
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from app.lesions import Lesion, grid, template

COUNT = 6
BLUR_MM = 2
_ZOOM = 2
_CROP = np.s_[10:172, 10:208]
_LESION, _LOWERS, _RAISES = (255, 122, 26), (235, 40, 40), (70, 190, 255)


def font_file(name: str = "DejaVuSans") -> Path:
    """matplotlib ships these fonts, and is too slow to import just to find them."""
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
    """Effects lie in scattered voxels, which can't be seen singly. Also gives the value to draw at full strength."""
    from scipy import ndimage  # slow to import

    smooth = ndimage.gaussian_filter(volume, BLUR_MM, truncate=2.5)
    return smooth, float(np.quantile(np.abs(smooth[smooth != 0]), 0.98)) if smooth.any() else 1.0


def thickened(volume: np.ndarray) -> np.ndarray:
    """Each voxel takes the strongest value among its neighbours. Single voxels show, and no value changes."""
    from scipy import ndimage  # slow to import

    highest, lowest = ndimage.maximum_filter(volume, 3), ndimage.minimum_filter(volume, 3)
    return np.where(highest >= -lowest, highest, lowest)


def axial(volume: np.ndarray, k: int) -> np.ndarray:
    """Rows run from front to back, and columns from the patient's left to right."""
    return volume[:, :, k][_CROP][::-1, ::-1].T


def height_mm(k: int) -> str:
    return f"z = {k + grid.AFFINE[2, 3]:.0f}".replace("-", "−")


def lesion_png(lesion: Lesion, contributions: np.ndarray | None = None) -> bytes:
    """The lesion filled, or else in outline around its `contributions`: solid if they lower the AQ, else striped."""
    mask = lesion.to_volume()
    levels = levels_through(mask if contributions is None else contributions)
    if contributions is not None:
        contributions = np.divide(*blurred(contributions)) * mask
    panels = [_panel(mask, contributions, k) for k in levels]
    width, height = panels[0].size
    sheet = Image.new("RGB", (width * COUNT, height))
    for position, panel in enumerate(panels):
        sheet.paste(panel, (width * (2 * position + COUNT - len(panels)) // 2, 0))
    encoded = io.BytesIO()
    sheet.save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()


def _panel(mask: np.ndarray, contributions: np.ndarray | None, k: int) -> Image.Image:
    def enlarged(volume: np.ndarray) -> np.ndarray:
        return axial(volume, k).repeat(_ZOOM, 0).repeat(_ZOOM, 1)

    def tint(colour: tuple[int, int, int], opacity: np.ndarray) -> None:
        pixels[:] += opacity[..., None] * (np.array(colour) - pixels)

    inside = enlarged(mask) > 0
    grey = Image.fromarray(axial(template.anatomy(), k)).resize(inside.shape[::-1], Image.Resampling.BILINEAR)
    pixels = 0.85 * np.array(grey.convert("RGB"), float)
    if contributions is None:
        tint(_LESION, 0.7 * inside)
    else:
        opacity = np.sqrt(np.minimum(np.abs(values := enlarged(contributions)), 1))
        tint(_LOWERS, opacity * (values < 0))
        tint(_RAISES, opacity * (values > 0) * (np.indices(inside.shape).sum(axis=0) % 6 < 4))
    core = np.logical_and.reduce([np.roll(inside, shift, axis) for shift in (-2, 2) for axis in (0, 1)])
    tint((255, 240, 120), 1.0 * (inside & ~core))
    panel = Image.fromarray(pixels.astype(np.uint8))
    draw = ImageDraw.Draw(panel)
    draw.text((14, 8), "L", "white", _font(30), "la")
    draw.text((panel.width - 14, 8), "R", "white", _font(30), "ra")
    draw.text((14, panel.height - 6), height_mm(k), "white", _font(20), "ld")
    return panel
