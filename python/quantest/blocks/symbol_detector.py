"""The Symbol Detector block."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..core import checks
from ..core.cells import ObservedCells, check_dither
from ..core.models.pilots import delay_pilots
from ..core.models.pulse_shape import PulseShape
from ..core.models.radio import Radio
from ..core.quantizer import Quantizers, check_quantizers
from ..estimators.channel.priors.model import Prior
from ..estimators.channel.priors.tracking import make_tracker
from ..link.alignment import PilotMatcher
from ..link.bursts.frames import shaped_framing
from ..link.bursts.multipath import MultipathDetector
from ..link.bursts.receiver import BurstFormat, BurstReceiver
from ..link.framing import Cut, Framing
from ..link.symbol_detection.constellation import Constellation
from ..link.symbol_detection.detector import SymbolDetector
from ..link.symbol_detection.receiver import MAX_FRAME_SAMPLES, FrameReceiver
from ..link.symbol_detection.reception import Reception
from .runtime.base import MAX_PORTS, setter
from .runtime.frames import FAULTS, FramedBlock
from .runtime.settings import ModelSettings
from .runtime.tags import Tag

_SAMPLES_AT_ONCE = 1 << 18  # on all antennas: a call cannot be interrupted


class symbol_detector(FramedBlock, ModelSettings):
    """Gives the soft bits of frames of pilots and payload on a MIMO channel. It estimates the
    channel, follows each transmitter's phase, and refines both from the payload.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        quantizer: Quantizers,
        noise_std: ArrayLike | None,
        constellation: Any,
        payload_length: int,
        num_rx: int = 1,
        start_tag: str | None = None,
        *,
        method: str = "auto",
        refinements: int = 1,
        max_frequency_offset: float = 0.0,
        dc_offset: bool = False,
        iq_imbalance: bool = False,
        start_offset: int = 0,
        length_tag: str = "packet_len",
        sample_rate: float | None = None,
        dither: ArrayLike | None = None,
        taps: int = 1,
        samples_per_symbol: int = 1,
        excess_bw: float = 0.35,
        prior: Prior = "auto",
        tracking: bool = False,
    ) -> None:
        """There is a complex input for each receive antenna.

        Output t is ``log(P(1) / P(0))`` for each bit of transmitter t, and zero throughout a
        spoiled frame. The port ``estimates`` gives all of a frame's ratios as a PDU, with its
        channel and flags. The outputs are optional.

        Args:
            pilots: (tx, n), with which each frame begins.
            noise_std: None estimates it, and works at one bit too.
            constellation, method: As for `detect_symbols`.
            payload_length: The symbols from each transmitter that follow the pilots.
            start_tag: The key of the tags at which frames start; None for frames back to back.
            refinements: How often the channel is estimated again, with the payload's help.
            start_offset: The samples from a start tag to the first pilot; it may be negative.
            length_tag: The key of a tag on each frame's first ratio that gives their number.
            sample_rate: For times, overflows and hertz. It outranks an ``rx_rate`` tag.
            dither: What was added to every frame, (n,) or (rx, n): to its pilots, its payload and
                the ``taps - 1`` samples after them.
            taps: The symbols over which the transmitters' delays and echoes spread.
            samples_per_symbol, excess_bw: Those of the stock Constellation Modulator. Frames
                without a `start_tag` are then searched for.
            tracking: The earlier frames are the prior. It starts afresh after a gap or a retune.

        The other arguments are as for `estimate_channel`.
        """
        sent = delay_pilots(pilots, 1)
        num_tx, num_pilots = sent.shape
        taps = checks.integer("taps", taps, 1, num_pilots)
        num_rx = checks.integer("num_rx", num_rx, 1, MAX_PORTS)
        pulse = PulseShape.of(samples_per_symbol, excess_bw, taps)
        longest = MAX_FRAME_SAMPLES // max(num_rx * samples_per_symbol, num_tx * taps) - num_pilots
        payload_length = checks.integer("payload_length", payload_length, 1, longest)
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag must be a tag's key, or '' for none, not {length_tag!r}")
        radio = Radio(max_frequency_offset, dc_offset, iq_imbalance)
        added = check_dither(dither, num_rx, num_pilots + payload_length + taps - 1, True)
        points = Constellation(constellation)
        burst = pulse and BurstFormat(pulse, sent, points, payload_length)
        if burst and added is not None:
            raise ValueError("shaped pulses come at any time, so no dither can be known: drop it")
        self._tracker = make_tracker(tracking, delay_pilots(sent, taps))

        def make_receiver(
            quantizer: Quantizers, noise_std: ArrayLike | None, method: str, prior: Prior
        ) -> FrameReceiver | BurstReceiver:
            if burst and (tracking or not isinstance(prior, str) or prior != "auto"):
                raise ValueError("prior and tracking need one sample a symbol: leave them out")
            if burst:
                adcs = check_quantizers(quantizer, num_rx)
                return BurstReceiver(burst, adcs, noise_std, num_rx, method, refinements, radio)
            shape = constellation, method, num_tx, 2 * num_rx
            detector = SymbolDetector(*shape) if taps == 1 else MultipathDetector(*shape, taps)
            return FrameReceiver(
                sent,
                check_quantizers(quantizer, num_rx),
                noise_std,
                detector,
                refinements,
                radio,
                (prior, "mmse"),
                dither=added,
                tracker=self._tracker,
            )

        self._make_receiver = make_receiver
        self._configure(quantizer=quantizer, noise_std=noise_std, method=method, prior=prior)
        self._shape = num_tx, payload_length * points.bits_per_symbol
        self._length_tag = length_tag
        matcher = PilotMatcher(delay_pilots(sent, taps), taps, max_frequency_offset)
        length = num_pilots + payload_length
        framing = Framing(matcher, num_pilots, length, start_tag, start_offset, True, taps - 1)
        if burst:
            framing = shaped_framing(framing, burst.shape, sent, length, num_rx, radio)
            framing = framing._replace(tail=burst.window().tail)
        super().__init__(np.complex64, num_rx, [np.float32] * num_tx, framing, sample_rate)
        self._most_at_once = min(self._most_at_once, _SAMPLES_AT_ONCE // num_rx)

    @setter
    def set_prior(self, prior: Prior) -> None:
        self._configure(prior=prior)

    def _build_model(self, settings: dict[str, Any]) -> None:
        self._receiver = self._make_receiver(**settings)

    def _keep_tags(self, tags: list[Tag]) -> None:
        """A transmitter's length tag would contradict ours."""
        super()._keep_tags([tag for tag in tags if tag.key != self._length_tag])

    def _report(self, cuts: Iterable[Cut]) -> None:
        for cut in cuts:
            rows: dict[int, int] = {}  # in the reception, for each frame that is not spoiled
            reception = None
            if not cut.fault:
                samples = cut.stacked()
                gains = self._gains.over(cut.starts, samples.shape[-1])
                own = samples[..., : self._framing.frame_length]  # the tail may be missing
                usable = ObservedCells(own, self._settings["quantizer"]).is_complete((1, 2))
                usable &= gains is None or np.isfinite(gains).all((1, 2))
                rows = {frame: row for row, frame in enumerate(np.flatnonzero(usable).tolist())}
                if rows:
                    scales = None if gains is None else gains[usable]
                    reception = self._receiver.receive(samples[usable], scales)
            for frame, (start, end) in enumerate(zip(cut.starts, cut.ends, strict=True)):
                if reception and frame in rows:
                    self._give_frame(int(start), end, *self._describe(reception, rows[frame]))
                else:
                    self._give_frame(int(start), end, *self._spoil(cut.fault or "bad_data"))

    def _describe(self, reception: Reception, row: int) -> tuple[np.ndarray, dict[str, Any]]:
        rate, frequency = self._clock.sample_rate, reception.frequency_offset[row]
        return reception.llr[row].reshape(self._shape), {
            "bit_error_rate": reception.bit_error_rate[row],
            "channel": reception.channel[row].astype(np.complex64),
            "channel_std": reception.channel_std[row].astype(np.float32),
            "noise_std": reception.noise_std[row],
            "interferers": int(np.count_nonzero(reception.interference_power[row])),
            "interferer_power": reception.interference_power[row],
            "frequency_offset": frequency,
            "frequency_offset_hz": rate and rate * frequency,
            "frequency_offsets": reception.frequency_offsets[row],
            "bit_error_rates": reception.bit_error_rates[row],
            "reasons": "; ".join(reception.reasons(row)),
            "tx_reasons": ["; ".join(words) for words in reception.transmitter_reasons(row)],
            "spoiled": False,
        }

    def _spoil(self, fault: str) -> tuple[np.ndarray, dict[str, Any]]:
        """Zero ratios are erasures to a decoder, and keep it in step."""
        reason = f"it {FAULTS[fault]}"
        metadata = {"reasons": reason, "tx_reasons": [reason] * self._shape[0]}
        return np.zeros(self._shape, np.float32), metadata | {"spoiled": True, "fault": fault}

    def _give_frame(self, start: int, end: int, llr: np.ndarray, metadata: dict[str, Any]) -> None:
        count, tags = llr.shape[1], []
        if self._length_tag:
            tags.append(Tag(0, self._length_tag, pmt.from_long(count)))
        if reason := metadata["reasons"].split("; ")[0]:
            self._warn(reason, f"the frame at {start} is not trusted: {reason}")
        trusted = [not words for words in metadata["tx_reasons"]]
        marks = [[] if ok else [Tag(0, "untrusted", pmt.PMT_T)] for ok in trusted]
        self._emit(list(llr), np.broadcast_to(end, count), tags, marks)
        if self._has_listeners("estimates"):
            metadata |= {
                "offset": start,
                "rx_time": self._clock.time_at(start),
                "num_rx": self._num_rx,
                "num_tx": len(llr),
                "trusted": not reason,
                "tx_trusted": trusted,
            }
            self._publish("estimates", metadata, llr)
