"""What `receive` returns for a frame, and the tests behind its trust."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.statistics import normal_threshold
from ..symbol_detection.constellation import Constellation
from ..symbol_detection.reception import error_rates, name_transmitters
from ..symbol_detection.tracking import may_slip
from .format import Format
from .synchronizer import Demodulator

_DEVIATIONS = normal_threshold(4.7e-4)  # of each test on a transmitter
_MOST_SPACINGS = 0.5  # from the others; beyond it, most of a tone falls in the next bin
_MOST_EXCESS_NOISE = 2.0  # in the payload, over the preamble's
_HARMLESS_ERROR_RATE = 1e-4  # below it, that excess is the radios' own distortion
_PILOTS_AGREE = 2.5

_ABSENT = (
    "its preamble is not detected: check that it is sent, the start, and that the offsets are "
    "within a quarter of a carrier spacing of their mean"
)
_TOO_FAR_OFF = "it is over half a carrier spacing from the others: correct its oscillator"
_DISTORTED = "the points do not fit the constellation: check it, the carriers and the pilot symbols"
_PHASE_LOST = "the carrier's phase may have slipped: add pilot carriers, or use a longer preamble"
_NOISY = (
    "the payload is far noisier than the preamble: check num_symbols and the layout, and whether "
    "another signal begins"
)
_CUT_SHORT = "samples are missing, or they end within the frame: pass all of it"


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that `receive` found.

    Attributes:
        start: The first sample of the preamble, by the strongest path.
        llr: Log-likelihood ratios, (tx, symbol, data carrier, bit), with any prior included. The
            most significant bit of a point's label comes first, and a positive ratio means 1.
        frequency_offset: In cycles a sample, averaged over the transmitters that were heard.
        snr_db: The signal over the noise and the transmitters' distortion, before the ADC.
        extrinsic_llr: The ratios less the prior: what a decoder that gave the prior takes back.
        frequency_offsets: Each transmitter's.
        channel, channel_std: (rx, tx, FFT bin), and the root of its E|error|^2. Its delays count
            from `start`, and its phases are those of the preamble's middle. Signs do not show its
            size, so they give each antenna about unit power.
        interferer_power: Each interferer's mean power at an antenna, strongest first.
        reasons: Why the frame is not trusted, with the remedies.
        tx_reasons: The same for each transmitter.
    """

    start: int
    llr: np.ndarray
    frequency_offset: float
    snr_db: float
    extrinsic_llr: np.ndarray = field(default_factory=_nothing)
    frequency_offsets: np.ndarray = field(default_factory=_nothing)
    channel: np.ndarray = field(default_factory=_nothing)
    channel_std: np.ndarray = field(default_factory=_nothing)
    interferer_power: np.ndarray = field(default_factory=_nothing)
    reasons: tuple[str, ...] = ()
    tx_reasons: tuple[tuple[str, ...], ...] = ()

    @property
    def trusted(self) -> bool:
        return not self.reasons

    @property
    def tx_trusted(self) -> np.ndarray:
        return np.array([not reasons for reasons in self.tx_reasons])

    @property
    def bit_error_rates(self) -> np.ndarray:
        """What each transmitter's ratios themselves expect."""
        return error_rates(self.llr, (1, 2, 3))

    @property
    def bit_error_rate(self) -> float:
        return float(self.bit_error_rates.mean())


def describe(
    demodulator: Demodulator,
    layout: Format,
    start: int,
    extrinsic: np.ndarray,
    prior: np.ndarray | None,
    is_whole: bool,
) -> Frame:
    """`start` is the one that the demodulator was given."""
    reports, delay = demodulator.reports(), demodulator.delay()
    heard = reports["is_heard"]
    extrinsic[~heard] = 0
    is_noisy = demodulator.excess_noise() > _MOST_EXCESS_NOISE
    faults = _faults(reports, layout) | {
        _NOISY: heard & is_noisy & (error_rates(extrinsic, (1, 2, 3)) > _HARMLESS_ERROR_RATE),
        _CUT_SHORT: np.full(len(heard), not is_whole),
    }
    channel, std = demodulator.channel(delay + (layout.preamble.shape[1] - 1) / 2)
    scale = math.sqrt(layout.fft_length / np.mean(np.abs(layout.constellation) ** 2))
    factor = np.reshape(demodulator.interference(), (-1, len(channel)))
    offsets = reports["frequency_offset"].copy()
    return Frame(
        start + delay,
        extrinsic if prior is None else extrinsic + prior,
        float(offsets.mean(where=heard | ~heard.any())),
        demodulator.snr_db(),
        extrinsic,
        offsets,
        scale * channel,
        scale * std,
        np.linalg.eigvalsh(factor @ factor.conj().T)[::-1] / len(channel),
        name_transmitters(faults),
        tuple(
            tuple(words for words, where in faults.items() if where[t]) for t in range(len(heard))
        ),
    )


def _faults(reports: np.ndarray, layout: Format) -> dict[str, np.ndarray]:
    """Each reason, and the transmitters that it holds for.

    Points that lie anywhere in their decision regions seem distorted by a sixth of the squared
    distance between neighbours. Half of that is the limit, unless the pilots show about as much: a
    transmitter that is merely poor still gets honest ratios.
    """
    constellation, heard = Constellation(layout.constellation), reports["is_heard"]
    limit = (constellation.least_distance / constellation.rms) ** 2 / 12
    is_distorted = reports["distortion"] > limit + _DEVIATIONS * np.sqrt(
        reports["distortion_variance"]
    )
    share = reports["pilot_distortion"] / reports["distortion"]
    is_distorted &= ~((share > 1 / _PILOTS_AGREE) & (share < _PILOTS_AGREE))
    is_open = may_slip(reports["phase_variance"], constellation) & (not any(layout.pilot_carriers))
    return {
        _ABSENT: ~heard,
        _TOO_FAR_OFF: heard & (np.abs(reports["spacings"]) > _MOST_SPACINGS),
        _DISTORTED: heard & is_distorted,
        _PHASE_LOST: heard & is_open,
    }
