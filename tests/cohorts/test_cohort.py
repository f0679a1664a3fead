import numpy as np

from app.cohorts.cohort import Cohort, Patients
from app.cohorts.covariates import Covariate
from app.lesions import Lesion


def test_sorting_keeps_together_all_that_belongs_to_a_row():
    numbers = np.array([10, 2, 7, 1])
    lesions = [Lesion.from_voxels(np.arange(number)) for number in numbers]
    cohort = Cohort(
        ids=[f"P{number}" for number in numbers],
        patients=Patients(lesions, [Covariate("age")], numbers[:, None]),
        scores=numbers,
        optional={"word_fluency": numbers},
        person_marks=np.array([0, 0, 2, 3]),
        subgroup_cells={"site": list(numbers)},
    ).sorted_by_id()
    assert cohort.ids == ["P1", "P2", "P7", "P10"]
    sizes = [lesion.size for lesion in cohort.patients.lesions]
    own = [cohort.patients.values[:, 0], cohort.scores, cohort.optional["word_fluency"], cohort.subgroup_cells["site"]]
    assert [list(each) for each in (sizes, *own)] == [[1, 2, 7, 10]] * 5
    assert cohort.people.tolist() == [0, 1, 2, 1]
