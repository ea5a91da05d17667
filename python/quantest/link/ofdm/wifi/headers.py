"""From the log-likelihood ratios of a packet's first symbols to what its headers say."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .... import _kernels
from ..packets import CERTAIN
from . import high_throughput, standard
from .standard import SIGNAL_BITS, SIGNAL_RATE, TAIL_BITS

_MBPS_BY_CODE = {bytes(map(int, code)): mbps for mbps, code in standard.RATE_CODES.items()}
_RESERVED_BIT = 4
_RESERVED_ODDS_BITS = 6  # against its being set, which the standard tells a receiver to ignore
_SIGNAL_PRIOR = np.r_[np.zeros(SIGNAL_BITS), [-CERTAIN] * TAIL_BITS].astype(np.float32)
_SIGNAL_PRIOR[3] = CERTAIN  # every rate's code ends in 1
_SIGNAL_PRIOR[_RESERVED_BIT] = -_RESERVED_ODDS_BITS * math.log(2)
_HT_PRIOR = np.r_[np.zeros(high_throughput.SIGNAL_BITS), [-CERTAIN] * TAIL_BITS].astype(np.float32)
_FREE_HEADER_BITS = 15  # of the rate and the length
_FREE_HT_BITS = 34


class LegacyHeader(NamedTuple):
    mbps: int
    length: int
    signs: np.ndarray  # of its coded bits


def decode_legacy(llr: np.ndarray) -> LegacyHeader | None:
    """The header that the first symbol holds, if it is valid.

    One parity bit passes half of all garbage. So the header must also make the ratios likelier
    than random bits do, by more than the number of headers that there are to choose from.
    """
    decoded, _ = _kernels.decode_convolutional(llr, SIGNAL_RATE.sent_order, _SIGNAL_PRIOR)
    bits = (decoded[:SIGNAL_BITS] > 0).tobytes()
    header = _parse_legacy(bits)
    needed = _FREE_HEADER_BITS + _RESERVED_ODDS_BITS * bits[_RESERVED_BIT]
    return header if header and _evidence_bits(header.signs, llr) > needed else None


def decode_ht(llr: np.ndarray) -> high_throughput.Signal | None:
    """HT-SIG, if its check sum holds and it passes the same test."""
    llr = np.ascontiguousarray(llr)
    decoded, _ = _kernels.decode_convolutional(llr, SIGNAL_RATE.sent_order, _HT_PRIOR)
    signal = high_throughput.Signal.parse((decoded[:-TAIL_BITS] > 0).tolist())
    return signal if signal and _evidence_bits(_signs(signal.bits()), llr) > _FREE_HT_BITS else None


def is_repeated(header: LegacyHeader, llr: np.ndarray) -> bool:
    """Whether the next symbol is the header again, which marks 802.11ax."""
    return _evidence_bits(header.signs, llr) > _FREE_HEADER_BITS


def _evidence_bits(signs: np.ndarray, llr: np.ndarray) -> float:
    agreement = np.maximum(signs * llr.ravel(), -5)  # no bit may outvote all the rest
    return llr.size - sum(np.logaddexp(0, -agreement).tolist()) / math.log(2)


def _signs(bits: np.ndarray) -> np.ndarray:
    return 2 * standard.encode(bits, SIGNAL_RATE).ravel().astype(np.float32) - 1


@lru_cache(maxsize=1024)
def _parse_legacy(bits: bytes) -> LegacyHeader | None:
    mbps = _MBPS_BY_CODE.get(bits[:4])
    length = sum(bit << shift for shift, bit in enumerate(bits[5:17]))
    if not mbps or not length or sum(bits) % 2:
        return None
    return LegacyHeader(mbps, length, _signs(np.array([*bits] + [0] * TAIL_BITS, np.uint8)))
