"""Why a channel estimate is not trusted, and what mends it."""

import enum
from functools import cache


class Cause(enum.IntFlag):
    """The bits of `ChannelEstimate.causes`, as in the kernels' causes.h."""

    UNDETECTED = 1 << 0
    STUCK = 1 << 1
    DRIFT = 1 << 2
    AMBIGUOUS = 1 << 3
    IMAGE = 1 << 4
    DC = 1 << 5
    TONE = 1 << 6
    NOISE = 1 << 7
    PRIOR = 1 << 8
    SATURATED = 1 << 9
    UNCONVERGED = 1 << 10


POOR_FIT = int(
    Cause.STUCK | Cause.DRIFT | Cause.AMBIGUOUS | Cause.IMAGE | Cause.DC | Cause.TONE
) | int(Cause.NOISE | Cause.PRIOR)

# One fault often sets off several tests, so those that explain the others come first.
_WORDS = {
    Cause.STUCK: "an antenna is stuck at one level: check its cable, its gain and the quantizer",
    Cause.UNDETECTED: "the pilots are not detected: check the pilots, the frame timing and the "
    "order of I and Q, or raise max_frequency_offset",
    Cause.AMBIGUOUS: "several frequency offsets fit the pilots: lower max_frequency_offset, or "
    "use random pilots",
    Cause.DRIFT: "the channel drifts within the frame: raise max_frequency_offset, check the "
    "frame timing, or use fewer pilots",
    Cause.DC: "the samples have a DC offset: set dc_offset",
    Cause.IMAGE: "the samples hold a mirror image of the pilots: set iq_imbalance, or check the "
    "order of I and Q",
    Cause.TONE: "a tone interferes: move the signal away from it, or remove its source",
    Cause.NOISE: "the samples contradict noise_std: correct it or pass None, and check that "
    "there are enough taps",
    Cause.PRIOR: "the channel is far larger than the prior allows: widen prior, or pass 'auto'",
    Cause.SATURATED: "the samples leave the size of the channel open: lower the gain, add "
    "dither or bits, or give noise_std",
    Cause.UNCONVERGED: "the iteration did not converge: check noise_std, the quantizer "
    "and the frame timing",
}


@cache
def explain(causes: int) -> tuple[str, ...]:
    """A sentence for each cause, with its remedy; the likeliest comes first."""
    return tuple(words for cause, words in _WORDS.items() if causes & cause)
