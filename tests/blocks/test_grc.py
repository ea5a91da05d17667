"""The blocks as Companion sees them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt

import grc_blocks
from example_runner import PACKAGE


@pytest.fixture(scope="module")
def platform():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRC_BLOCKS_PATH", str(PACKAGE / "grc"))
        return grc_blocks.load_platform()


def test_every_block_works_with_its_defaults(tmp_path):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(PACKAGE / "grc"), "HOME": str(tmp_path)}
    command = [sys.executable, grc_blocks.__file__]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"{len(qt._BLOCKS) + len(grc_blocks.DEFINITIONS)} GRC blocks" in done.stdout


@pytest.mark.parametrize("name", qt._BLOCKS)
def test_every_block_has_an_example_and_keeps_the_rules(name):
    assert any(
        f"id: quantest_{name}\n" in path.read_text()
        for path in (PACKAGE / "examples").glob("*.grc")
    )
    if not name.endswith("_plot"):  # the rules are about streams, and a plot has none
        assert (Path(__file__).parent / "cases" / f"{name}.py").exists()


@pytest.mark.parametrize(
    ("key", "parameters", "words"),
    [
        ("quantizer", {"bits": 0}, "Bits must be from 1 to 16"),
        ("quantizer", {"design": "step", "step": -1}, "Step must be above 0"),
        (
            "quantizer",
            {"design": "thresholds", "thresholds": [1, 0]},
            "Thresholds must be a rising",
        ),
        ("pilots", {"kind": "hadamard", "num_tx": 3, "length": 6}, "Hadamard pilots need"),
        ("adc_quantizer", {"dither_std": -1}, "Dither RMS must be 0 or more"),
        ("adc_quantizer", {"quantizer": 2}, "Quantizer must be the id"),
        ("mimo_channel", {"channel": [[1, 2]]}, "Channel needs a row"),
        ("channel_estimator", {"noise_std": 0}, "Noise RMS must be above 0"),
        ("channel_estimator", {"noise_std": [1, 2]}, "Noise RMS must be one number"),
        ("channel_estimator", {"quantizer": "[quantest_quantizer_0] * 2"}, "Quantizer must be"),
        ("channel_estimator", {"frame_length": 5}, "Frame Length must hold the pilots"),
        ("channel_estimator", {"type": "float"}, "Complex pilots need"),
        ("channel_estimator", {"prior": None, "method": "bussgang"}, "Prior must be above 0"),
        ("channel_estimator", {"tracking": True, "method": "ls"}, "Tracking and a Channel Prior"),
        ("estimate_plot", {"quantity": "error"}, "To show an error, give the Truth"),
        ("symbol_detector", {"constellation": [1, 2, 3]}, "Constellation must be"),
        ("symbol_detector", {"constellation": "'qpsk'"}, "Constellation must be"),
        ("symbol_detector", {"pilots": 5}, "Pilots must be the id"),
        ("wifi_receiver", {"quantizer": "'2 bits'"}, "Quantizer must be the id"),
    ],
)
def test_bad_parameters_show_red_with_a_sentence(platform, key, parameters, words):
    _, block = grc_blocks.canvas(platform, f"quantest_{key}", **parameters)
    assert any(f'"{words}' in message for _, message in block.iter_error_messages())


def test_lists_for_the_antennas_pass(platform):
    lists = {"quantizer": "[quantest_quantizer_0, None]", "noise_std": [1, 2], "num_rx": 2}
    for key in "channel_estimator", "symbol_detector":
        graph, _ = grc_blocks.canvas(platform, f"quantest_{key}", **lists)
        assert graph.is_valid(), graph.get_error_messages()


def test_every_assertion_begins_with_a_sentence(platform):
    """Companion shows a failed assertion's own text, and nothing else."""
    for key in grc_blocks.our_blocks(platform):
        assertions = platform.blocks[key].asserts
        assert len({each.split('"')[1] for each in assertions}) == len(assertions), key
        for assertion in assertions:
            assert re.match(r'"[A-Z][^"]+\." and \(', assertion), (key, assertion)


def test_a_tag_name_stays_text(platform, tmp_path):
    text = "a'b\") or exit(3) #"
    graph, _ = grc_blocks.canvas(platform, "quantest_channel_estimator", start_tag=text)
    graph.options_block.params["generate_options"].set_value("no_gui")
    graph.rewrite()
    assert (
        grc_blocks.generate(
            platform, graph, tmp_path
        ).quantest_channel_estimator_0._framing.start_tag
        == text
    )


def test_a_link_of_blocks_with_their_defaults_carries_bits(platform, tmp_path):
    names = "mimo_channel", "adc_quantizer", "symbol_detector"
    tops = []
    for name in names:
        graph, _ = grc_blocks.canvas(platform, f"quantest_{name}")
        graph.options_block.params["generate_options"].set_value("no_gui")
        graph.rewrite()
        tops.append(grc_blocks.generate(platform, graph, tmp_path))
        tops[-1].disconnect_all()
    chain = [getattr(top, f"quantest_{name}_0") for top, name in zip(tops, names, strict=True)]
    bits = np.random.default_rng(0).integers(2, size=(40, 1024, 2))
    payload = (2 * bits - 1) @ [1j, 1] / 2**0.5  # GNU Radio's QPSK at the pilots' power
    sent = np.c_[np.tile(tops[0].quantest_pilots_0, (40, 1)), payload]
    top, soft = gr.top_block(), blocks.vector_sink_f()
    top.connect(blocks.vector_source_c(sent.ravel()), *chain, soft)
    top.run()
    llr = np.reshape(soft.data(), bits.shape)
    wrong, stated = np.mean((llr > 0) != bits), np.mean(1 / (1 + np.exp(np.abs(llr))))
    assert wrong < 0.3 and wrong == pytest.approx(stated, rel=0.1)  # Rayleigh at 0 dB gives 0.21
