import gzip
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.quantest import gnss
from hypothesis import given, settings
from hypothesis import strategies as st

import rtklib
from gps_measurements import ECEF_M, PLACE, TIME, measure, navigate

HEADER_2 = """\
     2.11           N: GPS NAV DATA                         RINEX VERSION / TYPE
    0.1118D-07  0.1490D-07 -0.5960D-07 -0.5960D-07          ION ALPHA
    0.9011D+05  0.1638D+05 -0.1966D+06 -0.6554D+05          ION BETA
    0.279396772385D-08 0.799360577730D-14   147456     2408 DELTA-UTC: A0,A1,T,W
    18                                                      LEAP SECONDS
                                                            END OF HEADER
"""
RECORD_2 = """\
 7 26  3  1 12  0  0.0-0.125000000000D-03 0.100000000000D-10 0.000000000000D+00
    0.410000000000D+02-0.150000000000D+02 0.450000000000D-08-0.125000000000D+01
   -0.700000000000D-06 0.110000000000D-01 0.800000000000D-05 0.515365000000D+04
    0.432000000000D+05 0.100000000000D-06 0.210000000000D+01-0.200000000000D-06
    0.960000000000D+00 0.220000000000D+03-0.900000000000D+00-0.800000000000D-08
    0.300000000000D-09 0.100000000000D+01 0.240800000000D+04 0.000000000000D+00
    0.200000000000D+01 0.000000000000D+00-0.100000000000D-07 0.410000000000D+02
    0.360000000000D+05
"""
VERSION_2 = HEADER_2 + RECORD_2
ZEROS = " 0.000000000000E+00"
MIXED_3 = (
    f"{'     3.05           N: GNSS NAV DATA    M: MIXED':60}RINEX VERSION / TYPE\n"
    f"{'GAL    6.6250E+01 -1.6406E-01 -2.4719E-03  0.0000E+00':60}IONOSPHERIC CORR\n"
    f"{'':60}END OF HEADER\n"
    + f"R07 2026 03 01 11 45 00{ZEROS * 3}\n"
    + f"    {ZEROS * 4}\n" * 4
    + "G07 2026 03 01 12 00 00"
    + RECORD_2[22:].replace("\n ", "\n  ").replace("D", "e")
    + f"I07 2026 03 01 12 00 00{ZEROS * 3}\n"
    + f"    {ZEROS * 4}\n" * 7
)
BODY_3 = RECORD_2[22:].replace("\n ", "\n  ")
VERSION_4 = (
    f"{'     4.01           N: GNSS NAV DATA    M: MIXED':60}RINEX VERSION / TYPE\n"
    f"{'':60}END OF HEADER\n"
    f"> EPH G07 CNAV\nG07 2026 03 01 10 00 00{BODY_3}    {ZEROS * 4}\n"
    f"> EOP G07 CNVX\n    2026 03 01 10 00 00{ZEROS * 3}\n"
    f"> EPH G07 LNAV\nG07 2026 03 01 12 00 00{BODY_3}"
)
GLONASS_2 = (
    f"{'     2.11           G: GLONASS NAV DATA':60}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
    + f" 7 26  3  1 11 45  0.0{ZEROS * 3}\n"
    + f"   {ZEROS * 4}\n" * 3
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("rinex") / "brdc"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gnss.read_navigation(path)

    return read


def test_the_values_of_a_version_2_file(read):
    data = read(VERSION_2)
    (e,) = data.ephemerides
    assert (e.prn, e.iode, e.af0, e.m0, e.sqrt_a, e.tgd) == (7, 41, -125e-6, -1.25, 5153.65, -1e-8)
    assert e.toe == e.toc == e.sent_s + 7200 == 2408 * 604800 + 43200 and e.fit_hours == 4
    assert data.ionosphere.beta == (90110, 16380, -196600, -65540) and data.utc.leap_s == 18


@pytest.mark.parametrize(
    "content",
    [
        MIXED_3,
        gzip.compress(MIXED_3.encode()),
        VERSION_2.replace("\n", "\r\n").encode("utf-16"),
        VERSION_2.replace("\n", " \r\r").lower(),
        "\ufeff" + VERSION_2.replace("    ", "\t").rstrip(),
        "".join(line.lstrip() for line in VERSION_2.splitlines(True)),
        VERSION_2.replace("-0.", " -.").replace(" 0.", "  .").replace("  .0 -", " 0.0 -"),
        VERSION_2 + RECORD_2,
        VERSION_4,
        VERSION_2.rstrip() + " 0.400000000000D+01 0.123456789012-200",
        HEADER_2 + GLONASS_2 + VERSION_4 + MIXED_3 + VERSION_2,
        gzip.compress(HEADER_2.encode()) + gzip.compress(MIXED_3.encode()),
    ],
    ids=[
        *("mixed", "gzip", "utf-16", "lower", "tabs", "unindented", "no zeros", "twice"),
        *("version 4", "no letter", "joined", "joined gzip"),
    ],
)
def test_other_forms_give_the_same(read, content):
    assert read(content).ephemerides == read(VERSION_2).ephemerides


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty|does not start"),
        ("<html>Log in</html>", "login page"),
        (VERSION_2.replace("N: GPS NAV DATA", "OBSERVATION DATA"), "holds observations"),
        (VERSION_2.replace("2.11", "5.00"), "is RINEX 5"),
        (HEADER_2[:-30], "no END OF HEADER"),
        (HEADER_2, "no usable GPS"),
        (VERSION_2[:-110], "line 7, where this record has fewer"),
        (VERSION_2.replace("0.515365000000D+04", "0.515365000000D+0"), "line 9"),
        (VERSION_2.replace(" 0.110000000000D-01", " " * 19), "line 9, where the value of e "),
        (VERSION_2.replace("26  3  1", "26 13  1"), "no such date"),
        (gzip.compress(VERSION_2.encode())[:-20], "whole gzip"),
        (gzip.compress(b" " * (65 << 20), 1), "over the limit"),
        (b"\x1f\x9d\x90abc", "gzip -d"),
    ],
    ids=lambda value: str(value)[:20] if len(value) < 50 else "",
)
def test_a_damaged_file_gets_one_line(read, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("5000000D+04", "5000000D+09"),
        ("0.110000000000D-01", "0.11000000#000D-01"),
        (" 8 26  3", " 8 26 13"),
        (" 8 26  3", " ? 26  3"),
        ("    0.360000000000D+05\n", ""),
    ],
)
def test_a_bad_record_costs_only_itself(read, old, new):
    bad, last = (RECORD_2.replace(" 7 26", f" {prn} 26") for prn in (8, 9))
    with pytest.warns(UserWarning, match="left out 1 .* line 1[57]"):
        data = read(VERSION_2 + bad.replace(old, new) + last)
    assert [each.prn for each in data.ephemerides] == [7, 9]


