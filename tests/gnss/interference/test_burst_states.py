"""The two-state decoder behind blanking, against a search of every path."""

import itertools

import numpy as np
import pytest
from gnuradio.quantest import _kernels


@pytest.mark.parametrize("count", [0, 1, 5, 6, 14])
@pytest.mark.parametrize("penalty", [0.3, 1.5])
def test_the_states_are_the_likeliest_that_begin_and_end_off(count, penalty):
    paths = np.array(list(itertools.product([0, 1], repeat=count)), int)
    changes = abs(np.diff(paths, prepend=0, append=0)).sum(axis=1)
    for evidence in np.random.default_rng(0).normal(size=(40, count)).astype("f"):
        best = paths[np.argmax(paths @ evidence - penalty * changes)]
        np.testing.assert_array_equal(_kernels.find_bursts(evidence, penalty), best)
        assert _kernels.has_burst(evidence, penalty) == best.any()
