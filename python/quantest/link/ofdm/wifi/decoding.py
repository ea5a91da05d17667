"""From the log-likelihood ratios of an 802.11a/g packet's carriers to its header and its bytes."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .... import _kernels
from ..packets import CERTAIN, has_good_crc32
from . import standard
from .standard import SERVICE_BITS, SIGNAL_BITS, SIGNAL_RATE, TAIL_BITS, Rate

_RATES_BY_CODE = {bytes(map(int, rate.code)): rate for rate in standard.RATES.values()}
_SIGNAL_PRIOR = np.zeros(SIGNAL_BITS + TAIL_BITS, np.float32)
_SIGNAL_PRIOR[SIGNAL_BITS:] = -CERTAIN
_SIGNAL_PRIOR[3:5] = CERTAIN, -CERTAIN  # every rate's code ends in 1; the reserved bit is 0
_FREE_HEADER_BITS = 15  # of the rate and the length
_RUNNERS_UP = 8  # each is one more chance in 2^32 for wrong bytes to pass the check sum


class Header(NamedTuple):
    rate: Rate
    length: int
    signs: np.ndarray  # of its coded bits


def decode_header(llr: np.ndarray) -> Header | None:
    """The header that the first symbol holds, if it is valid.

    One parity bit passes half of all garbage. So the header must also make the ratios likelier
    than random bits do, by more than the number of headers that there are to choose from.
    """
    decoded, _ = _kernels.decode_convolutional(llr, SIGNAL_RATE.sent_order, _SIGNAL_PRIOR)
    header = _parse_header((decoded[:SIGNAL_BITS] > 0).tobytes())
    if header is None:
        return None
    agreement = np.maximum(header.signs * llr.ravel(), -5)  # no bit may outvote all the rest
    evidence_bits = llr.size - sum(np.logaddexp(0, -agreement).tolist()) / math.log(2)
    return header if evidence_bits > _FREE_HEADER_BITS else None


class PayloadDecoder:
    """The BCJR decoder of one payload.

    Attributes:
        decoded, extrinsic: From the latest `decode`, the ratios of the data bits, and what the
            code says about each bit on the carriers.
    """

    def __init__(self, header: Header) -> None:
        rate = header.rate
        self._order, self._tail = rate.sent_order, SERVICE_BITS + 8 * header.length
        self._prior = np.zeros(rate.symbols(header.length) * rate.data_bits, np.float32)
        self._prior[self._tail : self._tail + TAIL_BITS] = -CERTAIN

    def decode(self, llr: np.ndarray) -> bytes:
        self.decoded, self.extrinsic = _kernels.decode_convolutional(llr, self._order, self._prior)
        scrambled = np.packbits(self.decoded[: self._tail] > 0, bitorder="little")
        # The service field is zeros, so its first seven bits show the scrambler's state.
        sequence = _scrambler_bytes(int(scrambled[0]) & 127)[: len(scrambled)]
        return (scrambled ^ sequence)[SERVICE_BITS // 8 :].tobytes()

    def learn_filler(self) -> None:
        """The service and pad bits are scrambled zeros, so all follow from one of 127 states."""
        filler = np.r_[:SERVICE_BITS, self._tail + TAIL_BITS : len(self._prior)]
        signs = 2.0 * standard.scrambler_sequences()[:, filler % 127] - 1
        scores = signs @ (self.decoded[filler] - self._prior[filler]).clip(-3, 3) / 2
        runner_up, best = np.argsort(scores)[-2:]
        self._prior[filler] = signs[best] * min(scores[best] - scores[runner_up], 10)

    def try_runners_up(self, llr: np.ndarray) -> bytes | None:
        """List decoding: overrule each of the least reliable bits in turn, until the CRC holds."""
        payload = self.decode(llr)
        ones, certainty = self.decoded > 0, np.abs(self.decoded[: self._tail])
        for _ in range(_RUNNERS_UP):
            if has_good_crc32(payload):
                break
            index = certainty.argmin()
            before, self._prior[index] = self._prior[index], -CERTAIN if ones[index] else CERTAIN
            payload = self.decode(llr)
            self._prior[index] = before
            certainty[((self.decoded > 0) != ones)[: self._tail]] = np.inf
        return payload if has_good_crc32(payload) else None


@lru_cache(maxsize=1024)
def _parse_header(bits: bytes) -> Header | None:
    rate = _RATES_BY_CODE.get(bits[:4])
    length = sum(bit << shift for shift, bit in enumerate(bits[5:17]))
    if not rate or not length or bits[4] or sum(bits) % 2:
        return None
    coded = standard.encode(standard.signal_bits(rate, length), SIGNAL_RATE)
    return Header(rate, length, 2 * coded.ravel().astype(np.float32) - 1)


@cache
def _scrambler_bytes(first_bits: int) -> np.ndarray:
    """The scrambler's sequence that begins with these seven bits."""
    sequences = np.packbits(np.tile(standard.scrambler_sequences(), 8), axis=1, bitorder="little")
    return np.resize(sequences[sequences[:, 0] & 127 == first_bits], standard.MAX_BYTES + 2)
