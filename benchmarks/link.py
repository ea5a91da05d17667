"""The link that the flowgraph benchmarks run: complex 4x4, 2 bits, 1,024 QPSK pilots, 10 dB."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt

ANTENNAS, LENGTH, FRAMES, NOISE_STD = 4, 1024, 64, 0.4**0.5
PILOTS = qt.make_pilots("qpsk", ANTENNAS, LENGTH)
ADC = qt.Quantizer.optimal(2, np.sqrt((ANTENNAS + NOISE_STD**2) / 2))


@dataclass(frozen=True)
class Link:
    analog: np.ndarray  # (frame, antenna, time), ahead of the ADC
    options: dict[str, Any]  # of the estimator

    @cached_property
    def expected(self) -> np.ndarray:
        estimate = qt.estimate_channel(ADC(self.analog), PILOTS, ADC, **self.options)
        assert estimate.trusted.mean() > 0.95
        return estimate.channel.reshape(FRAMES, -1)

    def sources(self, top: gr.top_block, samples: int) -> list[gr.basic_block]:
        """Stock blocks that repeat the frames."""
        heads = [blocks.head(gr.sizeof_gr_complex, samples) for _ in range(ANTENNAS)]
        for stream, head in zip(np.concatenate(self.analog, axis=1), heads, strict=True):
            top.connect(blocks.vector_source_c(stream.tolist(), True), head)
        return heads

    def flowgraph(
        self, samples: int, frame_length: int = LENGTH
    ) -> tuple[gr.top_block, gr.basic_block]:
        """The sources, the ADC and the estimator, whose outputs are open.

        The first LENGTH samples of each frame count as its pilots.
        """
        top, adc = gr.top_block(), qt.adc_quantizer(ADC, num_antennas=ANTENNAS)
        estimator = qt.channel_estimator(
            PILOTS, ADC, num_rx=ANTENNAS, frame_length=frame_length, **self.options
        )
        for port, source in enumerate(self.sources(top, samples)):
            top.connect(source, (adc, port), (estimator, port))
        return top, estimator


def _make_links() -> tuple[Link, Link]:
    rng = np.random.default_rng(0)
    channel, noise = (
        rng.standard_normal((FRAMES, ANTENNAS, size, 2)) @ [1, 1j] / 2**0.5
        for size in (ANTENNAS, LENGTH)
    )
    clean, noise = channel @ PILOTS, NOISE_STD * noise
    turned = clean * np.exp(2j * np.pi * 0.004 * np.arange(LENGTH))
    dc, image = np.exp(2j * np.pi * rng.random((2, ANTENNAS, 1))) * [[[0.2]], [[0.06]]]
    faults = {"max_frequency_offset": 0.01, "dc_offset": True, "iq_imbalance": True}
    return (
        Link((clean + noise).astype("F"), {"noise_std": NOISE_STD}),
        Link(
            (turned + image * turned.conj() + dc + noise).astype("F"), faults | {"noise_std": None}
        ),
    )


IDEAL_RADIO, REAL_RADIO = _make_links()
