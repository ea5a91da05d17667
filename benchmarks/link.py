"""The link that the flowgraph benchmarks run: complex 4x4, 2 bits, 1,024 QPSK pilots, 10 dB."""

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt

ANTENNAS, LENGTH, FRAMES, NOISE_STD = 4, 1024, 64, 0.4**0.5
PILOTS = qt.make_pilots("qpsk", ANTENNAS, LENGTH)
ADC = qt.Quantizer.optimal(2, np.sqrt((ANTENNAS + NOISE_STD**2) / 2))

_rng = np.random.default_rng(0)
_channel, _noise = (
    _rng.standard_normal((FRAMES, ANTENNAS, size, 2)) @ [1, 1j] / 2**0.5
    for size in (ANTENNAS, LENGTH)
)
ANALOG = (_channel @ PILOTS + NOISE_STD * _noise).astype("F")
EXPECTED = qt.estimate_channel(ADC(ANALOG), PILOTS, ADC, NOISE_STD).channel.reshape(FRAMES, -1)
STREAMS = np.concatenate(ANALOG, axis=1).tolist()


def flowgraph(samples: int) -> tuple[gr.top_block, gr.basic_block]:
    """Stock sources that repeat the frames, the ADC and the estimator, whose outputs are open."""
    top, adc = gr.top_block(), qt.adc_quantizer(ADC, num_antennas=ANTENNAS)
    estimator = qt.channel_estimator(PILOTS, ADC, NOISE_STD, ANTENNAS)
    for port, stream in enumerate(STREAMS):
        head = blocks.head(gr.sizeof_gr_complex, samples)
        top.connect(blocks.vector_source_c(stream, True), head, (adc, port))
        top.connect((adc, port), (estimator, port))
    return top, estimator
