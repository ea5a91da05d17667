import time

import numpy as np
import pmt
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.blocks.runtime.tags import to_pmt

from flowgraphs import Rig
from links import as_streams, link

QtWidgets = pytest.importorskip("PyQt5.QtWidgets")
BLUE, GREY = (0x1F, 0x5F, 0xBF), (0xA8, 0xA8, 0xA8)


@pytest.fixture(scope="module", autouse=True)
def application():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication([])


def send(plot, vector=(), **metadata):
    plot._receive_estimates(pmt.cons(to_pmt(metadata), to_pmt(np.array(vector))))


def pixels(plot):
    """(row, column, red, green or blue)."""
    plot.qwidget().resize(640, 400)
    image = plot.qwidget().grab().toImage()
    data = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8)
    return data.reshape(image.height(), -1, 4)[..., 2::-1]


def columns_of(plot, colour):
    """Where the colour is, below the legend and as a share of the width."""
    return np.flatnonzero((pixels(plot)[40:340, 70:] == colour).all(-1).any(0)) / 550


def test_it_plots_an_estimator_in_a_flowgraph():
    pilots, adc = qt.make_pilots("qpsk", 1, 200), qt.Quantizer.uniform(2, 1)
    frames = link(pilots, adc, 0.7, (6, 2), is_complex=True)
    rig = Rig(qt.channel_estimator(pilots, adc, 0.7, 2), as_streams(frames.received))
    plot = qt.estimate_plot(
        quantity="real", truth=lambda pdu: frames.channel[pdu["offset"] // 200], sample_rate=100
    )
    rig.top.msg_connect(rig.block, "estimates", plot, "estimates")
    results = rig.run()
    curves = plot._curves()
    assert [curve.label for curve in curves] == ["[0]", "[1]"]
    for antenna, curve in enumerate(curves):
        assert curve.x.tolist() == [0, 2, 4, 6, 8, 10]
        np.testing.assert_allclose(curve.value, results.streams[0][:, antenna].real)
        np.testing.assert_allclose(curve.std, results.streams[1][:, antenna] / np.sqrt(2), 1e-6)
        np.testing.assert_allclose(curve.truth, frames.channel[:, antenna, 0].real)


def test_a_spoiled_result_is_a_gap_and_a_doubtful_one_is_grey():
    plot = qt.estimate_plot("snr_db", y_range=(0, 10))
    for offset in range(90):
        spoiled = 30 <= offset < 60
        send(plot, offset=offset, snr_db=5.0, spoiled=spoiled, trusted=offset < 30)
    blue, grey = columns_of(plot, BLUE), columns_of(plot, GREY)
    assert blue.size > 50 and blue.max() < 0.35
    assert grey.size > 50 and grey.min() > 0.62


def test_the_axis_grows_for_trusted_values_alone():
    plot = qt.estimate_plot("snr_db", y_range=(0, 10))
    send(plot, snr_db=1e6, trusted=False)
    assert plot._chart.y_limits(plot._curves()) == (0, 10)
    send(plot, snr_db=17.0)
    assert plot._chart.y_limits(plot._curves()) == (0, 20)


def test_bars_by_prn_are_in_order_and_leave_when_stale():
    plot = qt.estimate_plot("cn0_dbhz", view="bars", by="prn", truth={3: 41, 12: 44})
    for prn, cn0 in (12, 30.0), (3, 40.0), (12, 45.0):
        send(plot, prn=prn, cn0_dbhz=cn0, cn0_std_dbhz=0.5)
    bars = [(*curve.x, *curve.value, *curve.std, *curve.truth) for curve in plot._curves()]
    assert bars == [("3", 40, 0.5, 41), ("12", 45, 0.5, 44)]
    assert np.ptp(pixels(plot)[200], axis=-1).astype(bool).mean() > 0.4
    plot._hold_s = 1e-3
    time.sleep(0.01)
    assert not plot._curves()


@pytest.mark.parametrize(
    ("quantity", "truth", "vectors", "expected"),
    [
        ("value", None, [[3 + 4j]], [5]),
        ("phase", None, [[2j]], [np.pi / 2]),
        ("error", [1, 2], [[2.0, 0.0]], [1, -2]),
        ("mse_db", [0, 0], [[0.1, 0.1], [0.1j, 0.07**0.5]], [10 * np.log10(0.025)]),
        ("bit_errors", [1, 0, 0, 1], [[2.0, -1, 3, 1], [2.0, -1, -3, 1]], [np.log10(1 / 8)]),
    ],
)
def test_the_quantities(quantity, truth, vectors, expected):
    plot = qt.estimate_plot(quantity=quantity, truth=truth, average=len(vectors))
    for vector in vectors:
        send(plot, vector)
    assert [curve.value.item() for curve in plot._curves()] == pytest.approx(expected)


def test_a_position_is_seen_from_the_truth():
    plot = qt.estimate_plot(quantity="enu", truth=[0, 6378137, 0])
    send(plot, ecef_m=np.array([-1.0, 6378140, 2]))
    offsets = {curve.label: curve.value.item() for curve in plot._curves()}
    assert offsets == pytest.approx({"east": 1, "north": 2, "up": 3})


@pytest.mark.parametrize("view", ["time", "bars", "plane"])
@pytest.mark.parametrize("quantity", ["value", "phase", "mse_db", "bit_errors"])
def test_any_numbers_can_be_drawn(view, quantity):
    for value in 0.0, 1e-320, 1e308, np.nan, np.inf, 1j, complex(np.inf, np.nan):
        plot = qt.estimate_plot(quantity=quantity, view=view, truth=0, bound=abs(value))
        for vector in [value], [], [value, -value, 1]:
            send(plot, vector, std=np.abs(vector), offset=2**62)
            assert pixels(plot).min() < 100
        assert not plot._chart.problem and plot.qwidget().error is None


def test_a_wrong_key_lists_the_right_ones_and_strangers_do_no_harm():
    plot = qt.estimate_plot("snr")
    for message in pmt.PMT_NIL, pmt.intern("x"), pmt.cons(pmt.PMT_T, pmt.PMT_T):
        plot._receive_estimates(message)
        assert "not a PDU" in plot._chart.problem
    send(plot, snr_db=1.0)
    assert "no key 'snr', only snr_db" in plot._chart.problem and plot.error is None


def test_memory_is_bounded():
    plot = qt.estimate_plot("x", by="name", points=5)
    for count in range(1000):
        send(plot, x=1.0, name=count if count % 2 else 0)
    assert len(plot._traces) == 128 and len(plot._traces[0, 0].points) == 5


@pytest.mark.parametrize(
    "arguments",
    [
        {"key": 3},
        {"key": ["a", "b", "c"], "num_inputs": 2},
        {"quantity": "error"},
        {"view": "pie"},
        {"truth": "one"},
        {"y_range": (1, 1)},
        {"points": 10**9},
    ],
)
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        qt.estimate_plot(**arguments)


@pytest.mark.parametrize(
    ("vector", "key"), [(np.ones(64, "f"), "bit_error_rate"), (np.ones(64, np.uint8), "snr_db")]
)
def test_bits_are_drawn_as_their_quality_unless_asked_for(vector, key):
    plain, asked = qt.estimate_plot(), qt.estimate_plot("vector")
    for plot in plain, asked:
        send(plot, vector, offset=0, **{key: 0.25})
    assert [curve.value.tolist() for curve in plain._curves()] == [[0.25]]
    assert len(asked._curves()) == 32
