"""The Direction Finder and the Path Estimator, in flowgraphs. Times are CPU, sources included."""

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt

from harness import Row, measure

RATE = 2.4e6
RING, LINE = qt.Array.uca(5, 433.92e6), qt.Array.ula(8, 2.4e9)
CHIRP = np.exp(0.8j * np.pi * np.arange(-128, 128) ** 2 / 256)


def white(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def cpu_s(make, rows, count):
    """That of the quickest of three runs, and the results of the block's output 0."""

    def once():
        top, block, sink = gr.top_block(), make(), blocks.vector_sink_f()
        for port, row in enumerate(rows):
            head = blocks.head(gr.sizeof_gr_complex, count)
            top.connect(blocks.vector_source_c(row.tolist(), True), head, (block, port))
        top.connect(block, sink)
        top.msg_connect(block, "estimates", blocks.message_debug(), "store")
        return measure(top.run, rounds=1)[0].cpu_s, np.array(sink.data())

    return min((once() for _ in range(3)), key=lambda run: run[0])


def direction_row(name, bits, echo):
    rng = np.random.default_rng(0)
    signals = white(rng, 2, 1 << 17)[[0, 0 if echo else 1]] * [[1], [0.5j]]
    analog = RING.steering([40, -60]).T @ signals + white(rng, 5, 1 << 17)
    adc = qt.Quantizer.optimal(bits, analog.real.std())
    seconds, azimuths = cpu_s(
        lambda: qt.direction_finder(RING, adc, on_horizon=echo), adc(analog), round(2 * RATE)
    )
    assert abs(azimuths - 40).max() < 1
    job = f"Direction Finder, 5 antennas at 2.4 Msps, {name}"
    return Row(job, f"{seconds / 2:.2f} CPU s a second", "real time", 2 / seconds, 1, seconds)


def path_row():
    rng, windows = np.random.default_rng(0), 100
    sent = [np.pad(CHIRP, (delay, 4096 - 256 - delay)) for delay in (500, 502)]
    analog = LINE.steering([-10, 20]).T * [0.4, 0.25] @ sent + white(rng, 8, 4096)
    adc = qt.Quantizer.optimal(1)
    seconds, delays = cpu_s(
        lambda: qt.path_estimator(CHIRP, LINE, adc), adc(analog), 4096 * windows
    )
    assert abs(delays - 500).max() < 0.2
    job, each = "Path Estimator, 8 antennas at 1 bit, 2 paths in 4,096 samples", seconds / windows
    return Row(job, f"{1e3 * each:.1f} ms", "a window at 100 ksps", 0.04096 / each, 1, seconds)


def run():
    return [
        direction_row("2 sources at 1 bit", 1, False),
        direction_row("2 sources at 4 bits", 4, False),
        direction_row("2 sources at 8 bits", 8, False),
        direction_row("a source and its echo at 1 bit", 1, True),
        path_row(),
    ]
