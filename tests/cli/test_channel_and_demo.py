import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main
from scipy.io import savemat

import renew
from links import error_db, link

ADC, PILOTS = qt.Quantizer.uniform(2, 2), qt.make_pilots("qpsk", 2, 400)
LINK = link(2 * PILOTS, ADC, 1.5, (3,), is_complex=True)


@pytest.fixture
def channel(tmp_path, capsys):
    """Runs the command on arrays, and returns its status and output."""

    def run(samples, *options, pilots=2 * PILOTS):
        np.save(tmp_path / "rx.npy", samples)
        savemat(tmp_path / "pilots.mat", {"pilots": pilots.T})
        status = main(["channel", str(tmp_path / "rx.npy"), str(tmp_path / "pilots.mat"), *options])
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    return run


def frames(output):
    document = json.loads(output)
    assert (document["format"], document["version"]) == ("quantest-channel", 1)
    return [
        f | {"channel": np.add(f["real"], np.multiply(1j, f["imag"]))} for f in document["frames"]
    ]


def test_it_finds_the_adc_and_repeats_the_array_function(channel):
    options = ["--noise-std", "1.5", "--prior", "1", "--frame-length", "400", "--json"]
    status, output = channel(np.tile(LINK.received, 2), *options)
    expected = qt.estimate_channel(LINK.received, 2 * PILOTS, ADC, 1.5)
    assert status == 0 and [frame["offset"] for frame in frames(output)] == [0, 400]
    np.testing.assert_allclose(frames(output)[1]["channel"], expected.channel)


def test_requantizing_keeps_the_files_units(channel):
    (frame,) = frames(channel(1e-3 * LINK.analog, "--requantize", "2", "--json")[1])
    assert (np.abs(frame["channel"] - 1e-3 * LINK.channel) < 3 * np.array(frame["std"])).all()
    assert frame["noise_std"] == pytest.approx(1.5e-3, rel=0.1) and frame["trusted"] is True


def test_a_16_bit_radios_figures_have_no_exponents(channel):
    status, output = channel(3000 * LINK.analog, "--requantize", "2", "--dc-offset")
    assert status == 0 and "DC offset" in output and "e+" not in output


def test_the_table_says_when_not_to_trust_it(channel):
    assert "NOT TRUSTED" not in channel(LINK.received)[1]
    assert "NOT TRUSTED" in channel(LINK.received, "--noise-std", "0.1")[1]


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (LINK.received + (LINK.received.real > 2) / 3.3, "", "--requantize"),
        (LINK.received + 3 + 3j, "", "look like codes"),
        (LINK.received[:, :300], "", "do not fit"),
        (np.tile(LINK.received, 2), "", "--frame-length"),
        (LINK.received, "--requantize 1", "--noise-std"),
        (LINK.received, "--thresholds=-1,0,1", "none of the quantizer's levels"),
        (LINK.received, "--prior flat", "'none'"),
        (LINK.received * np.nan, "", "finite"),
    ],
)
def test_bad_input_gets_one_line(channel, samples, options, message):
    status, output = channel(samples, *options.split())
    assert status == 1 and message in output and output.count("\n") == 1


def test_a_real_recording(recordings, tmp_path, capsys):
    np.save(tmp_path / "pilots.npy", renew.pilots())
    path = recordings / "renew" / "rx_mimo_data_08_02.mat"
    options = ["--start", "70", "--taps", "7", "--requantize", "2", "--json"]
    assert main(["channel", str(path), str(tmp_path / "pilots.npy"), *options]) == 0
    (frame,) = frames(capsys.readouterr().out)
    delayed = qt.delay_pilots(renew.pilots(), 7)
    reference = qt.open_capture(path).read(70, 320) @ np.linalg.pinv(delayed) @ delayed
    assert error_db(frame["channel"] @ delayed, reference) - error_db(reference, 0) < -21


def test_the_demo_prints_no_warning_on_a_fresh_machine(tmp_path):
    command = [sys.executable, "-m", "gnuradio.quantest", "demo"]
    environment = os.environ | {"HOME": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert not done.stderr and not re.search(r":(debug|info|warning|error):", done.stdout)


def test_gnu_radio_finds_its_buffer_preference_and_still_makes_the_choice(tmp_path):
    def run(code):
        environment = os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
        (preference,) = tmp_path.rglob("vmcircbuf_default_factory")
        return preference.read_text()

    prepare = "from gnuradio.quantest.cli import first_run; first_run.prepare_gnu_radio()"
    assert run(prepare) == ""
    choice = run(
        "from gnuradio import blocks, gr; top = gr.top_block()\n"
        "top.connect(blocks.vector_source_f([0]), blocks.null_sink(4)); top.run()"
    )
    assert "vmcircbuf" in choice and run(prepare) == choice


def test_demo(capsys):
    assert main(["demo", "--frames", "10"]) == 0
    rows = {
        line.split()[0]: line.split()[-3:] for line in capsys.readouterr().out.splitlines() if line
    }
    linear, ours = ([int(n.replace(",", "")) for n in rows[name]] for name in ("linear", "Symbol"))
    assert ours[0] < linear[0] < 2000 and ours[2] < 20
    errors = {name: np.array(rows[name], float) for name in ("ls", "bussgang", "em", "map", "mmse")}
    assert (errors["mmse"] < np.minimum(errors["ls"], errors["bussgang"])).all()
    assert (np.diff(errors["mmse"]) < 0).all() and (errors["em"] == errors["map"]).all()
