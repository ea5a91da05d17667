from dataclasses import replace

import pytest
from gnuradio.quantest import gnss

from gps_measurements import TIME

FIRST = gnss.nominal_constellation(TIME).ephemerides[0]


def issue(toe_h, sent_h, health=0):
    toe, sent_s = (FIRST.toe + 3600 * hours for hours in (toe_h, sent_h))
    return replace(FIRST, toe=toe, toc=toe, sent_s=sent_s, health=health)


@pytest.mark.parametrize(
    ("issues", "hour", "chosen"),
    [
        ([(0, -2), (2, 0)], 0.5, 0),
        ([(0, -2), (2, 0, 63)], 0.5, 1),
        ([(0, -2), (2, 2, 63)], 0.5, 1),  # the file does not say when it was sent
        ([(0, -2), (2, 0, 63)], -0.5, 0),
        ([(0, -2), (0, -1, 63)], -1.5, 0),
        ([(0, -2), (0, -1, 63)], -0.5, 1),
        ([(0, -2, 63), (2, 0)], 0.5, 1),
        ([(0, -2), (0, -1, 63), (2, 0)], 0.5, 2),
        ([(0, -2), (0, -1.5, 63), (0, -1)], -0.5, 2),
        ([(0, -2), (6, 0, 63)], 0.5, None),
        ([(0, -1)], -1.5, 0),
    ],
)
def test_the_health_is_what_was_sent_last(issues, hour, chosen):
    issues = [issue(*each) for each in issues]
    current = gnss.NavigationData(issues)._current(FIRST.toe + 3600 * hour)
    assert current.get(FIRST.prn) == (None if chosen is None else issues[chosen])
