import struct
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.navigation.message.decoder import MessageDecoder
from gnuradio.quantest.gnss.navigation.message.encoder import encode_subframe
from gnuradio.quantest.gnss.navigation.message.frame_sync import FrameSync
from gnuradio.quantest.gnss.navigation.orbits.gps_time import WEEK_S, from_utc, to_utc

import rtklib

SKY = gnss.nominal_constellation("2026-03-01T12:00")
EPHEMERIS = SKY.ephemerides[6]
FRAME = int(from_utc("2026-03-01T12:00")) // 30 * 5  # the number of a subframe 1


def bits_of(numbers, ephemeris=EPHEMERIS):
    sent = (encode_subframe(number, ephemeris, SKY.ionosphere, SKY.utc) for number in numbers)
    return np.array([int(bit) for each in sent for bit in f"{each:0300b}"], bool)


def decode(bits, date="2026-01-01"):
    decoder, sync = MessageDecoder(gnss.NavigationData(), date and from_utc(date)), FrameSync()
    for subframe in filter(None, map(sync.push, bits.tolist())):
        decoder.take(EPHEMERIS.prn, subframe)
    return decoder


def assert_same(ours, theirs, tolerance):
    for name, value in asdict(theirs).items():
        if name not in ("sent_s", "system"):
            assert getattr(ours, name) == pytest.approx(value, **tolerance), name


def ublox_subframes(path):
    """The PRN and the ten words of each LNAV subframe in the RXM-SFRBX messages."""
    log, start = path.read_bytes(), 0
    while (start := log.find(b"\xb5\x62\x02\x13\x30\x00\x00", start) + 1) > 0:
        words = np.array(struct.unpack_from("<10I", log, start + 13))
        if words[0] >> 24 != 0x8B:  # which would be a message of L2C
            yield log[start + 6], (words[:, None] >> np.arange(29, -1, -1) & 1).astype(bool)


def as_sent(words):
    """The receiver hands on each word upright: all 30 bits are inverted after a final one."""
    for previous, word in pairwise(words):
        word ^= previous[-1]
    return words.ravel()


def test_real_subframes_give_the_ephemerides_of_convbin(recordings, tmp_path):
    (log,) = (recordings / "ublox").glob("*.ubx")
    rtklib.run("convbin", "-r", "ubx", "-v", "3.03", "-oi", "-ot", "-ol", "-n", tmp_path / "n", log)
    theirs = gnss.read_navigation(tmp_path / "n")
    decoder, syncs = MessageDecoder(gnss.NavigationData(), from_utc("2021-11-22")), {}
    sent, received = set(), set()
    for prn, words in ublox_subframes(log):
        sent.add((prn, 6 * (words[1, :17] @ 2 ** np.arange(16, -1, -1) - 1)))
        sync = syncs.setdefault(prn, FrameSync())
        for subframe in filter(None, map(sync.push, (as_sent(words) ^ prn % 2).tolist())):
            decoder.take(prn, subframe)
            received.add((prn, subframe.start_s))
    ours = decoder.navigation
    with_neighbours = {(p, t) for p, t in sent if sent & {(p, t - 6), (p, t + 6)}}
    assert len(sent) > 560 and with_neighbours <= received <= sent
    assert len(ours.ephemerides) == len(theirs.ephemerides) == 10
    for mine, other in zip(ours.ephemerides, theirs.ephemerides, strict=True):
        assert_same(mine, other, {"rel": 1e-11, "abs": 0})


@pytest.mark.parametrize("inverted", [False, True])
def test_a_message_is_read_from_any_start_in_either_polarity(inverted):
    decoder = decode(bits_of(range(FRAME + 1, FRAME + 7))[123:] ^ inverted)
    (ephemeris,) = decoder.navigation.ephemerides
    assert_same(ephemeris, EPHEMERIS, {"abs": 2e-6})
    assert np.allclose(ephemeris.state(ephemeris.toe), EPHEMERIS.state(ephemeris.toe), 0, 0.1)
    assert decoder.time_s == 6 * (FRAME + 6)
    assert decoder.navigation.ionosphere == SKY.ionosphere and decoder.navigation.utc == SKY.utc


def test_no_wrong_bit_gets_into_an_ephemeris():
    bits = bits_of(range(FRAME - 2, FRAME + 3))
    assert decode(bits).navigation.ephemerides
    for place in range(600, 1500, 7):
        damaged = bits.copy()
        damaged[place] ^= True
        assert not decode(damaged).navigation.ephemerides


def test_random_bits_give_no_time():
    sync = FrameSync()
    assert not any(map(sync.push, (np.random.default_rng(1).random(300_000) < 0.5).tolist()))
    assert sync.bit_of_week is None


def test_two_issues_are_never_mixed():
    newer = replace(EPHEMERIS, iode=200, iodc=200, m0=1.0, toe=EPHEMERIS.toe + 16, omega=0.5)
    old = bits_of(range(FRAME - 1, FRAME + 2))
    assert not decode(
        np.append(old, bits_of(range(FRAME + 2, FRAME + 6), newer))
    ).navigation.ephemerides
    (ephemeris,) = decode(
        np.append(old, bits_of(range(FRAME + 2, FRAME + 7), newer))
    ).navigation.ephemerides
    assert_same(ephemeris, newer, {"abs": 2e-6})


def test_the_date_settles_the_roll_over_or_else_the_latest_is_taken():
    bits = bits_of(range(FRAME, FRAME + 2))
    assert decode(bits, "2010-01-01").time_s == 6 * (FRAME + 1) - 1024 * WEEK_S
    assert decode(bits, "2040-01-01").time_s == 6 * (FRAME + 1) + 1024 * WEEK_S
    with pytest.warns(UserWarning, match="the latest, 2026-03-01, is taken"):
        assert decode(bits, None).time_s == 6 * (FRAME + 1)


@pytest.mark.parametrize(
    ("utc", "week", "seconds"),
    [
        ("1980-01-06T00:00:00", 0, 0),
        ("1999-08-21T23:59:47", 1024, 0),
        ("2016-12-31T23:59:59", 1930, 16),
        ("2017-01-01T00:00:00", 1930, 18),
        ("2019-04-06T23:59:42", 2048, 0),
    ],
)
def test_known_gps_times(utc, week, seconds):
    assert from_utc(utc) == week * WEEK_S + seconds
    assert f"{to_utc(from_utc(utc)):%FT%T}" == utc
