import io

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import AqError
from app.lesions import Lesion, grid, read_lesion, template
from app.system.limits import Limits
from tests.support import files, mask_forms
from tests.support.fuzzing import mutations


def read(content):
    return read_lesion(lambda: io.BytesIO(content), Limits())


def three(strategy):
    return st.tuples(strategy, strategy, strategy)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    shape=three(st.integers(1, 9)),
    corner=three(st.integers(-20, 20)),
    order=st.permutations([0, 1, 2]),
    flips=three(st.sampled_from([1, -1])),
    padding=three(st.tuples(st.integers(0, 12), st.integers(0, 12))),
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8"]),
    endianness=st.sampled_from("<>"),
    stored=st.tuples(st.integers(0, 100), st.integers(0, 100)).filter(lambda pair: pair[0] != pair[1]),
    value=st.sampled_from([1, 100, 255]),
)
def test_any_layout_loads_to_the_same_voxels(
    seed, shape, corner, order, flips, padding, dtype, endianness, stored, value
):
    flags = np.random.default_rng(seed).random(shape) < 0.5
    flags[0, 0, 0] = True
    first = np.array([90, 108, 85]) + corner
    affine = files.FSL @ nibabel.affines.from_matvec(np.eye(3), first - np.array(padding)[:, 0])
    data = np.where(np.pad(flags, padding), *stored).astype(dtype)
    slope = value / (stored[0] - stored[1])
    scaling = {"scl_slope": slope, "scl_inter": -slope * stored[1]}

    reading = read(files.nifti(*files.reoriented(data, affine, order, flips), endianness=endianness, **scaling))

    expected = np.ravel_multi_index((np.argwhere(flags) + first).T, grid.SHAPE, order="F")
    assert reading.lesion.voxels.tolist() == sorted(expected)
    assert reading.warnings == []


def test_resampling_does_not_depend_on_the_axis_order():
    data, affine = files.cropped(files.volume()[::2, ::2, ::2], files.FSL @ np.diag([2, 2, 2, 1]))
    first, second = (
        read(files.nifti(*form)) for form in [(data, affine), files.reoriented(data, affine, (2, 0, 1), (-1, -1, 1))]
    )
    assert np.array_equal(first.lesion.edges, second.lesion.edges)
    assert first.lesion.size == 8 * data.sum()
    centres = [
        grid.to_millimetres(lesion.voxels).mean(axis=0)
        for lesion in (first.lesion, Lesion.from_volume(files.volume() > 0))
    ]
    assert np.abs(centres[0] - centres[1]).max() < 0.25


def test_a_lesion_partly_far_outside_the_brain_warns():
    volume = files.volume().copy()
    volume[:30, :30, -30:] = 1
    assert [warning.code for warning in read(files.nifti(volume)).warnings] == ["outside_brain"]


@pytest.mark.slow
def test_damaged_files_give_a_lesion_or_our_own_error():
    small = files.nifti(*files.cropped(files.volume()[::6, ::6, ::6], files.FSL @ np.diag([6, 6, 6, 1])))
    forms = [
        small,
        files.gzipped(small),
        mask_forms.plain(kind=nibabel.Nifti2Image),
        mask_forms.mgh(),
        mask_forms.slicer(),
        mask_forms.slicer_layers(),
        b"".join(mask_forms.metaimage()),
    ]
    outcomes = set()
    for content in mutations(forms, 2500, within=600):
        try:
            outcomes.add(read(content).lesion.size > 0)
        except AqError as error:
            outcomes.add(error.code)
    assert {True, "unreadable_file", "not_in_mni_space", "ambiguous_orientation"} <= outcomes
    assert False not in outcomes


@given(st.sets(st.integers(0, 600), min_size=1), st.sets(st.integers(0, 600), min_size=1))
def test_runs_behave_as_sets(ours, theirs):
    lesion, other = (Lesion.from_voxels(np.array(list(voxels))) for voxels in (ours, theirs))
    assert Lesion.from_bytes(lesion.to_bytes()).voxels.tolist() == sorted(ours)
    assert lesion.contains(other.voxels).tolist() == [voxel in ours for voxel in sorted(theirs)]
    assert lesion.total(other, np.cumulative_sum(other.voxels, include_initial=True)) == sum(ours & theirs)
    assert lesion.share_within(other) == len(ours & theirs) / len(ours)
    assert np.isclose(lesion.left_fraction, np.mean(0.5 - np.sign(grid.to_millimetres(lesion.voxels)[:, 0]) / 2))


def test_the_template_lies_on_the_grid():
    places = grid.to_millimetres(template.brain().voxels)
    assert 1800 < template.brain().volume_ml < 1950
    assert np.abs(places.mean(axis=0) - [0, -22, 10]).max() < 2
