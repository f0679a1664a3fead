"""Cohorts in which patient i has a lesion of 100 + 10·i voxels and the score `aq(i)`, so a wrong pairing shows."""

from functools import cache

import numpy as np

from app.lesions import Lesion, grid
from tests.support import files
from tests.support.files import csv_of

PEOPLE = range(1, 33)


def aq(i):
    return round(98.3 - 2.1 * i, 1)


@cache
def mask(i):
    voxels = grid.ravel(
        *(np.array(np.unravel_index(np.arange(100 + 10 * i), (14, 8, 8))) + np.array([[130], [120], [85]]))
    )
    return files.small_file(Lesion.from_voxels(voxels))


def masks(*patterns, people=PEOPLE):
    names = patterns or ["P{i:02}_lesion.nii.gz"]
    return {name.format(i=i, counter=n): mask(i) for n, i in enumerate(people, 1) for name in names}


def rows(header="id,aq,age", cells=lambda i: [f"P{i:02}", aq(i), 40 + i * 7 % 41], people=PEOPLE):
    return [header.split(","), *map(cells, people)]


def with_ids(pattern, header="id,aq"):
    return csv_of(rows(header, lambda i: [pattern.format(i=i), aq(i)]))


def with_column(name, value):
    return rows(f"id,aq,{name}", lambda i: [f"P{i:02}", aq(i), value(i)])


def cohort():
    """The masks and the table. It trains in a third of the time of `files.cohort()`, but suits no usual lesion."""
    return files.zipped(masks()), csv_of(rows())
