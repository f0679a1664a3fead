"""Atlases, to name the regions that are hit."""

import csv
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from app.downloads import sensaas
from app.errors import AqError, InvalidInput
from app.lesions import grid
from app.lesions.image import Image
from app.lesions.placement import Placement
from app.system.limits import Limits

_LABEL_SUFFIXES = (".txt", ".nii.txt", ".tsv", ".csv")
_IMAGE = re.compile(r"\.(nii|nii\.gz|mgz|mgh|nrrd|mha)$", re.IGNORECASE)
_SEPARATOR = re.compile(r",|(?<!\b[A-Za-z]):|:(?![\\/])")  # but not the colon of C:\
# A table's columns, in order of preference.
_NUMBER_COLUMNS = ("index", "id", "labelid", "roiid", "value", "label", "number", "roi")
_NAME_COLUMNS = ("region", "regionname", "name", "roiname", "labelname", "label", "structure", "description")
_PART_NUMBER = re.compile(r"\s*\([0-9]+\)$")
_SIDES = {"l": "Left", "lh": "Left", "left": "Left", "r": "Right", "rh": "Right", "right": "Right"}


@dataclass(frozen=True)
class Region:
    name: str
    total: float  # of the weights in it
    share: float  # of the region that is hit


@dataclass(frozen=True)
class Atlas:
    name: str
    labels: np.ndarray  # for each voxel of the grid
    sizes: np.ndarray
    names: dict[int, str]

    @classmethod
    def load(cls, image: Path, label_file: Path, limits: Limits) -> Self:
        labels = _on_grid(Image(lambda: image.open("rb"), limits))
        name = sensaas.NAME if image.name == sensaas.IMAGE else _stem(image)
        return cls(name, labels, np.bincount(labels), _read_names(label_file))

    @cached_property
    def merged(self) -> Self:
        """The same atlas with the numbered parts of a region, such as Left Putamen (2) and (3), as one."""
        names = {label: _PART_NUMBER.sub("", name) for label, name in self.names.items() if 0 < label < len(self.sizes)}
        first_of = {name: label for label, name in reversed(names.items())}
        new_labels = np.arange(len(self.sizes), dtype=self.labels.dtype)
        new_labels[list(names)] = [first_of[name] for name in names.values()]
        sizes = np.bincount(new_labels, self.sizes, len(self.sizes))
        return replace(self, labels=new_labels[self.labels], sizes=sizes, names=names)

    def regions(self, voxels: np.ndarray, weights: np.ndarray | None = None) -> list[Region]:
        """Lists the regions that these voxels lie in, largest total first. Without weights, the total is in mL."""
        labels = self.labels[voxels]
        counts = np.bincount(labels, minlength=1)
        totals = counts / grid.VOXELS_PER_ML if weights is None else np.bincount(labels, weights, 1)
        ranked = [int(label) for label in np.argsort(-np.abs(totals)) if label and abs(totals[label]) >= 0.05]
        return [
            Region(self.names.get(label, f"region {label}"), totals[label], counts[label] / self.sizes[label])
            for label in ranked
        ]


def configured_atlases(setting: str, limits: Limits) -> list[Atlas]:
    """Loads the atlases that AQ_ATLAS names.

    Each is "IMAGE,LABELS", or the image alone if its label file has its name. Semicolons or commas lie between.
    """
    groups: list[list[Path]] = []
    for entry in filter(str.strip, setting.split(";")):
        for position, part in enumerate(map(str.strip, _SEPARATOR.split(entry))):
            if not position or _IMAGE.search(part):
                groups.append([])
            groups[-1].append(Path(part))
    try:
        found = [Atlas.load(image, given[0] if given else _labels_beside(image), limits) for image, *given in groups]
    except (AqError, OSError, csv.Error) as error:
        raise InvalidInput("invalid_setting", f"AQ_ATLAS must name atlases and their label files: {error}") from None
    names = [atlas.name for atlas in found]
    return [
        replace(atlas, name=f"{atlas.name} ({place})") if names.count(atlas.name) > 1 else atlas
        for place, atlas in enumerate(found, 1)
    ]


def _stem(image: Path) -> str:
    return _IMAGE.sub("", image.name).removesuffix(".gz")


def _labels_beside(image: Path) -> Path:
    names = [sensaas.LABELS] if image.name == sensaas.IMAGE else [_stem(image) + end for end in _LABEL_SUFFIXES]
    return next(filter(Path.exists, map(image.with_name, names)), image.with_name(names[0]))


def _on_grid(image: Image) -> np.ndarray:
    """Puts an atlas on the grid by the nearest voxel, since labels can't be averaged."""
    placement = Placement.of(image.header)
    values = np.concatenate(
        [np.clip(np.rint(image.scaled(piece)), 0, 65535).astype(np.uint16) for _, piece in image.pieces()]
    )
    volume = np.pad(values.reshape(placement.shape, order="F").transpose(placement.axes), 1)
    nearest = [
        np.clip(np.floor((np.arange(length) - origin) / step + 1.5), 0, padded - 1).astype(int)
        for length, origin, step, padded in zip(
            grid.SHAPE, placement.origins, placement.steps, volume.shape, strict=True
        )
    ]
    return volume[np.ix_(*nearest)].ravel(order="F")


def _read_names(path: Path) -> dict[int, str]:
    lines = [line for line in path.read_text("utf-8-sig", errors="replace").splitlines() if line.strip()]
    if names := (_by_header(lines) if lines else {}) or _by_leading_number(lines):
        return names
    raise OSError(f"{path} has no line such as '1|name', and no columns such as 'index' and 'name'")


def _by_header(lines: list[str]) -> dict[int, str]:
    header, *body = csv.reader(lines, delimiter=max(",;\t|", key=lines[0].count))
    keys = [re.sub("[^a-z]", "", name.lower()) for name in header]
    rows = [dict(zip(keys, map(str.strip, row), strict=False)) for row in body]
    number = next((key for key in _NUMBER_COLUMNS if all(row.get(key, "").isdecimal() for row in rows)), None)
    name = next((key for key in _NAME_COLUMNS if key in keys and key != number), None)
    if not (number and name):
        return {}
    sides = (_SIDES.get(row.get("hemisphere", row.get("side", "")).lower(), "") for row in rows)
    return {int(row[number]): f"{side} {row.get(name, '')}".strip() for side, row in zip(sides, rows, strict=True)}


def _by_leading_number(lines: list[str]) -> dict[int, str]:
    """Reads labels from lines that begin with their number. The longest field that is no number is the name."""
    names = {}
    for line in lines:
        if match := re.fullmatch(r"\s*([0-9]+)\s*([|\t,; ])(.+)", line):
            fields = [match[3]] if match[2] == " " else next(csv.reader([match[3]], delimiter=match[2]))
            names[int(match[1])] = max((re.sub(r"(^|\s)[0-9\s]+$", "", field).strip(' "') for field in fields), key=len)
    return names
