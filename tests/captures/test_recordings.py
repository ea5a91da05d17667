"""The real recordings, against their owners' own unpacking or a plain one."""

import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio.quantest import gnss, open_capture
from gnuradio.quantest.captures.tables.table import read_table

IFEN = "ion-ifen/SX3_AltBOC_DualRF"


def test_jrc_l1_equals_its_owners_unpacking(recordings):
    reference = np.fromfile(recordings / "ion-jrc/ref_1.dat", np.int8).reshape(-1, 2) @ [1, 1j]
    for name in "150408_125245_UTC.xml", "150408_125245_UTC.dat":
        capture = open_capture(recordings / "ion-jrc" / name, stream="L1")
        np.testing.assert_array_equal(capture.read(), [reference])
    l5 = open_capture(recordings / "ion-jrc" / name, stream="L5")
    assert (l5.sample_rate, l5.length) == (30e6, 6 * reference.size)


def test_ifen_channels_and_missing_files(recordings):
    capture = open_capture(recordings / f"{IFEN}.smfx", stream="ANT0-E1L1,ANT1-E1L1")
    for row, path in zip(capture.read(), capture.files[1:], strict=True):
        codes = np.fromfile(path, np.uint8)[:, None] >> np.array([0, 2, 4, 6]) & 3
        np.testing.assert_array_equal(row, np.array([1, 3, -3, -1])[codes.ravel()])
        np.testing.assert_array_equal(open_capture(path, "ifen-sx3").read(), [row])
    with pytest.raises(FileNotFoundError, match=r"Band0.* is missing"):
        open_capture(recordings / f"{IFEN}.smfx", stream="ANT0-E5L5")


def test_codc_is_plain_int16(recordings):
    path = recordings / "ion-codc/20170911_1118Z.dat"
    expected = np.fromfile(path, "<i2").reshape(-1, 2) @ [1, 1j]
    np.testing.assert_array_equal(open_capture(path.with_suffix(".sdrx")).read(), [expected])


def test_tart_is_its_bytes_and_has_a_position_for_each_antenna(recordings):
    path = recordings / "tart/mg-tana-raw.hdf"
    packed = np.fromfile(path, np.uint8, 24 * 131072, offset=6176).reshape(24, -1)
    expected = 2.0 * np.unpackbits(packed[:, -1000:], axis=1) - 1
    np.testing.assert_array_equal(open_capture(path).read(2**20 - 8000), expected)
    assert read_table(recordings / "tart/antenna_positions.json").shape == (24, 3)


@pytest.mark.parametrize("name", ["V16-beacon-NB-IoT-uplink", "sigmf_logo"])
def test_sigmf_agrees_with_the_reference_library(recordings, name):
    path = recordings / "sigmf" / f"{name}.sigmf-meta"
    reference, capture = sigmf.sigmffile.fromfile(path), open_capture(path)
    np.testing.assert_array_equal(capture.read(), 2**15 * np.atleast_2d(reference.read_samples().T))
    assert list(capture.annotations) == reference.get_annotations()


@pytest.mark.parametrize("name", ["mimo_60_145_try_2", "rx_mimo_data_08_02"])
def test_renew(recordings, name):
    path = recordings / "renew" / f"{name}.mat"
    [expected] = [value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"]
    np.testing.assert_array_equal(open_capture(path).read(), expected)


POCKET_IQ = {"format": "pocketsdr-iq", "sample_rate": 4e6}
POCKET_I = {"format": "pocketsdr-i", "sample_rate": 12e6, "if_hz": 3e6}


@pytest.mark.parametrize(
    ("name", "arguments", "start", "prn", "doppler_hz"),  # from an independent FFT search
    [
        ("pocketsdr/L1_20211202_084700_4MHz_IQ.bin", POCKET_IQ, 0, 32, -3280.5),
        ("pocketsdr/L1_20211125_004000_12MHz_I.bin", POCKET_I, 0, 11, -3274.2),
        ("ion-jrc/150408_125245_UTC.dat", {"stream": "L1"}, 125_000, 4, -2554.6),
        ("ion-codc/20170911_1118Z.dat", {}, 0, 11, 3946.2),
        (f"{IFEN}_Band1_FE0_ANT0_f1575420000.stream", {}, 0, 6, 4110.8),
        ("tart/mg-tana-raw.hdf", {}, 0, 8, 2265.2),
    ],
)
def test_rate_if_and_sign_of_q_put_a_known_satellite_at_its_doppler(
    recordings, name, arguments, start, prn, doppler_hz
):
    capture = open_capture(recordings / name, **arguments)
    samples = capture.read(start, round(0.02 * capture.sample_rate))[0]
    [found] = gnss.acquire(samples, capture.sample_rate, capture.if_hz, [prn])
    assert found.doppler_hz == pytest.approx(doppler_hz, abs=50)