def test_a_bad_ionosphere_costs_only_itself(read):
    with pytest.warns(UserWarning, match="line 2, where .* ionosphere"):
        data = read(VERSION_2.replace("0.1118D-07", "0.1118D+07"))
    assert data.ionosphere is None and data.ephemerides and data.utc


def test_a_stations_version_4_file(recordings):
    data = gnss.read_navigation(recordings / "rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    assert [len(data.ephemerides_of(system)) for system in "GECJ"] == [30, 55, 33, 1]
    assert len(data.ephemerides) == 30 and data.ionosphere.beta[3] == -589824
    assert data.utc.a0 == 9.313225746155e-10 and data.utc.leap_s == 18
    # Successive issues are separate fits to one orbit, so they meet only with the right constants.
    for system in "GEC":
        issues = sorted(data.ephemerides_of(system), key=lambda each: each.prn)
        pairs = [(a, b) for a, b in pairwise(issues) if a.prn == b.prn and b.toe - a.toe <= 7200]
        apart_m = [np.subtract(a.state(b.toe), b.state(b.toe))[:3] for a, b in pairs]
        assert np.median(np.linalg.norm(apart_m, axis=1)) < 1.5


@settings(max_examples=400)
@given(
    st.sampled_from([VERSION_2, MIXED_3, VERSION_4]),
    st.lists(
        st.tuples(st.integers(0, 1700), st.integers(0, 3), st.text("09-+.DG \n\0é", max_size=3)),
        max_size=4,
    ),
)
def test_any_damage_gives_usable_data_or_a_value_error(read, text, edits):
    for place, length, new in edits:
        text = text[:place] + new + text[place + length :]
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        sky = read(text).directions(PLACE, TIME)
        assert np.isfinite(list(sky.values())).all()


@pytest.mark.parametrize(
    ("name", "count"),
    [("gps-sdr-sim/brdc0010.22n", 422), ("flight/sxnsr_test_data_flight.12n", 408)],
)
def test_every_record_of_an_archives_file_is_read(recordings, name, count):
    assert len(gnss.read_navigation(recordings / name).ephemerides) == count


def write(folder, name, place, seed):
    rows = measure(gnss.satellites_in_view(place, TIME), 28, seed)
    rows["sample"] *= 1 + seed * 25e-6  # a fast clock, which is steered once or twice
    rows["doppler_hz"] -= seed * 25e-6 * 1575.42e6 / (1 + seed * 25e-6)
    rows["carrier_cycles"] -= seed * 25e-6 * 1575.42e6 * rows["sample"] / (1 + seed * 25e-6) / 2.5e6
    navigator, epochs = navigate(rows, time=TIME, wait_s=45)
    with gnss.RinexWriter(folder, navigator.navigation, name) as writer:
        for epoch in epochs:
            writer.write(epoch)
    return navigator, writer.paths


def test_rtklib_finds_the_place_from_the_code_and_a_baseline_from_the_carrier(tmp_path):
    navigator, (base, ephemerides) = write(tmp_path, "base", PLACE, 0)
    back = gnss.read_navigation(ephemerides)
    assert back.utc == navigator.navigation.utc
    assert np.allclose(back.ionosphere, navigator.navigation.ionosphere, 1e-4, 0)
    for ours, theirs in zip(navigator.navigation.ephemerides, back.ephemerides, strict=True):
        assert np.allclose(ours.state(ours.toe + 7200), theirs.state(ours.toe + 7200), 0, 1e-3)
    alone = rtklib.positions(tmp_path, base, ephemerides, options=["-p", 0])
    assert len(alone) >= 26 and rtklib.rms_m(alone, ECEF_M) < 2.5

    place = 48.0003, 11.0004, 502.0
    _, (rover, _) = write(tmp_path, "rover", place, 1)
    options = ["-p", 3, "-r", *ECEF_M]
    relative = rtklib.positions(tmp_path, rover, base, ephemerides, options=options)
    assert relative[-1, 3] == 1 and rtklib.rms_m(relative[-1:], gnss.to_ecef(place)) < 0.01


def test_a_failed_run_leaves_the_old_files_and_a_name_stays_in_its_field(tmp_path):
    navigator, epochs = navigate(
        measure(gnss.satellites_in_view(PLACE, TIME), 11), "built-in", TIME, wait_s=45
    )
    name = "é\n" + "x" * 80
    with gnss.RinexWriter(tmp_path, navigator.navigation, name) as writer:
        for epoch in [*epochs, epochs[0], replace(epochs[0], time_s=None)]:
            writer.write(epoch)
    text = writer.paths[0].read_text()
    assert f"__{'x' * 58}MARKER NAME\n" in text and text.count("\n> ") == len(epochs)
    with pytest.raises(KeyError), gnss.RinexWriter(tmp_path, navigator.navigation, name) as failed:
        failed.write(epochs[0])
        raise KeyError
    assert writer.paths[0].read_text() == text and len(list(tmp_path.iterdir())) == 2
