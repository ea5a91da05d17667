"""Where the pilots are, judged by how much of the signal they can explain."""

import numpy as np

_NEARLY_BEST = 0.8


class PilotMatcher:
    def __init__(self, pilots: np.ndarray, taps: int) -> None:
        """`pilots` include their delayed copies, so starts within `taps` match about as well."""
        _, strengths, directions = np.linalg.svd(pilots, full_matrices=False)
        self._basis = directions[strengths > 1e-6 * strengths[0]]
        self._taps = taps

    def find_start(self, period: np.ndarray, likely: int, vouched: bool) -> int | None:
        """The index at which a frame starts, in one frame's length of back-to-back frames.

        `likely` wins unless the samples contradict it, if the radio's clock has `vouched` for it.
        Otherwise the samples must single out a start, or the answer is None.
        """
        length = period.shape[1]
        matches = np.zeros(period.shape)
        spectra = np.fft.fft(_normalised(period))
        for row in self._basis:
            matches += np.abs(np.fft.ifft(spectra * np.fft.fft(row, length).conj())) ** 2
        matches -= len(self._basis)  # what noise alone would give
        start = self._choose(matches.sum(0), len(period), likely, vouched)
        if start is None:
            return None
        # Inputs from separate sources can lose different amounts, and then no start suits all.
        peaks = matches.max(1)
        elsewhere = (peaks > self._chance(1, length)) & (matches[:, start] < peaks / 4)
        return None if elsewhere.any() else start

    def _choose(self, match: np.ndarray, antennas: int, likely: int, vouched: bool) -> int | None:
        length, best = match.size, int(match.argmax())
        (candidates,) = np.nonzero(match >= _NEARLY_BEST * match[best])
        distances = np.abs((candidates - best + length // 2) % length - length // 2)
        unique = match[best] > 0 and (distances <= self._taps).all()
        if likely in candidates and (vouched or unique):
            return likely if vouched or self._taps > 1 else best
        if match[best] > self._chance(antennas, length):
            return best if unique else None
        return likely if vouched else None

    def _chance(self, antennas: int, starts: int) -> float:
        """A match that noise hardly ever reaches at any of so many starts."""
        rarity = np.log(starts) + 8
        return 2 * np.sqrt(antennas * len(self._basis) * rarity) + 2 * rarity

    def prefers_later(self, overlap: np.ndarray) -> bool | None:
        """Whether samples that two frames both claim are the head of the later one's pilots.

        None if they are too few to tell.
        """
        count = overlap.shape[1]
        if count <= max(2, len(self._basis)):
            return None
        samples = _normalised(overlap)
        head, tail = (
            np.linalg.norm(samples @ part.conj().T)
            for part in (self._basis[:, :count], self._basis[:, -count:])
        )
        return bool(head > 1.001 * tail)


def _normalised(samples: np.ndarray) -> np.ndarray:
    """Unit power on each antenna, with bad values silenced."""
    clean = np.where(np.isfinite(samples), samples, 0).astype(np.complex128)
    return clean / np.maximum(np.sqrt((np.abs(clean) ** 2).mean(1, keepdims=True)), 1e-300)
