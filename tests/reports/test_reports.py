import io

import numpy as np
import pytest
from PIL import Image

from app.clinical.severity import CATEGORIES, band
from app.lesions import Lesion
from app.reports import fhir, figures, slices, spreadsheets, wording
from app.reports.atlas import configured_atlases
from app.schemas.predictions import Batch, Prediction
from app.system.limits import Limits
from tests.support import files

EXAMPLE = Prediction(**Prediction.model_json_schema()["examples"][0])


@pytest.mark.parametrize("radiological", [False, True])
def test_a_left_lesion_is_drawn_on_the_left_unless_the_view_is_radiological(radiological):
    picture = slices.lesion_png(Lesion.from_volume(files.volume() > 0), radiological=radiological)
    pixels = np.array(Image.open(io.BytesIO(picture)), int)
    width = pixels.shape[1] // slices.COUNT
    coloured = np.nonzero(pixels[..., 0] - pixels[..., 2] > 50)[1] % width
    assert len(coloured) > 1000 and set(coloured > width / 2) == {radiological}


@pytest.mark.parametrize(
    ("categories", "phrase"),
    [(["mild"], "Mild or no aphasia"), (["very_severe", "severe", "moderate"], "Very severe to moderate aphasia")],
)
def test_the_answer_names_the_categories_that_the_range_covers(categories, phrase):
    answer = wording.answer(EXAMPLE.model_copy(update={"categories": categories}))
    assert answer == f"Predicted AQ 81, 95% range 54 to 100. {phrase}."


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
        'Network,Name,Index,Volume\nthe longest text,"left half",1,7\nb,"right, half",2,7',
        "name;id\r\nleft half;1\r\nright half;2",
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
    [atlas] = configured_atlases(f"{tmp_path / 'a.nii'},{tmp_path / 'names'}", Limits())
    [region] = atlas.regions(lesion.voxels)
    assert (region.name, region.total) == ("left half", lesion.volume_ml)


@pytest.mark.parametrize(("name", "peak", "limits"), [("inclusion", 0.97, (0, 0.97)), ("coefficients", -2, (-2, 2))])
def test_a_figure_has_the_scale_of_its_map(name, peak, limits):
    volume = files.volume() * np.float32(0.01)
    volume[60, 100, 40] = peak
    image = figures.map_axes(volume, name).images[-1]
    assert image.get_clim() == pytest.approx(limits)
    assert np.abs(image.get_array()).max() == pytest.approx(abs(peak))


def with_chances(chances, **changes):
    return Prediction(
        **dict(EXAMPLE) | {"category_probabilities": dict(zip(CATEGORIES, chances, strict=True))} | changes
    )


@pytest.mark.parametrize(
    ("chances", "ending"),
    [
        ((0.01, 0.03, 0.26, 0.7), "about 3 have moderate aphasia and 7 mild or none."),
        ((0, 0, 0.02, 0.98), "nearly all have mild or no aphasia."),
        ((0.145, 0.24, 0.335, 0.28), "about 2 have very severe aphasia, 2 severe, 3 moderate and 3 mild or none."),
    ],
)
def test_ten_people_add_up_to_ten(chances, ending):
    assert wording.of_ten_people(with_chances(chances)).endswith(ending)


def test_a_whole_point_stays_in_its_band():
    for score in np.arange(1001) / 10:
        shown = wording.whole(score)
        assert abs(shown - score) < 1 and band(shown) == band(score) and (shown >= 93.8) == (score >= 93.8)


def test_an_estimate_past_the_cut_off_is_never_plain_mild():
    healthy = with_chances((0, 0, 0.1, 0.9), aq=100)
    assert wording.answer(healthy).endswith("mild or no aphasia.")
    [severity] = [
        each for each in fhir.observation(healthy)["component"] if each["code"]["coding"][0]["code"] == "severity"
    ]
    assert "no aphasia" in severity["valueCodeableConcept"]["text"]


@pytest.mark.parametrize("between", [";", ",", " ; "])
def test_several_atlases(tmp_path, between):
    for name in "ab":
        (tmp_path / f"{name}.nii").write_bytes(files.nifti(*files.cropped(files.volume())))
        (tmp_path / f"{name}.csv").write_text(f"id,name\n1,region of {name}")
    setting = f"{tmp_path / 'a.nii'}:{tmp_path / 'a.csv'}{between}{tmp_path / 'b.nii'}"
    assert [(atlas.name, atlas.names) for atlas in configured_atlases(setting, Limits())] == [
        (name, {1: f"region of {name}"}) for name in "ab"
    ]
    twins = configured_atlases(f"{tmp_path / 'a.nii'}{between}{tmp_path / 'a.nii'}", Limits())
    assert [atlas.name for atlas in twins] == ["a (1)", "a (2)"]
