"""Soft bits from OFDM frames of any format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.quantizer import Quantizer
from .. import frame_detection
from .format import Format
from .synchronizer import Synchronizer, as_antennas, checked_chunks

_MAX_FRAME_VALUES = 1 << 22  # samples times the sum of antennas and transmitters
_ECHO_DB = 10


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that `receive` found.

    Attributes:
        start: The first sample of the preamble, by the strongest path.
        llr: Log-likelihood ratios, (tx, symbol, data carrier, bit). The most significant bit of a
            point's label comes first, and a positive ratio means 1.
        frequency_offset: In cycles a sample, averaged over the transmitters.
        snr_db: The signal over the noise and the transmitters' distortion, before the ADC.
    """

    start: int
    llr: np.ndarray
    frequency_offset: float
    snr_db: float


def receive(
    samples: ArrayLike,
    layout: Format,
    quantizer: Quantizer | None,
    num_symbols: int,
    max_frequency_offset: float | None = None,
    iterations: int = 12,
) -> list[Frame]:
    """Find the frames in the samples, and give the log-likelihood ratios of their bits.

    Antenna r's ADC sees, in each symbol,

        ifft(sum over t of H[r, t] * ramp[t] * (points[t] + distortion[t])) + dc[r] + noise[r],

    where H is the channel and ramp[t] holds the phase and the delay of transmitter t. Expectation
    propagation passes Gaussian messages between the samples, where the quantized likelihood is
    simple, and the tones, where the constellation is. Each round also refits the channel, the
    ramps, the DC offset and the power of the noise and the distortion.

    Args:
        samples: (n,) or (rx, n), complex, at any gain. NaN counts as missing, and so does the part
            of a frame that lies beyond the last sample.
        quantizer: The ADC, or None for samples that are fine enough to count as unquantized.
        num_symbols: The symbols in each frame, after the preamble.
        max_frequency_offset: In cycles a sample. The default is one carrier spacing.
        iterations: The rounds after the first pass. With 0 this is a linear receiver.
    """
    if not isinstance(layout, Format):
        raise ValueError(f"layout must be an ofdm.Format, not {layout!r}")
    rows = as_antennas(samples)
    carriers = len(layout.data_carriers[0])
    if any(len(bins) != carriers for bins in layout.data_carriers):
        raise ValueError("receive needs the same number of data_carriers in every symbol")
    per_symbol = (len(rows) + len(layout.preamble)) * layout.fft_length
    num_symbols = checks.integer("num_symbols", num_symbols, 1, _MAX_FRAME_VALUES // per_symbol)
    iterations = checks.integer("iterations", iterations, 0, 100)
    if max_frequency_offset is None:
        max_frequency_offset = 1 / layout.fft_length

    synchronizer = Synchronizer(layout, quantizer, len(rows), max_frequency_offset)
    found = [
        f for chunk in [*checked_chunks(rows, quantizer), None] for f in synchronizer.find(chunk)
    ]
    rows = np.ascontiguousarray(rows, np.complex64)
    points, frames = layout._to_kernel_units(layout.constellation), []
    length = layout.preamble.shape[1] + num_symbols * (layout.fft_length + layout.cp_length)
    for start, frequency, _ in _without_echoes(found, length - layout._model.taps):
        demodulator = synchronizer.fit_preamble(rows, None, start, frequency)
        llr = demodulator.add_field(rows, None, start, points, num_symbols * carriers)
        if iterations:
            llr = demodulator.iterate(iterations)
        frames.append(
            Frame(
                start + demodulator.delay(),
                llr.reshape(len(llr), num_symbols, carriers, -1),
                demodulator.frequency_offset(),
                demodulator.snr_db(),
            )
        )
    return frames


def _without_echoes(
    found: list[frame_detection.Frame], length: int
) -> Iterator[frame_detection.Frame]:
    """Data can resemble the preamble, so a far weaker detection within a frame is none itself."""
    last = None
    for frame in found:
        if not last or frame.start >= last.start + length or frame.snr_db > last.snr_db - _ECHO_DB:
            yield (last := frame)
