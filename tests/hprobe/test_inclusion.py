import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from app.hprobe.inclusion import quartiles


@given(st.lists(st.tuples(st.floats(-3, 3) | st.floats(-1e9, 1e9), st.integers(0, 5)), min_size=2, max_size=40))
def test_quartiles_equal_those_of_the_repeated_values(pairs):
    values, counts = np.array(pairs).T
    assume(np.ptp(values) > 1e-9 and counts.any())
    assert quartiles(values, counts) == pytest.approx(np.quantile(values.repeat(counts.astype(int)), [0.25, 0.75]))
