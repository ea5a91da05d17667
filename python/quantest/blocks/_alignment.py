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
        match = np.zeros(length)
        spectra = np.fft.fft(_normalised(period))
        for row in self._basis:
            match += (np.abs(np.fft.ifft(spectra * np.fft.fft(row, length).conj())) ** 2).sum(0)
        terms = len(period) * len(self._basis)
        match -= terms  # what noise alone would give
        best = int(match.argmax())
        rarity = np.log(length) + 8
        significant = match[best] > 2 * np.sqrt(terms * rarity) + 2 * rarity
        (candidates,) = np.nonzero(match >= _NEARLY_BEST * match[best])
        distances = np.abs((candidates - best + length // 2) % length - length // 2)
        unique = match[best] > 0 and (distances < self._taps + 1).all()
        if likely in candidates and (vouched or unique):
            return likely if vouched or self._taps > 1 else best
        if significant:
            return best if unique else None
        return likely if vouched else None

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
