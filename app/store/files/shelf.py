"""The models on disk, and the few in memory."""

import os
import threading
from functools import lru_cache
from pathlib import Path

from app.clinical.model import FittedModel
from app.errors import Unavailable
from app.store.files import folders, model_files
from app.store.files.model_files import Roster

_IN_MEMORY = 4


def read_files(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("*.*") if path.is_file()}


class Shelf:
    def __init__(self, places: folders.Folders) -> None:
        self._places = places
        self._load = lru_cache(_IN_MEMORY)(self._read)
        self._loading = threading.Lock()

    def save(self, model_id: str, model: FittedModel, roster: Roster | None) -> None:
        with self._places.workspace() as workspace:
            for name, content in model_files.encode(model, roster).items():
                (workspace / name).write_bytes(content)
            self._places.publish(workspace, self._places.models / model_id)

    def model(self, model_id: str) -> FittedModel:
        return self.open(model_id)[0]

    def open(self, model_id: str) -> tuple[FittedModel, Roster | None]:
        """Loads a model and its roster, from memory if its files are as they were.

        Files that have changed are verified again, so every process notices damage, and repair, at once.
        """
        try:
            with os.scandir(self._places.models / model_id) as entries:
                state = frozenset(
                    (e.name, e.stat().st_size, e.stat().st_mtime_ns, e.stat().st_ctime_ns) for e in entries
                )
        except FileNotFoundError:
            state = frozenset()
        try:
            with self._loading:
                return self._load(model_id, state)
        except model_files.Damaged as damage:
            raise Unavailable(
                "model_damaged",
                f"Model {model_id} is damaged: {damage}. It gives no predictions. "
                "Restore its folder from a backup, or activate another model.",
            ) from None

    def discard(self, model_id: str) -> None:
        folders.remove(self._places.models / model_id)

    def _read(self, model_id: str, _state: frozenset) -> tuple[FittedModel, Roster | None]:
        return model_files.decode(read_files(self._places.models / model_id))
