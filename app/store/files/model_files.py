"""A model as files: JSON and npz with checksums, never a pickle. docs/deployment.md describes the format."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from app.clinical.model import FittedModel
from app.store.migrations import written_by_newer_release

FORMAT_VERSION = 4
MODEL, ARRAYS, ROSTER, MANIFEST = "model.json", "arrays.npz", "roster.json", "manifest.json"


class Damaged(Exception):
    """The files aren't what was written."""


@dataclasses.dataclass(frozen=True)
class Roster:
    """The patients' IDs. They are kept apart, so that a model can leave the site without them."""

    ids: list[str]  # of the rows of the model's `held_out`
    excluded: list[dict[str, str]]


def encode(model: FittedModel, roster: Roster | None) -> dict[str, bytes]:
    arrays: dict[str, np.ndarray] = {}
    files = {MODEL: json.dumps(_plain(model, "model", arrays), indent=1, allow_nan=False).encode()}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    files[ARRAYS] = packed.getvalue()
    if roster:
        files[ROSTER] = json.dumps(vars(roster)).encode()
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return files | {MANIFEST: json.dumps({"format_version": FORMAT_VERSION, "sha256": checksums}, indent=1).encode()}


def verify(files: Mapping[str, bytes]) -> None:
    try:
        manifest = json.loads(files[MANIFEST])
        if manifest["format_version"] > FORMAT_VERSION:
            raise written_by_newer_release("The model")
        checksums = dict(manifest["sha256"])
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise Damaged(f"{MANIFEST} is missing or unreadable") from error
    for name in (MODEL, ARRAYS, ROSTER):
        if name not in files and (name != ROSTER or name in checksums):
            raise Damaged(f"{name} is missing")
        if name in files and hashlib.sha256(files[name]).hexdigest() != checksums.get(name):
            raise Damaged(f"{name} fails its checksum")


def decode(files: Mapping[str, bytes]) -> tuple[FittedModel, Roster | None]:
    verify(files)
    with np.load(io.BytesIO(files[ARRAYS]), allow_pickle=False) as arrays:
        tree = json.loads(
            files[MODEL], object_hook=lambda node: _array(arrays[node["$array"]]) if "$array" in node else node
        )
    [model] = _adapter().validate_python([tree])
    return model, Roster(**json.loads(files[ROSTER])) if ROSTER in files else None


def _array(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise Damaged("an array holds something other than finite numbers")
    return array


@cache
def _adapter() -> TypeAdapter[list[FittedModel]]:
    return TypeAdapter(list[FittedModel], config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False))


def _plain(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"$array": path}
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name), f"{path}.{f.name}", arrays) for f in dataclasses.fields(value)}
    if isinstance(value, list):
        return [_plain(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    return value
