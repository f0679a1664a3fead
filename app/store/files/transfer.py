"""One model as one file, to move it between sites."""

import io
import zipfile
from pathlib import Path

import numpy as np

from app.clinical.calibration import Calibration
from app.clinical.explanation import explain
from app.clinical.metrics import HeldOut
from app.clinical.model import FittedModel
from app.clinical.narrowing.subset_fit import Regression
from app.clinical.prediction import predict
from app.clinical.recalibration.adjustment import StoredErrors
from app.clinical.recalibration.model import Recalibration
from app.cohorts.covariates import encode_given
from app.errors import AqError, Conflict, InvalidInput
from app.lesions import Reading, grid
from app.schemas.models import ModelSummary, Validation
from app.store.files import model_files
from app.system.limits import Limits


def export_model(model: FittedModel, include_lesion_maps: bool) -> bytes:
    if model.holds_lesion_maps and not include_lesion_maps:
        raise Conflict(
            "holds_lesion_maps",
            "An ensemble holds a coarse lesion map of each training patient. If those may leave the site, "
            "set `include_lesion_maps` (--include-lesion-maps).",
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in model_files.encode(model, roster=None).items():
            archive.writestr(name, content)
    return packed.getvalue()


def read_exported(path: Path, limits: Limits) -> FittedModel:
    """Checks the checksums, the types and the shapes, and that the model can predict."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_bounded(archive, limits)
            files = {name: archive.read(name) for name in (model_files.MANIFEST, model_files.MODEL, model_files.ARRAYS)}
        model_files.verify(files)
        with zipfile.ZipFile(io.BytesIO(files[model_files.ARRAYS])) as arrays:
            _check_bounded(arrays, limits)
        model, _ = model_files.decode(files)
        _try_out(model)
    except Conflict as newer:
        raise InvalidInput(newer.code, newer.detail) from None
    except Exception as error:  # anyone can write checksums, so the content can be wrong in any way
        cause = str(error) if isinstance(error, model_files.Damaged | AqError) else "its content is not a model's"
        raise InvalidInput("invalid_model_file", f"The file can't be imported: {cause}. Export it again.") from error
    return model


def _check_bounded(archive: zipfile.ZipFile, limits: Limits) -> None:
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise model_files.Damaged("it is compressed in an unknown way")
    if sum(member.file_size for member in members) > limits.max_mask_bytes:
        raise model_files.Damaged(f"it unpacks past {limits.describe('max_mask_bytes')}")


def _is_sound(calibration: Calibration | Regression | StoredErrors) -> bool:
    errors, margin = calibration.errors, calibration.bounded.margin if calibration.bounded else 1
    ascending = (np.diff(errors.scores, prepend=0) >= 0).all()
    return bool(ascending and min(errors.stretch_below, errors.stretch_above, margin) > 0)


def _has_rows(held_out: HeldOut, count: int) -> bool:
    return {len(column) for column in vars(held_out).values()} == {count}


def _is_a_sound_recalibration(recalibration: Recalibration, n_patients: int) -> bool:
    Validation(**recalibration.original.validation)  # a further recalibration would start from it
    adjustment = recalibration.adjustment
    is_in_order = adjustment.factor > 0 and adjustment.stretch > 0
    return is_in_order and _is_sound(adjustment.stored) and _has_rows(recalibration.before, n_patients)


def _try_out(model: FittedModel) -> None:
    summary = ModelSummary(**model.summary())
    summary.model_dump_json()  # fails on text that no answer could be encoded with
    consistent = (
        model.profile.overlap.shape == (grid.SIZE,)
        and all(
            voxels.shape == values.shape and (np.diff(voxels, prepend=-1, append=grid.SIZE) > 0).all()
            for voxels, values in (model.points(), model.inclusion())
        )
        and _has_rows(model.original.held_out, summary.n_patients)
        and _has_rows(model.held_out, summary.n_validated)
        and (model.recalibration is None or _is_a_sound_recalibration(model.recalibration, summary.n_validated))
        and (model.calibration is None or _is_sound(model.calibration))
        and all(
            _is_sound(subset_fit.with_lesion) and _is_sound(subset_fit.without_lesion)
            for subset_fit in model.narrowing.subset_fits
        )
    )
    lowest = {each.name: each.decode(low) for each, (low, _) in zip(model.inputs, model.input_ranges, strict=True)}
    for columns in [[], *(subset_fit.columns for subset_fit in model.narrowing.subset_fits)]:
        names = [covariate.name for covariate in model.covariates] + [model.narrowing.names[at] for at in columns]
        given = {name: lowest[name] for name in names}
        trial = predict(model, Reading(model.profile.territory, []), given)
        explain(model, model.profile.territory, encode_given(model.inputs, given)[0])
        if not consistent or not trial.interval["lower"] <= trial.aq <= trial.interval["upper"]:
            raise model_files.Damaged("its parts don't fit together")
