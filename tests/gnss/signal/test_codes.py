import numpy as np
import pytest
from gnuradio.quantest import Quantizer, gnss
from scipy.special import sici
from scipy.stats import norm

from gps_sky import register_code

# IS-GPS-200, table 3-Ia: the first ten chips, in octal.
FIRST_CHIPS = (
    "1440 1620 1710 1744 1133 1455 1131 1454 1626 1504 1642 1750 1764 1772 1775 1776 "
    "1156 1467 1633 1715 1746 1763 1063 1706 1743 1761 1770 1774 1127 1453 1625 1712"
)


def test_the_codes_are_those_of_the_standard():
    for prn, octal in enumerate(FIRST_CHIPS.split(), 1):
        code = gnss.ca_code(prn)
        assert "".join("1" if chip < 0 else "0" for chip in code[:10]) == f"{int(octal, 8):b}"
        np.testing.assert_array_equal(code, register_code(prn))


def test_cross_correlations_take_golds_three_values():
    spectra = np.fft.fft([gnss.ca_code(prn) for prn in range(1, 33)])
    assert set(np.fft.ifft(spectra[1:] * spectra[0].conj()).real.round().flat) == {-65, -1, 63}


@pytest.mark.parametrize("rate", [2.046e6, 2.6e6, 4e6, 16.3676e6])
def test_replicas_at_any_rate_and_delay(rate):
    chips = (np.arange(5000) * 1.023e6 / rate - 700.37) * (1 + 5000 / 1575.42e6)
    code, options = register_code(5), {"delay_chips": 700.37, "doppler_hz": 5000}
    sharp = gnss.replica(5, rate, 5000, **options)
    np.testing.assert_array_equal(sharp, code[np.floor(chips).astype(int) % 1023])

    # Behind an ideal low-pass filter each chip is the difference of two sine integrals.
    edges = np.arange(-1500, 1501)
    steps = sici(2 * np.pi * (chips[:300, None] - edges))[0] / np.pi
    expected = -np.diff(steps) @ code[edges[:-1] % 1023]
    smooth = gnss.replica(5, rate, 300, bandwidth_hz=1.023e6, **options)
    np.testing.assert_allclose(
        smooth, expected * (smooth @ expected) / (expected @ expected), 0, 2e-3
    )
    assert np.mean(gnss.replica(5, rate, bandwidth_hz=1.023e6) ** 2) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("bits", "metres"), [(1, 27.26), (2, 23.16), (3, 22.15), (4, 21.87), (None, 21.75)]
)
def test_the_delay_bound_in_the_papers_setting(bits, metres):
    assert 293.052 * gnss.delay_crb(-20, bits) ** 0.5 == pytest.approx(metres, rel=0.01)


def test_the_delay_bound_follows_snr_time_and_bandwidth():
    base = gnss.delay_crb(-20)
    assert gnss.delay_crb([-30, -10]) == pytest.approx([10 * base, base / 10])
    assert gnss.delay_crb(-20, duration_s=0.02) == pytest.approx(base / 20)
    # At the same C/N0, eight lobes have eight times the slope's power, out of 98.7% for 90.3%.
    wide = gnss.delay_crb(-20 - 10 * np.log10(8), bandwidth_hz=8.184e6)
    assert wide == pytest.approx(base / 8 * 0.9873 / 0.9028, rel=0.01)


def test_the_one_bit_bound_at_high_snr_is_the_probit_information():
    late, code, early = (
        gnss.replica(1, 2.046e6, delay_chips=d, bandwidth_hz=1.023e6) for d in (0.02, 0, -0.02)
    )
    rail = np.sqrt(2) * np.cos(np.linspace(0, 2 * np.pi, 64, endpoint=False))[:, None]
    kept = norm.pdf(rail * code) ** 2 / norm.cdf(rail * code) / norm.sf(rail * code)
    information = 2 * np.mean(kept * (rail * (late - early) / 0.04) ** 2, axis=0).sum()
    assert gnss.delay_crb(0, Quantizer([0])) == pytest.approx(1 / information, rel=0.01)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gnss.ca_code(0),
        lambda: gnss.ca_code(1.5),
        lambda: gnss.replica(1, 4),
        lambda: gnss.replica(1, 4e6, 10**12),
        lambda: gnss.replica(1, 4e6, delay_chips=np.nan),
        lambda: gnss.delay_crb(np.nan),
        lambda: gnss.delay_crb(-20, 0),
        lambda: gnss.delay_crb(np.zeros(10**6)),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(ValueError, match=r"must|too many"):
        call()
