"""The rounds between the demodulator and the decoder, which end at good check sums."""

from functools import cache

import numpy as np

from .... import _kernels
from ..packets import CERTAIN, Progress, has_good_crc32
from ..synchronizer import Demodulator
from . import high_throughput, standard
from .standard import SERVICE_BITS, TAIL_BITS, Rate

_FEEDBACK = 0.85  # the decoder takes its inputs for independent, so it is a little too sure
_NEAR_MISS = 30  # expected bit errors, below which list decoding has a chance
_RUNNERS_UP = 8  # each is one more chance in 2^32 for wrong bytes to pass the check sum
_SERVICE_BYTES = SERVICE_BITS // 8


class PayloadDecoder:
    """The BCJR decoder of one payload. `run` may be given one demodulator after another.

    Attributes:
        is_done: Every frame has a good check sum.
    """

    def __init__(self, rate: Rate, length: int, is_aggregate: bool = False) -> None:
        self._order, self._tail = rate.sent_order, SERVICE_BITS + 8 * length
        self._prior = np.zeros(rate.symbols(length) * rate.data_bits, np.float32)
        self._prior[self._tail : self._tail + TAIL_BITS] = -CERTAIN
        self._is_aggregate, self.is_done = is_aggregate, False
        self._payload = b""
        self._good: dict[int, bytes] = {}  # by their offsets in an aggregate

    def frames(self) -> list[bytes]:
        """The MAC frames. An aggregate without a valid delimiter counts as one."""
        if not self._is_aggregate:
            return [self._payload]
        places = high_throughput.subframes(self._payload)
        frames = {place.start: self._payload[place] for place in places} | self._good
        return [frame for _, frame in sorted(frames.items())] or [self._payload]

    def run(self, demodulator: Demodulator, llr: np.ndarray, iterations: int) -> None:
        """`llr` is from the first pass over the payload."""
        best_llr, progress = llr, Progress()
        for retries in range(iterations, -1, -1):
            self._decode(llr)
            if self.is_done or not retries or progress.has_stalled(self._decoded):
                break
            if not progress.idle_rounds:
                best_llr = llr
            self._learn_filler()
            demodulator.fit_transmitter()
            demodulator.set_priors(_FEEDBACK * self._extrinsic)
            llr = demodulator.iterate()
        if not self.is_done and progress.fewest_errors < _NEAR_MISS:
            self._try_runners_up(best_llr)

    def _decode(self, llr: np.ndarray) -> None:
        decoded = _kernels.decode_convolutional(llr, self._order, self._prior)
        self._decoded, self._extrinsic = decoded
        scrambled = np.packbits(self._decoded[: self._tail] > 0, bitorder="little")
        # The service field is zeros, so its first seven bits show the scrambler's state.
        sequence = _scrambler_bytes(int(scrambled[0]) & 127)[: len(scrambled)]
        self._payload = (scrambled ^ sequence)[_SERVICE_BYTES:].tobytes()
        self.is_done = (
            self._keep_good_subframes() if self._is_aggregate else has_good_crc32(self._payload)
        )

    def _keep_good_subframes(self) -> bool:
        """Their bits are certain in later rounds. Returns whether nothing but padding is left."""
        rest = bytearray(self._payload)
        for place in high_throughput.subframes(self._payload):
            if has_good_crc32(self._payload[place]):
                self._good[place.start] = self._payload[place]
                bits = slice(SERVICE_BITS + 8 * place.start, SERVICE_BITS + 8 * place.stop)
                self._prior[bits] = np.copysign(CERTAIN, self._decoded[bits])
                end = min(place.stop + -place.stop % 4, len(rest))
                rest[place.start - 4 : end] = bytes(end - place.start + 4)
        padding = high_throughput.delimiter(0)
        return bool(self._good) and not rest.replace(padding, b"").strip(b"\0")

    def _learn_filler(self) -> None:
        """The service and pad bits are scrambled zeros, so all follow from one of 127 states."""
        filler = np.r_[:SERVICE_BITS, self._tail + TAIL_BITS : len(self._prior)]
        signs = 2.0 * standard.scrambler_sequences()[:, filler % 127] - 1
        scores = signs @ (self._decoded[filler] - self._prior[filler]).clip(-3, 3) / 2
        runner_up, best = np.argsort(scores)[-2:]
        self._prior[filler] = signs[best] * min(scores[best] - scores[runner_up], 10)

    def _try_runners_up(self, llr: np.ndarray) -> None:
        """List decoding: overrule each of the least reliable bits in turn, until the CRC holds."""
        self._decode(llr)
        likeliest = self._payload
        ones, certainty = self._decoded > 0, np.abs(self._decoded[: self._tail])
        for _ in range(_RUNNERS_UP):
            if self.is_done:
                return
            index = certainty.argmin()
            before, self._prior[index] = self._prior[index], -CERTAIN if ones[index] else CERTAIN
            self._decode(llr)
            self._prior[index] = before
            certainty[((self._decoded > 0) != ones)[: self._tail]] = np.inf
        if not self.is_done:
            self._payload = likeliest


@cache
def _scrambler_bytes(first_bits: int) -> np.ndarray:
    """The scrambler's sequence that begins with these seven bits."""
    sequences = np.packbits(np.tile(standard.scrambler_sequences(), 8), axis=1, bitorder="little")
    return np.resize(sequences[sequences[:, 0] & 127 == first_bits], (1 << 16) + _SERVICE_BYTES)
