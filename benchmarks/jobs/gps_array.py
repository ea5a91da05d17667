"""The array block on the paper's scenario, with a fit in every code period, against real time."""

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt
from gnuradio.quantest.experiments.paper import paper_array as paper

from harness import Row, measure

DURATION_S, LOOP_S = 3.0, 0.1


def flowgraph(samples, adc):
    """A flowgraph, and its sinks of delays and of path counts."""
    top, count = gr.top_block(), round(DURATION_S * paper.SAMPLE_RATE)
    block = qt.gnss_array_estimator(paper.SAMPLE_RATE, paper.ARRAY, [paper.PRN], adc, periods=1)
    for port, row in enumerate(samples):
        source, head = blocks.vector_source_c(row, True), blocks.head(gr.sizeof_gr_complex, count)
        top.connect(source, head, (block, port))
    sinks = [blocks.vector_sink_f() for _ in range(4)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    return top, sinks[0], sinks[3]


def row(bits):
    direct, late = paper.PATHS
    echo = qt.gnss.Reflection(
        late.delay_chips, late.gain / direct.gain, azimuth_deg=late.azimuth_deg
    )
    cn0_dbhz = 10 * np.log10(direct.gain**2 * paper.SAMPLE_RATE)
    satellite = qt.gnss.Satellite(
        paper.PRN, 0, 100, cn0_dbhz, azimuth_deg=direct.azimuth_deg, reflections=[echo]
    )
    sky = qt.gnss.simulate(
        [satellite], paper.SAMPLE_RATE, LOOP_S, array=paper.ARRAY, bandwidth_hz=paper.BANDWIDTH_HZ
    )
    adc = qt.Quantizer.optimal(bits, 0.5**0.5)
    timings = []
    for _ in range(3):
        top, delays, paths = flowgraph(adc(sky.samples).tolist(), adc)
        timings += measure(top.run, rounds=1)
        assert abs(np.nanmean(delays.data()) - 100) < 0.02 and np.mean(paths.data()) > 1.95
    cpu_s = min(timing.cpu_s for timing in timings)
    return Row(
        f"Array block, 8 antennas, 2.046 Msps, {bits} bit, 2 paths, EM every code period",
        f"{cpu_s / DURATION_S:.2f} CPU s a second",
        "real time",
        DURATION_S / cpu_s,
        2,
        cpu_s,
    )


def run():
    return [row(1), row(2)]
