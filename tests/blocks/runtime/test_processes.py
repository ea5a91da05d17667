"""Flowgraphs in processes of their own: across ZeroMQ, and under Ctrl-C."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, zeromq
from gnuradio import quantest as qt

from flowgraphs import finish

RADIO = """
import sys
from flowgraphs import tag, time_tag, vector_source
from gnuradio import gr, quantest as qt, zeromq
import numpy as np

packet = np.concatenate([np.zeros(300), qt.make_pilots("qpsk", 1, 500)[0]])
tags = [time_tag(0, 7), tag(0, "rx_rate", 1e3), *(tag(300 + 800 * k, "go") for k in range(5))]
top, sink = gr.top_block(), zeromq.push_sink(8, 1, "tcp://127.0.0.1:0", 100, True)
top.connect(
    vector_source(np.tile(packet, 5).astype("F"), tags),
    qt.mimo_channel(noise_std=0.01, channel=[[0.02j]]),
    qt.adc_quantizer(qt.Quantizer.optimal(2), agc=True, agc_window=256),
    sink,
)
print(sink.last_endpoint(), flush=True)
top.start()
sys.stdin.read()
top.stop()
top.wait()
"""

ENDLESS = """
import runpy, sys, threading
from flowgraphs import Rig
case = runpy.run_path(sys.argv[1])["CASE"]
rig = Rig(case.make(), case.inputs(), repeat=True, pdus=False)
threading.Timer(0.3, print, ["running"], {"flush": True}).start()
try:
    rig.top.run()
except KeyboardInterrupt:
    rig.top.stop()
    rig.top.wait()
"""
SUPPORT = Path(__file__).parents[2] / "support"


def spawn(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, cwd=SUPPORT, text=True, **pipes)


def test_start_scale_and_time_tags_cross_zeromq():
    pilots, quantizer = qt.make_pilots("qpsk", 1, 500), qt.Quantizer.optimal(2)
    estimator = qt.channel_estimator(pilots, quantizer, 0.01, start_tag="go", prior=1e-3)
    top, messages = gr.top_block(), blocks.message_debug()
    with spawn(RADIO) as radio:
        endpoint = radio.stdout.readline().strip()
        assert endpoint.startswith("tcp://127.0.0.1:")
        top.connect(zeromq.pull_source(8, 1, endpoint, 100, True), estimator)
        top.msg_connect(estimator, "estimates", messages, "store")
        top.start()
        deadline = time.monotonic() + 60
        while messages.num_messages() < 5 and time.monotonic() < deadline:
            time.sleep(0.01)
        top.stop()
        finish(top)
    for index in range(5):
        metadata, channel = pmt.to_python(messages.get_message(index))
        assert metadata["offset"] == 300 + 800 * index
        assert sum(metadata["rx_time"]) == pytest.approx(7.3 + 0.8 * index)
        assert np.abs(channel - 0.02j) < 3 * metadata["std"] < 0.003


@pytest.mark.parametrize("name", ["channel_estimator", "gnss_tracker"])
def test_ctrl_c_ends_a_flowgraph(name):
    with spawn(ENDLESS, f"../blocks/cases/{name}.py") as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
