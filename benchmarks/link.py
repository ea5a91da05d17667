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


def flowgraph(samples: int, frame_length: int = LENGTH) -> tuple[gr.top_block, gr.basic_block]:
    """Stock sources that repeat the frames, the ADC and the estimator, whose outputs are open.

    The first LENGTH samples of each frame count as its pilots.
    """
    top, adc = gr.top_block(), qt.adc_quantizer(ADC, num_antennas=ANTENNAS)
    estimator = qt.channel_estimator(PILOTS, ADC, NOISE_STD, ANTENNAS, frame_length=frame_length)
    for port, source in enumerate(sources(top, samples)):
        top.connect(source, (adc, port), (estimator, port))
    return top, estimator


def sources(top: gr.top_block, samples: int) -> list[gr.basic_block]:
    heads = [blocks.head(gr.sizeof_gr_complex, samples) for _ in STREAMS]
    for stream, head in zip(STREAMS, heads, strict=True):
        top.connect(blocks.vector_source_c(stream, True), head)
    return heads
