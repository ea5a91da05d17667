"""Checking a frame grid or a start tag against the pilots."""

import numpy as np

from ..core.statistics import chi_square_threshold

_FALSE_ALARM = 1e-6  # of a search over one frame's length, that noise passes for pilots
_NEARLY_BEST = 0.8  # a start with this share of the best match is its rival


class PilotMatcher:
    def __init__(self, pilots: np.ndarray, taps: int, max_frequency_offset: float = 0.0) -> None:
        """`pilots` include their delayed copies, so starts within `taps` match about as well."""
        _, strengths, directions = np.linalg.svd(pilots, full_matrices=False)
        self._basis = directions[strengths > 1e-6 * strengths[0]]
        self._taps = taps
        steps = round(2 * max_frequency_offset * pilots.shape[1])  # of half a cycle over the pilots
        self._frequencies = np.arange(-steps, steps + 1) / (2 * pilots.shape[1])

    def find_start(self, period: np.ndarray, likely: int, grid_confirmed: bool) -> int | None:
        """The index at which a frame starts, in one frame's length of back-to-back frames.

        If the radio's clock has confirmed the grid, `likely` wins unless the samples contradict it.
        Otherwise the samples must single out a start, or the answer is None.
        """
        length = period.shape[1]
        spectra = np.fft.fft(_normalised(period))
        matches, total = np.full(period.shape, -np.inf), np.full(length, -np.inf)
        for frequency in self._frequencies:
            shifted = self._basis * np.exp(2j * np.pi * frequency * np.arange(self._basis.shape[1]))
            match = np.full(period.shape, -float(len(shifted)))  # less what noise alone would give
            for row in shifted:
                match += np.abs(np.fft.ifft(spectra * np.fft.fft(row, length).conj())) ** 2
            matches, total = np.maximum(matches, match), np.maximum(total, match.sum(0))
        start = self._choose(total, len(period), likely, grid_confirmed)
        if start is None:
            return None
        # Inputs from separate sources can lose different amounts, and then no start suits all.
        peaks = matches.max(1)
        elsewhere = (peaks > self._threshold(1, length)) & (matches[:, start] < peaks / 4)
        return None if elsewhere.any() else start

    def _choose(
        self, match: np.ndarray, antennas: int, likely: int, grid_confirmed: bool
    ) -> int | None:
        length, best = match.size, int(match.argmax())
        (candidates,) = np.nonzero(match >= _NEARLY_BEST * match[best])
        distances = np.abs((candidates - best + length // 2) % length - length // 2)
        unique = match[best] > 0 and (distances <= self._taps).all()
        if likely in candidates and (grid_confirmed or unique):
            return likely if grid_confirmed or self._taps > 1 else best
        if match[best] > self._threshold(antennas, length):
            return best if unique else None
        return likely if grid_confirmed else None

    def _threshold(self, antennas: int, starts: int) -> float:
        """For the best match of so many. Real noise is the worst case: a degree for each term."""
        degrees, trials = antennas * len(self._basis), starts * self._frequencies.size
        return chi_square_threshold(_FALSE_ALARM / trials, degrees) - degrees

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
