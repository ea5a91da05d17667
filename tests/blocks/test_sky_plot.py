import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.gnss.array.sky_map import error_ellipse

from array_scenes import RATE, Wave, noisy, signal
from flowgraphs import Rig, finish

QtWidgets = pytest.importorskip("PyQt5.QtWidgets")


def coloured_spot(widget):
    """The middle of the pixels that are not grey, as (east, north) from the centre; or None."""
    image = widget.grab().toImage()
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8)
    rows, columns = np.nonzero(np.ptp(pixels.reshape(image.height(), -1, 4)[..., :3], axis=2) > 140)
    return (
        (columns.mean() - image.width() / 2, image.height() / 2 - rows.mean())
        if rows.size
        else None
    )


def test_it_draws_a_satellite_where_it_is_and_ignores_strangers():
    application = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
    array, plot = qt.gnss.Array.uca(4), qt.sky_plot("<b>sky", hold_s=1e6)
    samples = noisy(signal([Wave(0.3, 5, 120, 30)], 4, array.positions_m), 0).astype(np.complex64)
    rig = Rig(
        qt.gnss_array_estimator(RATE, array, [1], periods=2), samples, repeat=True, pdus=False
    )
    rig.top.msg_connect(rig.block, "estimates", plot, "estimates")
    widget = plot.qwidget()
    widget.resize(600, 600)
    assert coloured_spot(widget) is None

    strangers = [pmt.PMT_NIL, pmt.intern("x"), pmt.cons(pmt.PMT_T, pmt.PMT_T)]
    for prn, value in enumerate(["north", 3, [1.0, None], np.array([np.nan])], 2):
        strangers.append(pmt.cons(pmt.to_pmt({"prn": prn, "azimuth_deg": value}), pmt.PMT_NIL))
    for message in strangers:
        plot._post(pmt.intern("estimates"), message)
    rig.top.start()
    deadline = time.monotonic() + 30
    while not (spot := coloured_spot(widget)) and time.monotonic() < deadline:
        application.processEvents()
    rig.top.stop()
    finish(rig.top)
    assert np.degrees(np.arctan2(*spot)) == pytest.approx(120, abs=4)
    assert np.hypot(*spot) == pytest.approx(2 / 3 * 245, abs=15)
    plot._hold_s = 1e-9
    assert coloured_spot(widget) is None


def test_without_an_application_it_says_so():
    code = "from gnuradio import quantest; quantest.sky_plot().qwidget()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1 and "QT GUI" in done.stderr


def test_the_ellipse_holds_95_percent():
    from matplotlib.path import Path

    path = qt.gnss.Path(
        1, 0, 0, 90, 45, azimuth_std_deg=3, elevation_std_deg=1, direction_correlation=0.7
    )
    a, e = np.random.default_rng(0).multivariate_normal([90, 45], [[9, 2.1], [2.1, 1]], 20000).T
    points = (1 - e / 90) * np.array([np.sin(np.radians(a)), np.cos(np.radians(a))])
    inside = Path(error_ellipse(path).view(float).reshape(-1, 2)).contains_points(points.T)
    assert inside.mean() == pytest.approx(0.95, abs=0.007)
