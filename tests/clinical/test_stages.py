import pytest

from app.clinical.stages import stage_doubts


@pytest.mark.parametrize(
    ("stage", "suitable", "unsuitable"),
    [
        ("acute", [None, 0, 7, 10], [30, 400]),
        ("subacute", [None, 6, 90, 200], [1, 400]),
        ("chronic", [None, 160, 5000], [0, 30, 90]),
        ("mixed", [0, 5000], []),
        (None, [0, 5000], []),
    ],
)
def test_a_day_is_doubted_only_well_beyond_its_stage(stage, suitable, unsuitable):
    assert [days for days in suitable + unsuitable if stage_doubts(stage, days, "T2")] == unsuitable


def test_a_dwi_is_doubted_on_a_chronic_model_alone():
    stages = ("acute", "subacute", "chronic", "mixed", None)
    assert [stage for stage in stages if stage_doubts(stage, None, "DWI")] == ["chronic"]
