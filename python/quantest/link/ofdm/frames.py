"""Soft bits from OFDM frames of any format."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...core import checks
from ...core.cells import ObservedCells
from ...core.models.pilots import delay_pilots
from ...core.quantizer import Quantizers, check_quantizers, each_quantizer
from .. import frame_detection
from ..symbol_detection.detect import check_prior
from .format import Format
from .result import Frame, describe
from .synchronizer import Synchronizer, as_antennas, checked_chunks

_MAX_FRAME_VALUES = 1 << 22  # samples times the sum of antennas and transmitters
_ECHO_DB = 10
_MOST_KNOWN_TAPS = 128  # over all transmitters, in the frequency search at a known start
# Of the preamble, over the antennas that are searched first. They find a frame at about -18 dB.
_SEARCHED_SAMPLES, _LEAST_SEARCHED = 4096, 4


def receive(
    samples: ArrayLike,
    layout: Format,
    quantizer: Quantizers,
    num_symbols: int,
    max_frequency_offset: float | None = None,
    iterations: int = 12,
    *,
    start: ArrayLike | None = None,
    prior_llr: ArrayLike | None = None,
) -> list[Frame]:
    """Find the frames in the samples, and give the log-likelihood ratios of their bits.

    Antenna r's ADC sees, in each symbol,

        ifft(sum over t of H[r, t] * ramp[t] * (points[t] + distortion[t])) + dc[r] + noise[r],

    where H is the channel and ramp[t] holds the phase and the delay of transmitter t. Expectation
    propagation passes Gaussian messages between the samples, where the quantized likelihood is
    simple, and the tones, where the constellation is. Each round also refits the channel, the
    ramps, the DC offset and the power of the noise and the distortion. Each transmitter may have
    its own frequency offset, and interferers that the preamble shows are nulled.

    Args:
        samples: (n,) or (rx, n), complex, at any gain. NaN counts as missing, and so does the part
            of a frame that lies beyond the last sample.
        quantizer: The ADC, or None for samples that are fine enough to count as unquantized. A
            list gives one for each antenna.
        num_symbols: The symbols in each frame, after the preamble.
        max_frequency_offset: In cycles a sample. The default is one carrier spacing.
        iterations: The rounds after the first pass. With 0 this is a linear receiver.
        start: The first sample of the preamble, or a list with one for each frame. There is then
            no search.
        prior_llr: A decoder's ``log(P(1) / P(0))`` for each bit, in the shape of `Frame.llr`, or
            with a leading axis of frames.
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

    quantizer = check_quantizers(quantizer, len(rows))
    synchronizer = Synchronizer(layout, quantizer, len(rows), max_frequency_offset)
    for _ in checked_chunks(rows, quantizer):
        pass
    rows = np.ascontiguousarray(rows, np.complex64)
    length = layout.preamble.shape[1] + num_symbols * (layout.fft_length + layout.cp_length)
    if start is None:
        detections = _search(rows, synchronizer, max_frequency_offset)
        found = [frame[:2] for frame in _without_echoes(detections, length - layout._model.taps)]
    else:
        found = _at_known_starts(start, rows, synchronizer, max_frequency_offset)

    points, frames = layout._to_kernel_units(layout.constellation), []
    shape = len(layout.preamble), num_symbols, carriers, points.size.bit_length() - 1
    for (first, frequency), prior in zip(found, _priors(prior_llr, len(found), shape), strict=True):
        demodulator = synchronizer.fit_preamble(rows, None, first, frequency)
        llr = demodulator.add_field(rows, None, first, points, num_symbols * carriers)
        if prior is not None:
            demodulator.set_priors(prior)
        if iterations:
            llr = demodulator.iterate(iterations)
        is_whole = first + demodulator.delay() + length <= rows.shape[1] + layout.cp_length // 2
        present = np.isfinite(rows[:, max(first, 0) : first + length]).sum(0)
        is_whole &= bool(2 * present.min() >= present.max())  # a dead antenna does no harm
        frames.append(describe(demodulator, layout, first, llr.reshape(shape), prior, is_whole))
    return frames


def _search(
    rows: np.ndarray, synchronizer: Synchronizer, max_frequency_offset: float
) -> list[frame_detection.Frame]:
    """A few of many antennas are enough, unless they find nothing."""
    layout, each = synchronizer.layout, each_quantizer(synchronizer.quantizer, len(rows))
    step = len(rows) // max(_SEARCHED_SAMPLES // layout.preamble.shape[1], _LEAST_SEARCHED)
    if step > 1:
        few = Synchronizer(layout, each[::step], len(rows[::step]), max_frequency_offset)
        if found := _find_all(few, rows[::step]):
            return found
    return _find_all(synchronizer, rows)


def _find_all(synchronizer: Synchronizer, rows: np.ndarray) -> list[frame_detection.Frame]:
    return [
        frame for chunk in [*checked_chunks(rows, None), None] for frame in synchronizer.find(chunk)
    ]


def _at_known_starts(
    start: ArrayLike, rows: np.ndarray, synchronizer: Synchronizer, max_frequency_offset: float
) -> list[tuple[int, float]]:
    """Each start with the frequency offset at which the preamble fits best there."""
    layout = synchronizer.layout
    preamble = layout.preamble
    # The paths may lie anywhere in the prefix.
    taps = max(
        1,
        min(
            layout.cp_length + 1,
            layout._model.taps,
            _MOST_KNOWN_TAPS // len(preamble),
            preamble.shape[1] // (4 * len(preamble)),
        ),
    )
    last, found = rows.shape[1] - preamble.shape[1], []
    if last < 0:
        raise ValueError(f"the {rows.shape[1]} samples are fewer than the preamble's")
    pilots = delay_pilots(preamble, taps)
    for given in checks.numeric_array("start", start).ravel().tolist():
        first, frequency = checks.integer("start", given, 0, last), 0.0
        cells = ObservedCells(rows[:, first : first + preamble.shape[1]], synchronizer.quantizer)
        values = np.nan_to_num(cells.midpoints().astype(complex))
        values -= values.mean(1, keepdims=True)
        if max_frequency_offset:
            (frequency,) = _kernels.find_frequency_offsets(
                values[None], pilots, max_frequency_offset
            )
        found.append((first, frequency))
    return found


def _priors(
    prior_llr: ArrayLike | None, frames: int, shape: tuple[int, ...]
) -> list[np.ndarray | None]:
    if prior_llr is None:
        return [None] * frames
    prior = check_prior(prior_llr)
    try:
        return list(np.broadcast_to(prior, (frames, *shape)))
    except ValueError:
        raise ValueError(
            f"prior_llr of shape {prior.shape} does not broadcast to (frame, tx, symbol, carrier, "
            f"bit) = {(frames, *shape)}: give start, so that the frames are known"
        ) from None


def _without_echoes(
    found: list[frame_detection.Frame], length: int
) -> Iterator[frame_detection.Frame]:
    """Data can resemble the preamble, so a far weaker detection within a frame is none itself."""
    last = None
    for frame in found:
        if not last or frame.start >= last.start + length or frame.snr_db > last.snr_db - _ECHO_DB:
            yield (last := frame)
