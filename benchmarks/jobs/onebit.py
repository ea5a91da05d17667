"""The 1-bit estimator on packed bits, against unpacking them for a dot product in NumPy."""

import numpy as np
from gnuradio import quantest as qt
from scipy.special import erfinv

from harness import Row, measure

TOTAL_BITS = 1 << 28
# The peer unpacks so many bits at a time: a plain large batch, or pieces that stay in the cache.
PLAIN_BITS, CACHED_BITS = 1 << 24, 1 << 18


def compare(length: int) -> Row:
    rng, pilots = np.random.default_rng(0), qt.make_pilots("bpsk", 1, length)
    some = np.packbits(0.5 * pilots + rng.normal(size=(256, 1, length)) > 0, axis=-1)
    packed = np.tile(some, (TOTAL_BITS // length // 256, 1, 1))
    weights = pilots[0].astype(np.float32)

    def ours() -> np.ndarray:
        return qt.estimate_onebit(packed, pilots, 1.0, packed=True).channel.ravel()

    def peer(bits: int = PLAIN_BITS) -> np.ndarray:
        parts = packed.reshape(-1, bits // length, length // 8)
        sums = [np.unpackbits(part, axis=1).astype(np.float32) @ weights for part in parts]
        return np.sqrt(2) * erfinv((2 * np.concatenate(sums) - weights.sum()) / length)

    np.testing.assert_allclose(ours(), peer(), rtol=1e-5)
    mine, plain, cached = measure(ours, peer, lambda: peer(CACHED_BITS))
    return Row(
        f"1-bit estimator on packed bits, {length:,} pilots",
        f"{TOTAL_BITS / mine.wall_s / 1e9:.1f} G samples/s",
        f"{TOTAL_BITS / plain.wall_s / 1e9:.1f} ({TOTAL_BITS / cached.wall_s / 1e9:.1f} in pieces)",
        plain.wall_s / mine.wall_s,
        20,
        mine.cpu_s,
    )


def run() -> list[Row]:
    return [compare(length) for length in (1024, 8192)]
