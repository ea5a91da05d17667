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
        f"Array block, 8 antennas, 2.046 Msps, {bits} bit, 2 paths, a fit every code period",
        f"{cpu_s / DURATION_S:.2f} CPU s a second",
        "real time",
        DURATION_S / cpu_s,
        6,
        cpu_s,
    )


def sky_row():
    """A reflection on every other satellite."""
    array, adc = qt.gnss.Array.uca(8), qt.Quantizer.uniform(1, 2)
    sky = [
        qt.gnss.Satellite(
            prn,
            1010 * prn - 4400,
            111 * prn,
            azimuth_deg=45 * prn,
            elevation_deg=10 * prn,
            reflections=[qt.gnss.Reflection(0.4, 0.5, azimuth_deg=45 * prn + 180)] * (prn % 2),
        )
        for prn in range(1, 9)
    ]
    samples = adc(
        qt.gnss.simulate(
            sky, paper.SAMPLE_RATE, DURATION_S, array=array, bandwidth_hz=1.023e6
        ).samples
    )
    top, sinks = gr.top_block(), [blocks.vector_sink_f(8) for _ in range(4)]
    block = qt.gnss_array_estimator(paper.SAMPLE_RATE, array, range(1, 9), adc)
    for port, stream in enumerate(samples):
        top.connect(blocks.vector_source_c(stream), (block, port))
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    (timing,) = measure(top.run, rounds=1)
    assert abs(np.mean(sinks[3].data()) - 1.5) < 0.1
    cost, job = timing.cpu_s / DURATION_S, "The same with 8 satellites, 12 paths and default epochs"
    return Row(job, f"{cost:.2f} CPU s a second", "real time", 1 / cost, 2.5, timing.cpu_s)


def run():
    return [row(1), sky_row()]
