import json
import shutil
import subprocess
import zlib

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main
from gnuradio.quantest.link.ofdm.wifi.high_throughput import Signal
from gnuradio.quantest.simulation.wifi import ht_packet
from scipy.signal import resample_poly

from ofdm_links import aggregate, over_the_air, wifi_burst

# Acknowledgements, each to another address.
FRAMES = [bytes([0xD4, 0, 0, 0, 2, 0, 0, 0, 0, k]) for k in range(4)]
PERIOD = len(wifi_burst(FRAMES, 12)) // 4
SAMPLES = over_the_air(wifi_burst(FRAMES, 12), offset=0.002)[0]


@pytest.fixture
def path(tmp_path):
    SAMPLES.tofile(tmp_path / "air.cf32")
    return tmp_path / "air.cf32"


def listed(capsys, *arguments):
    assert main(["wifi", *map(str, arguments), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["format"], document["version"]) == ("quantest-wifi", 1)
    return document["packets"]


def good(packets):
    return [bytes.fromhex(packet["payload"])[:-4] for packet in packets if packet["crc_ok"]]


def dissected(pcap, fields):
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    command = ["tshark", "-r", pcap, "-o", "wlan.check_checksum:TRUE", "-Tfields"]
    command += [f"-e{field}" for field in fields.split()]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [row.replace("True", "1").replace("False", "0").split("\t") for row in rows]


def test_the_table(path, capsys):
    assert main(["wifi", str(path), "--requantize", "1"]) == 0
    _, first, *_, summary = capsys.readouterr().out.splitlines()
    time_s, rate, length, _, offset_khz, *rest = first.split()
    assert (time_s, rate, length) == ("0.000010", "12", "14") and abs(float(offset_khz) - 40) < 5
    assert rest == ["good", "control", "02:00:00:00:00:00"]
    assert summary == "4 of 4 packets have a good CRC (samples: 1 bit)"


def test_it_finds_the_file_s_own_adc(tmp_path, capsys):
    levels = qt.Quantizer.uniform(2, 2)(2.8 * SAMPLES)
    levels.view(np.float32).astype(np.int8).tofile(tmp_path / "air.ci8")
    assert main(["wifi", str(tmp_path / "air.ci8")]) == 0
    assert "4 of 4 packets have a good CRC (samples: 2 bits, step 2)" in capsys.readouterr().out


def test_requantizing_suits_rare_packets_beside_a_dc_offset(tmp_path, capsys):
    signal = np.pad(wifi_burst(FRAMES, 36), 200_000)
    over_the_air(signal, snr_db=8, dc=40).tofile(tmp_path / "air.cf32")  # 30 dB within a packet
    assert good(listed(capsys, tmp_path / "air.cf32", "--requantize", 3)) == FRAMES


def test_a_narrow_channel(path, capsys):
    packet = listed(capsys, path, "--rate", "10M")[0]
    assert (packet["rate_mbps"], packet["time_s"]) == (6, 2e-5)
    assert packet["frequency_offset_hz"] == pytest.approx(20e3, abs=500)


def test_wireshark_reads_the_pcap_of_a_retuned_recording(tmp_path, capsys):
    retune = 200 + PERIOD + 410
    captures = [
        {"core:sample_start": 0, "core:frequency": 2412e6, "core:datetime": "2020-01-01T00:00:00Z"},
        {"core:sample_start": retune, "core:frequency": 5180e6},
    ]
    header = {"core:datatype": "cf32_le", "core:sample_rate": 20e6, "core:version": "1.0.0"}
    meta = {"global": header, "captures": captures, "annotations": []}
    (tmp_path / "air.sigmf-meta").write_text(json.dumps(meta))
    SAMPLES.tofile(tmp_path / "air.sigmf-data")
    packets = listed(capsys, tmp_path / "air.sigmf-meta", "--pcap", tmp_path / "air.pcap")
    assert [packet["crc_ok"] for packet in packets] == [True, False, True, True]

    fields = "frame.time_epoch radiotap.channel.freq radiotap.datarate wlan.ra wlan.fcs.status"
    assert dissected(tmp_path / "air.pcap", fields) == [
        [f"1577836800.{50 * (200 + k * PERIOD):09}", mhz, "12", f"02:00:00:00:00:0{k}", "1"]
        for k, mhz in [(0, "2412"), (2, "5180"), (3, "5180")]
    ]


@pytest.mark.parametrize(("rate", "expected"), [(10e6, ["1", "0", "4.5"]), (5e6, ["0", "1", ""])])
def test_802_11p_as_far_off_as_it_may_be(path, capsys, rate, expected):
    over_the_air(wifi_burst(FRAMES, 9), offset=-236e3 / rate).tofile(path)
    packets = listed(capsys, path, "--rate", rate, "--pcap", pcap := path.with_suffix(".pcap"))
    assert good(packets) == FRAMES and packets[0]["rate_mbps"] == 9 * rate / 20e6
    fields = "radiotap.channel.flags.half radiotap.channel.flags.quarter radiotap.datarate"
    assert dissected(pcap, fields) == [expected] * 4


def test_802_11n_is_named_and_reaches_wireshark(path, capsys):
    both = aggregate([frame + zlib.crc32(frame).to_bytes(4, "little") for frame in FRAMES[1:3]])
    sent = [qt.ofdm.encode_wifi(FRAMES[0], mcs=7, short_gi=True), np.zeros(200)]
    sent += [ht_packet(both, Signal(3, 0, len(both), is_aggregate=1), 9)]
    over_the_air(np.concatenate(sent)).tofile(path)
    assert main(["inspect", str(path), "--rate", "20M"]) == 0
    report = capsys.readouterr().out
    assert "2 packet(s) of 802.11n" in report and "interference" not in report
    pcap = path.with_suffix(".pcap")
    assert main(["wifi", str(path), "--pcap", str(pcap)]) == 0
    assert capsys.readouterr().out.splitlines()[1].endswith("802.11n, MCS 7, short GI")
    fields = "wlan_radio.phy wlan_radio.11n.mcs_index wlan_radio.11n.short_gi wlan.fcs.status"
    rows = dissected(pcap, f"{fields} radiotap.ampdu.reference wlan_radio.data_rate")
    assert [row[:-1] for row in rows] == [["7", "7", "1", "1", ""]] + [
        ["7", "3", "0", "1", "1192"]
    ] * 2
    assert [round(float(row[-1]), 1) for row in rows] == [72.2, 26, 26]


NOISE = np.random.default_rng(0).normal(size=40_000).view(complex)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (over_the_air(wifi_burst(FRAMES, 12), offset=0.05), "--max-frequency-offset 1100k"),
        (resample_poly(SAMPLES, 5, 4), "as at 25 Msps"),
        (NOISE, "the power is steady"),
        (NOISE * np.repeat([1, 9], 10_000), "802.11b"),
        (np.zeros(9000), "every value is the same"),
    ],
    ids=["off centre", "another rate", "noise", "other bursts", "silence"],
)
def test_an_empty_result_gives_its_likely_cause(path, capsys, samples, cause):
    samples.astype("F").tofile(path)
    assert main(["wifi", str(path), "--requantize", "8"]) == 0 and cause in capsys.readouterr().err
    if cause.startswith("--"):
        assert good(listed(capsys, path, *cause.split())) == FRAMES


def test_swapped_rails_get_a_hint_that_works(path, capsys):
    (1j * SAMPLES.conj()).tofile(path)
    assert main(["wifi", str(path)]) == 0 and "--swap-iq" in capsys.readouterr().err
    assert listed(capsys, path) == [] and good(listed(capsys, path, "--swap-iq")) == FRAMES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rate 25M", "resample"),
        ("--format rf32", "complex samples"),
        ("--if 1M", "no IF"),
        ("--requantize 0", "from 1 to 16"),
        ("--thresholds 0", "none of the quantizer's levels"),
        ("--iterations -1", "--iterations must"),
    ],
)
def test_bad_options_leave_no_file(path, capsys, options, message):
    assert (
        main(["wifi", str(path), "--pcap", str(path.with_suffix(".pcap")), *options.split()]) == 1
    )
    assert message in capsys.readouterr().err and list(path.parent.iterdir()) == [path]


def test_the_capture_is_never_overwritten(path, capsys):
    assert main(["wifi", str(path), "--pcap", str(path)]) == 1
    assert "also an input" in capsys.readouterr().err and path.read_bytes() == SAMPLES.tobytes()
