import io

import numpy as np
import pytest
from PIL import Image

from app.lesions import Lesion
from app.limits import Limits
from app.reports import figures, slices, spreadsheets, wording
from app.reports.atlas import Atlas
from app.schemas.predictions import Batch, Prediction
from tests.support import files

EXAMPLE = Prediction(**Prediction.model_json_schema()["examples"][0])


def test_a_left_lesion_is_drawn_on_the_left():
    pixels = np.array(Image.open(io.BytesIO(slices.lesion_png(Lesion.from_volume(files.volume() > 0)))), int)
    width = pixels.shape[1] // slices.COUNT
    coloured = np.nonzero(pixels[..., 0] - pixels[..., 2] > 50)[1] % width
    assert len(coloured) > 1000 and coloured.max() < width / 2


@pytest.mark.parametrize(
    ("categories", "phrase"),
    [
        (["mild"], "within one category: mild"),
        (["moderate", "mild"], "two"),
        (["severe", "moderate", "mild"], "settles little"),
    ],
)
def test_says_how_much_the_interval_settles(categories, phrase):
    assert phrase in wording.span(EXAMPLE.model_copy(update={"categories": categories}))


@pytest.mark.parametrize(
    ("text", "cell"),
    [("=1", "'=1"), (" +1", "' +1"), ("\t-1", "'\t"), ("a;@b", "a;'@b"), ("＝1", "'＝1"), ("a-1", "a-1")],
)
def test_no_cell_becomes_a_formula(text, cell):
    table = spreadsheets.batch_csv(Batch(items=[{"file": text, "prediction": EXAMPLE, "error": None}]))
    assert table.split("\r\n")[1].startswith(cell)


@pytest.mark.parametrize(
    "labels",
    [
        "1|L|left half|7\n2|R|right half|7",
        "1 left half 2001\n2 right half 2002",
        "index,name\n1,left half\n2,right half",
    ],
)
def test_an_atlas_is_placed_by_its_affine(tmp_path, labels):
    halves = np.ones((90, 110, 90), np.int16)
    halves[45:] = 2
    (tmp_path / "a.nii").write_bytes(
        files.nifti(halves, np.array([[2, 0, 0, -89], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]]))
    )
    (tmp_path / "names").write_text(labels)
    lesion = Lesion.from_volume(files.volume() > 0)
    [region] = Atlas.load(f"{tmp_path / 'a.nii'},{tmp_path / 'names'}", Limits()).regions(lesion.voxels)
    assert (region.name, region.total) == ("left half", lesion.volume_ml)


@pytest.mark.parametrize(("name", "peak", "limits"), [("inclusion", 0.97, (0, 0.97)), ("coefficients", -2, (-2, 2))])
def test_a_figure_has_the_scale_of_its_map(name, peak, limits):
    volume = files.volume() * np.float32(0.01)
    volume[60, 100, 40] = peak
    image = figures.map_axes(volume, name).images[-1]
    assert image.get_clim() == pytest.approx(limits)
    assert np.abs(image.get_array()).max() == pytest.approx(abs(peak))
