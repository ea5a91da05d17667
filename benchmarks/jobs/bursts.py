"""Bursts of shaped pulses through the Frame Detector and the Symbol Detector, in a flowgraph."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt

from harness import Row, measure

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from links import QPSK
from stock_bursts import PILOTS, SHAPE, digitize, send

SAMPLES = 2_000_000


def row(bits, payload):
    links = [send(seed, 3000 // payload + 1, payload, gap=0) for seed in range(8)]
    adc, samples = digitize(np.concatenate([link.analog[0] for link in links]), bits)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    head = blocks.head(gr.sizeof_gr_complex, SAMPLES)
    top.connect(
        blocks.vector_source_c(samples.tolist(), True),
        head,
        qt.frame_detector(PILOTS, **SHAPE),
        qt.symbol_detector(PILOTS, adc, None, QPSK, payload, start_tag="frame_start", **SHAPE),
        sink,
    )

    def receive():
        head.reset(), sink.reset()
        top.run()

    (timing,) = measure(receive, rounds=3)
    assert len(sink.data()) > 0.85 * 2 * payload * SAMPLES / (4 * (128 + payload))
    speed = SAMPLES / timing.cpu_s / 1e6
    job = f"Bursts of {payload:,} QPSK symbols, 4 samples each, {bits} bit" + "s" * (bits > 1)
    return Row(job, f"{speed:.1f} Msps", "1 Msps", speed, 1, timing.cpu_s)


def run():
    return [row(1, 1000), row(2, 1000), row(2, 250), row(2, 8000)]
