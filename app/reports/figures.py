"""The model report's figures, as PNG files."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.clinical import severity
from app.clinical.forecast import DEFAULT_LEVEL
from app.clinical.metrics import LEVELS, HeldOut
from app.hprobe.iteration import SETTLED
from app.lesions import template
from app.reports import slices, wording
from app.schemas.models import MapName

_BLUE, _RED, _GREY = "#0b4f8a", "#b3261e", "#6b7885"
_MAP_LABELS = {"coefficients": "AQ points per voxel", "inclusion": "Probability", "overlap": "Patients"}
_VOLUME = "Lesion volume (mL)"


def _axes(x_label: str, y_label: str) -> Axes:
    # Fixed margins, since an automatic layout draws every figure twice.
    axes = Figure((5, 3.7)).add_axes((0.145, 0.135, 0.83, 0.775), xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _png(axes: Axes) -> bytes:
    encoded, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(encoded, format="png", dpi=140, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return encoded.getvalue()


def _shares(axes: Axes, x: Sequence[float], groups: Sequence[np.ndarray], **style: Any) -> None:
    """Each group's share of True, with its 95% Wilson interval."""
    n, share = np.array([[len(group), group.mean()] for group in groups]).T
    centre = (share + 1.92 / n) / (1 + 3.84 / n)
    half = 1.96 * np.sqrt(share * (1 - share) / n + 0.96 / n**2) / (1 + 3.84 / n)
    axes.errorbar(x, share, np.abs([share - centre + half, centre + half - share]), capsize=2, linewidth=1, **style)


def length_against_volume(held_out: HeldOut) -> bytes:
    axes = _axes(_VOLUME, "Interval length (AQ points)")
    axes.plot(held_out.volume_ml, held_out.upper - held_out.lower, ".", color=_BLUE, markersize=4)
    axes.set_ylim(0, 102)
    return _png(axes)


def coverage_against_level(held_out: HeldOut) -> bytes:
    axes = _axes("Level asked for", "Share covered")
    axes.plot([0.45, 1], [0.45, 1], "--", color=_GREY, linewidth=1)
    _shares(axes, LEVELS, list(held_out.covered.T), fmt="o", color=_BLUE)
    return _png(axes)


def coverage_by_volume(held_out: HeldOut) -> bytes:
    axes, thirds = _axes(f"{_VOLUME}, by thirds", "Share covered at 95%"), held_out.thirds_by_volume()
    axes.axhline(DEFAULT_LEVEL, linestyle="--", color=_GREY, linewidth=1)
    _shares(axes, range(3), [held_out.inside[rows] for rows in thirds], fmt="o", color=_BLUE)
    axes.set_xticks(
        range(3), [f"{held_out.volume_ml[rows].min():.0f}–{held_out.volume_ml[rows].max():.0f}" for rows in thirds]
    )
    axes.set(xlim=(-0.5, 2.5), ylim=(min(axes.get_ylim()[0], 0.7), 1.01))
    return _png(axes)


def reliability(held_out: HeldOut) -> bytes:
    axes, bands = _axes("Predicted probability", "Share observed in the category"), severity.band(held_out.observed)
    axes.plot([0, 1], [0, 1], "--", color=_GREY, linewidth=1)
    for band, (label, marker) in enumerate(zip(wording.CATEGORY_LABELS.values(), "vsDo", strict=True)):
        chances = held_out.probabilities[:, band]
        groups = np.array_split(np.argsort(chances), 4)
        _shares(
            axes,
            [chances[rows].mean() for rows in groups],
            [bands[rows] == band for rows in groups],
            fmt=marker,
            label=label,
        )
    axes.legend(frameon=False, loc="upper left")
    return _png(axes)


def log_squared_residuals(held_out: HeldOut) -> bytes:
    axes = _axes(_VOLUME, "log of the squared residual")
    # Predictions have one decimal, so a residual of 0 stands for anything below 0.05.
    logs = 2 * np.log(np.maximum(np.abs(held_out.observed - held_out.predicted), 0.05))
    groups = np.array_split(np.argsort(held_out.volume_ml), 6)
    axes.plot(held_out.volume_ml, logs, ".", color=_BLUE, markersize=4)
    axes.plot(
        *np.array([[held_out.volume_ml[g].mean(), logs[g].mean()] for g in groups]).T,
        "s-",
        color=_RED,
        label="mean of each sixth",
    )
    axes.legend(frameon=False, loc="lower right")
    return _png(axes)


def convergence(trace: np.ndarray) -> bytes:
    axes = _axes("Iteration", "Largest standardised change")
    axes.semilogy(np.arange(len(trace)) + 2, np.maximum(trace, 1e-6), color=_BLUE)
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")  # powers of ten would go through the slow typesetter
    axes.axhline(SETTLED, linestyle="--", color=_GREY, linewidth=1, label="stopping threshold")
    axes.legend(frameon=False)
    return _png(axes)


def brain_map(volume: np.ndarray, name: MapName) -> bytes:
    return _png(map_axes(volume, name))


def map_axes(volume: np.ndarray, name: MapName) -> Axes:
    """Draws a model's map on slices. The colours are its own values, and one slice passes through its peak."""
    levels, signed = slices.levels_through(volume), name == "coefficients"
    peaks = np.abs(volume).max(axis=(0, 1))
    if peaks.any():
        levels[np.abs(levels - peaks.argmax()).argmin()] = int(peaks.argmax())
    peak = float(peaks.max()) or 1.0
    axes = Figure((11, 2.5)).add_axes((0.005, 0.02, 0.89, 0.96))
    cut = slices.axial if name == "overlap" else slices.thickened_axial
    anatomy, values = (
        np.hstack([slices.axial(template.anatomy(), k) for k in levels]),
        np.hstack([cut(volume, k) for k in levels]),
    )
    axes.imshow(anatomy, "gray", vmax=300)
    shown = np.ma.masked_where(np.abs(values) < (0.5 if name == "overlap" else 0.05 * peak), values)
    image = axes.imshow(
        shown, "RdBu" if signed else "plasma", vmin=-peak if signed else 0, vmax=peak, interpolation="nearest"
    )
    height, width = anatomy.shape[0], anatomy.shape[1] // len(levels)
    for left, k in zip(range(0, anatomy.shape[1], width), levels, strict=True):
        for x, y, text in ((6, 16, "L"), (width - 18, 16, "R"), (6, height - 5, slices.height_mm(k))):
            axes.text(left + x, y, text, color="white", fontsize=9, fontweight="bold")
    axes.set_axis_off()
    axes.figure.colorbar(image, axes.figure.add_axes((0.905, 0.1, 0.012, 0.8)), label=_MAP_LABELS[name])
    return axes
