"""The public cohort and atlas in the data directory. Addresses come from the settings, never from a request."""

import os
from collections.abc import Callable

from app.cohorts.public import arc, sensaas
from app.errors import Conflict, Notice, Unavailable
from app.lesions.files import list_masks
from app.operations.cohort_upload import CohortUpload
from app.reports.atlas import Atlas, configured_atlases
from app.store.store import Store
from app.uploads.members import Upload

_BY_HAND = (
    "On a machine with internet, run `aq fetch arc arc` and `aq fetch atlas atlas`, copy both folders into `public` "
    "in this service's data directory, and start again. Or train there, and bring the model with `aq models export` "
    "and `aq models import`."
)


class Atlases:
    """Those of AQ_ATLAS, and the language atlas as soon as it has been fetched."""

    def __init__(self, store: Store) -> None:
        self._folder, self._limits = store.folders.public / sensaas.FOLDER, store.limits
        self._configured = configured_atlases(store.settings.atlas or "", store.limits)
        self._fetched: list[Atlas] = []

    def __call__(self) -> list[Atlas]:
        if not self._fetched and sensaas.kept(self._folder):
            self._fetched = [Atlas.load(self._folder / sensaas.IMAGE, self._folder / sensaas.LABELS, self._limits)]
        return list({atlas.name: atlas for atlas in [*self._fetched, *self._configured]}.values())


def require_cohort_within_reach(store: Store) -> None:
    if not store.settings.downloads and not arc.kept(store.folders.public / arc.FOLDER):
        raise Conflict("downloads_off", f"Downloads are turned off here (AQ_DOWNLOADS). {_BY_HAND}")


def obtain_cohort(
    store: Store, on_progress: Callable[[float], None], sleep: Callable[[float], None]
) -> tuple[CohortUpload, list[Notice]]:
    """Downloads what is not kept yet. The atlas comes along, and a training can do without it."""
    from app.cohorts.public.github import GitHub, Offline  # httpx is slow to import

    settings, folder, notes = store.settings, store.folders.public / arc.FOLDER, []
    if settings.downloads:
        with GitHub(settings.github_api_url, settings.github_raw_url, os.environ.get("GITHUB_TOKEN"), sleep) as github:
            try:
                arc.download(github, folder, on_progress)
            except Offline as error:
                raise Unavailable(error.code, f"{error.detail} {_BY_HAND}") from None
            try:
                sensaas.download(github, store.folders.public / sensaas.FOLDER)
            except Unavailable as error:
                detail = f"Reports won't name language areas until `aq fetch atlas` has been run. {error.detail}"
                notes.append(Notice("atlas_unavailable", detail))
    if (kept := arc.kept(folder)) is None:
        raise Unavailable("download_failed", f"The cohort's files are missing or damaged. {_BY_HAND}")
    masks, table = kept
    listed = list_masks([Upload(path.name, path) for path in masks], store.limits)
    return CohortUpload(masks[0].parent, str(table), listed), notes
