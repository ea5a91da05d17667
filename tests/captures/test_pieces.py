from dataclasses import replace

import numpy as np
import pytest
from gnuradio.quantest import open_capture
from gnuradio.quantest.captures.timeline import Break

GAP, RETUNE = Break(5, None), Break(8, 0)


@pytest.fixture
def capture(tmp_path):
    np.save(tmp_path / "a.npy", np.float32([range(12), range(100, 112)]))
    return replace(open_capture(tmp_path / "a.npy"), breaks=(GAP, RETUNE))


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        ((), [(0, 5, None), (5, 8, GAP), (8, 12, RETUNE)]),
        ((0, 99, 3), [(0, 3, None), (3, 5, None), (5, 8, GAP), (8, 11, RETUNE), (11, 12, None)]),
        ((5, 8, 2), [(5, 7, None), (7, 8, None)]),
        ((7, 9), [(7, 8, None), (8, 9, RETUNE)]),
        ((12,), []),
        ((3, 3), []),
    ],
)
def test_pieces_end_at_the_breaks_and_hand_them_on(capture, span, expected):
    assert [(p.start, p.samples.tolist(), p.break_before) for p in capture.pieces(*span)] == [
        (start, [[*range(start, stop)], [*range(100 + start, 100 + stop)]], before)
        for start, stop, before in expected
    ]


@pytest.mark.parametrize("wrong", [{"start": -1}, {"start": 13}, {"stop": 1.5}, {"size": 0}])
def test_a_wrong_span_is_named(capture, wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be"):
        next(capture.pieces(**wrong))
