"""WAV, SDRangel's files, and what a file's name or first bytes say."""

import time
import wave

import numpy as np
import pytest
from gnuradio.quantest import open_capture
from scipy.io import wavfile

from sdr_files import NOON, auxi, chunk, rf64, sdriq, wav

RAILS = np.array([[65, 44], [24, -79], [-1, 0]])
SAMPLES = [[65 + 44j, 24 - 79j, -1]]
DATA = RAILS.astype("<i2").tobytes()


@pytest.fixture
def opened(tmp_path):
    def write_and_open(content, name="a.wav", *arguments):
        (tmp_path / name).write_bytes(content)
        return open_capture(tmp_path / name, *arguments)

    return write_and_open


def facts(capture):
    return capture.has_sample_rate and capture.sample_rate, *capture.segments[0][1:3]


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_what_scipy_writes(tmp_path, dtype):
    wavfile.write(tmp_path / "a.wav", 48000, (RAILS + 128 * (dtype == "u1")).astype(dtype))
    capture = open_capture(tmp_path / "a.wav")
    assert (capture.read() - (0.5 + 0.5j) * (dtype == "u1")).tolist() == SAMPLES
    assert capture.sample_rate == 48000


def test_24_bits_as_the_standard_library_writes_them(tmp_path):
    values = [2**23 - 1, -(2**23), -1, 5]
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 1000, 0, "NONE", ""))
        file.writeframes(b"".join(value.to_bytes(3, "little", signed=True) for value in values))
    assert open_capture(tmp_path / "a.wav").read().tolist() == [[2**23 - 1 - 2**23 * 1j, -1 + 5j]]


def test_one_track_is_real_and_four_are_two_channels(opened):
    assert opened(wav(DATA, tracks=1)).read().tolist() == [RAILS.ravel().tolist()]
    assert opened(wav(DATA[:8], tracks=4)).read().tolist() == [[65 + 44j], [24 - 79j]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        wav(DATA, before=auxi()),
        wav(DATA, after=chunk(b"LIST", b"odd") + auxi()),
        rf64(DATA, after=auxi()),
    ],
)
def test_auxi_gives_the_frequency_and_time_and_outranks_the_name(opened, content):
    capture = opened(content, "SDRSharp_20210101_120000Z_5000Hz_IQ.wav")
    assert capture.read().tolist() == SAMPLES
    assert facts(capture) == (2.048e6, 100e6, NOON * 10**9 + 250 * 10**6)


@pytest.mark.parametrize(
    ("name", "earlier_s"),
    [
        ("gps_2020-01-01T10_00_00_251.wav", 7200),
        ("a.2020-01-01T15_30_01_000.wav", -12600),
        ("HDSDR_20200101_061500Z_100000kHz_RF.wav", 20700),
        ("a.2020-01-01T10_07_00_000.wav", 0),
    ],
)
def test_a_name_in_utc_gives_the_zone_of_a_header_in_local_time(opened, name, earlier_s):
    time_ns = opened(wav(DATA, before=auxi()), name).segments[0].time_ns
    assert time_ns == (NOON - earlier_s) * 10**9 + 250 * 10**6


@pytest.mark.parametrize("stated", [5_180_000_000 % 2**32, 2**32 - 1])
def test_the_name_gives_a_frequency_that_the_header_cannot_hold(opened, stated):
    capture = opened(wav(DATA, before=auxi(stated)), "a_20200101_120000Z_5180000000Hz_IQ.wav")
    assert capture.segments[0].frequency_hz == 5.18e9


def test_an_impossible_time_costs_only_itself(opened):
    with pytest.warns(UserWarning, match="impossible time"):
        capture = opened(sdriq(DATA, time=2**64 - 1), "a.sdriq")
    assert (capture.read().tolist(), facts(capture)) == (SAMPLES, (2.048e6, 100e6, None))


def test_auxi_as_xml(opened):
    xml = f'<?xml version="1.0"?><Definition RadioCenterFreq="7000000" UTCSeconds="{NOON}"/>'
    capture = opened(wav(DATA, before=chunk(b"auxi", xml.encode("utf-16-le"))))
    assert facts(capture) == (2.048e6, 7e6, NOON * 10**9)


@pytest.mark.parametrize("length", [0, 4, 4000, 0xFFFFFFFF])
def test_the_wrong_length_of_a_crashed_recorder_loses_nothing(opened, length):
    with pytest.warns(UserWarning, match="reading it to its end"):
        assert opened(wav(DATA, length=length)).read().tolist() == SAMPLES


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (wav(DATA, 8, encoding=7), "a.wav", "save it as PCM"),
        (wav(DATA)[:30], "a.wav", "no data chunk"),
        (wav(DATA, before=chunk(b"JUNK", b"") * 2000), "a.wav", "no data chunk"),
        (DATA * 9, "a.wav", "give --format"),
        (sdriq(DATA)[1:], "a.sdriq", "--header-bytes 32"),
    ],
)
def test_a_bad_file_gets_its_cause_or_remedy(opened, content, name, message):
    with pytest.raises(ValueError, match=message):
        opened(content, name)


@pytest.mark.parametrize(("bits", "dtype", "stamp"), [(16, "<i2", NOON), (24, "<i4", NOON * 1000)])
def test_sdrangel_old_and_new(opened, bits, dtype, stamp):
    capture = opened(sdriq(RAILS.astype(dtype).tobytes(), bits, stamp), "a.sdriq")
    assert capture.read().tolist() == SAMPLES
    assert facts(capture) == (2.048e6, 100e6, NOON * 10**9)


FLOATS = RAILS.astype("<f4").tobytes()
LOCAL_NOON = int(time.mktime((2020, 1, 1, 12, 0, 0, 0, 0, -1)))


@pytest.mark.parametrize(
    ("name", "content", "rate", "frequency_hz", "seconds"),
    [
        ("gqrx_20200101_120000_100000000_1800000_fc.raw", FLOATS, 1.8e6, 100e6, NOON),
        ("SDRSharp_20200101_120000Z_100000000Hz_IQ.wav", wav(DATA), 2.048e6, 100e6, NOON),
        ("HDSDR_20200101_120000Z_7100kHz_RF.wav", wav(DATA), 2.048e6, 7.1e6, NOON),
        ("baseband_100000000Hz_12-00-00_01-01-2020.wav", wav(DATA), 2.048e6, 100e6, LOCAL_NOON),
        ("g001_433.92M_250k.cs16", DATA, 250e3, 433.92e6, None),
        ("gqrx_20201341_120000_100000000_1800000_fc.raw", FLOATS, 1.8e6, 100e6, None),
        ("test_5M.cs16", DATA, False, None, None),
    ],
)
def test_names(opened, name, content, rate, frequency_hz, seconds):
    capture = opened(content, name)
    assert capture.read().tolist() == SAMPLES
    assert facts(capture) == (rate, frequency_hz, seconds and seconds * 10**9)


@pytest.mark.parametrize("content", [wav(DATA), sdriq(DATA), b"65,44\n24,-79\n-1,0\n" * 9])
@pytest.mark.parametrize("name", ["a.cf32", "a.npy", "a"])
def test_a_signature_outranks_the_extension(opened, content, name):
    assert opened(content, name).read(0, 3).tolist() == SAMPLES


def test_the_users_format_outranks_the_signature_with_a_warning(opened):
    with pytest.warns(UserWarning, match="seems to state its own format"):
        capture = opened(wav(DATA), "a.wav", "ci16")
    assert capture.read(11).tolist() == SAMPLES
