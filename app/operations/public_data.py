"""The public cohort and atlas in the data directory. Addresses come from the settings, never from a request."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from app.clinical.methods import METHODS
from app.cohorts.tables.cells import name_key
from app.downloads import arc, bedside, sensaas, weights
from app.errors import Conflict, Notice, Unavailable
from app.lesions.files import list_masks
from app.operations.cohort_upload import CohortUpload
from app.reports.atlas import Atlas, configured_atlases
from app.schemas.inputs import BEDSIDE_SCORES
from app.schemas.jobs import TrainingFields, split_names
from app.store.store import Store
from app.system.atomic_files import write_whole
from app.uploads.members import Upload

_BY_HAND = (
    "On a machine with internet, run `aq fetch arc arc`, `aq fetch atlas atlas` and `aq fetch network network`, copy "
    "those folders into `public` in this service's data directory, and start again. Or train there, and bring the "
    "model with `aq models export` and `aq models import`."
)


class Atlases:
    """Gives the atlases in use: those of AQ_ATLAS, and the language atlas as soon as it has been fetched."""

    def __init__(self, store: Store) -> None:
        self._folder, self._limits = store.folders.public / sensaas.FOLDER, store.limits
        self._configured = configured_atlases(store.settings.atlas or "", store.limits)
        self._fetched: list[Atlas] = []

    def __call__(self) -> list[Atlas]:
        if not self._fetched and sensaas.kept(self._folder):
            self._fetched = [Atlas.load(self._folder / sensaas.IMAGE, self._folder / sensaas.LABELS, self._limits)]
        return list({atlas.name: atlas for atlas in [*self._fetched, *self._configured]}.values())


def is_cohort_within_reach(store: Store) -> bool:
    return store.settings.downloads or arc.kept(store.folders.public / arc.FOLDER) is not None


def require_cohort_within_reach(store: Store) -> None:
    if not is_cohort_within_reach(store):
        raise Conflict("downloads_off", f"Downloads are turned off here (AQ_DOWNLOADS). {_BY_HAND}")


def obtain_cohort(
    store: Store,
    on_progress: Callable[[float], None],
    sleep: Callable[[float], None],
    on_limit: Callable[[str], object],
) -> tuple[CohortUpload, list[Notice]]:
    """Downloads what is not kept yet. The bedside scores, the atlas and the network come too, if they can."""
    from app.downloads.github import GitHub, Offline  # httpx is slow to import

    settings, folder, notes = store.settings, store.folders.public / arc.FOLDER, []
    if settings.downloads:
        token = os.environ.get("GITHUB_TOKEN")
        with GitHub(settings.github_api_url, settings.github_raw_url, token, sleep, on_limit) as github:
            try:
                arc.download(github, folder, on_progress)
            except Offline as error:
                raise Unavailable(error.code, f"{error.detail} {_BY_HAND}") from None
            with suppress(Unavailable):  # `with_bedside_scores` tells the user
                bedside.download(github, folder)
            try:
                sensaas.download(github, store.folders.public / sensaas.FOLDER)
            except Unavailable as error:
                detail = f"Reports won't name language areas until `aq fetch atlas` has been run. {error.detail}"
                notes.append(Notice("atlas_unavailable", detail))
            try:
                weights.download(github, store.folders.public / weights.FOLDER)
            except Unavailable as error:
                detail = f"No lesion will be proposed from a scan until `aq fetch network` has been run. {error.detail}"
                notes.append(Notice("network_unavailable", detail))
    if (kept := arc.kept(folder)) is None:
        raise Unavailable("download_failed", f"The cohort's files are missing or damaged. {_BY_HAND}")
    masks, table = kept
    listed = list_masks([Upload(path.name, path) for path in masks], store.limits)
    return CohortUpload(masks[0].parent, str(table), listed), notes


def with_bedside_scores(
    cohort: CohortUpload, fields: TrainingFields, workspace: Path
) -> tuple[CohortUpload, TrainingFields, list[Notice]]:
    """Adds the bedside scores to the cohort's table. They become its optional covariates, unless others are named."""
    participants = Path(cohort.table)
    if is_kept := bedside.kept(participants.parent):
        write_whole(table := workspace / participants.name, bedside.table_with_scores(participants))
        cohort = replace(cohort, table=str(table))
    if fields.optional_covariates:
        return cohort, fields, []
    if not METHODS[fields.method].is_calibrated_by_folds:
        cause = f"the method {fields.method} is not calibrated by folds"
    elif not is_kept:
        cause = f"their file, {bedside.FILE}, is missing or damaged. Run `aq fetch arc`, and train again to get them"
    else:
        required = set(map(name_key, split_names(fields.covariates) + split_names(fields.variance_covariates)))
        names = ",".join(name for name in BEDSIDE_SCORES if name_key(name) not in required)
        return cohort, fields.model_copy(update={"optional_covariates": names}), []
    return (
        cohort,
        fields,
        [Notice("bedside_unavailable", f"The model was trained without the bedside scores: {cause}.")],
    )
