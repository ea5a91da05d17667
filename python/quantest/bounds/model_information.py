"""The Fisher information of a user's model about its real parameters and the log of the noise."""

import numpy as np

from ..core.information import batches, distinct_columns
from ..core.models.mixture import Mixture
from ..core.models.signal_model import Model
from ..core.quantizer import Quantizer, cell_edges

_MAX_OUTCOMES = 4096  # of one sample on all rails; beyond, as many are drawn instead
_MAX_WORK = 1 << 31
_NARROW = 1e-7  # in noise deviations: a cell that stands for an unquantized value


def model_information(
    model: Model, vector: np.ndarray, quantizer: Quantizer | None, rail_std: float, low_snr: bool
) -> np.ndarray:
    """The covariance of the score, over all the outcomes of each distinct sample."""
    signal = model.signal(vector)
    # Row 0 is the signal and the others are its slopes: (1 + parameter, candidate, rail, sample).
    terms = np.concatenate([[signal], model.slopes(vector, signal)]) / rail_std
    log_prior = model.log_prior
    if low_snr:
        terms[0] = 0
    if len(signal) == 1:  # known data leaves each rail a sample of its own
        terms, log_prior = terms.reshape(len(terms), 1, 1, -1), np.zeros((1, signal.size))
    first, index = distinct_columns(np.vstack([terms.reshape(-1, terms.shape[-1]), log_prior]))
    terms, log_prior, repeats = terms[..., first], log_prior[:, first], np.bincount(index)

    edges = None if quantizer is None else cell_edges(quantizer) / rail_std
    outcomes = _Outcomes(edges, *terms.shape[1:3])
    if outcomes.count * terms.size > _MAX_WORK:
        raise ValueError(
            f"{len(first):,} distinct samples with {outcomes.count:,} outcomes each are too many "
            "for this model: take a shorter stretch and scale its information up"
        )
    information = np.zeros((len(terms),) * 2)
    for sample in batches(len(first), outcomes.count * terms[..., 0].size):
        centres, chances = terms[0, ..., sample], log_prior[:, sample]
        for part in batches(outcomes.count, terms[..., sample].size):
            lower, upper = outcomes.cells(part, centres, chances)
            mixture = Mixture(
                lower - centres, upper - centres, terms[1:, None, ..., sample], chances
            )
            weights = outcomes.weights(part, mixture) * repeats[sample]
            information += mixture.score_covariance(weights).sum(0)
    return information


class _Outcomes:
    """Every combination of cells if they are few; otherwise values of the symbol and the noise."""

    def __init__(self, edges: np.ndarray | None, candidates: int, rails: int) -> None:
        self._edges = edges
        self._listed: np.ndarray | None = None
        if edges is not None and (rails == 1 or (edges.size - 1) ** rails <= _MAX_OUTCOMES):
            self._listed = np.indices([edges.size - 1] * rails).reshape(rails, -1).T
            self.count = len(self._listed)
            return
        if candidates == 1:  # the scores are polynomials in the noise, so this rule is exact
            self._noise, self._pick = np.sqrt(3) * np.array([[0], [-1], [1]]), np.zeros(3)
            self._weights = np.array([4, 1, 1]) / 6
        else:
            self._noise = normal_draws(_MAX_OUTCOMES, rails + 1)
            self._weights = np.full(_MAX_OUTCOMES, 1 / _MAX_OUTCOMES)
            self._pick = (self._noise[:, -1].argsort().argsort() + 0.5) / _MAX_OUTCOMES
            self._noise = self._noise[:, :-1]
        self.count = len(self._noise)

    def cells(
        self, part: slice, centres: np.ndarray, log_prior: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper edges, (outcome, 1, rail, sample)."""
        if self._listed is not None:
            cells = self._listed[part, None, :, None]
        else:
            below = np.exp(log_prior).cumsum(0)[:-1]
            sent = (self._pick[part, None, None] > below).sum(1)
            values = np.take_along_axis(centres, sent[:, None], 0) + self._noise[part, :, None]
            if self._edges is None:
                return values[:, None] - _NARROW, values[:, None] + _NARROW
            cells = np.searchsorted(self._edges, values[:, None], "right") - 1
        assert self._edges is not None
        return self._edges[cells], self._edges[cells + 1]

    def weights(self, part: slice, mixture: Mixture) -> np.ndarray:
        return self._weights[part, None] if self._listed is None else np.exp(mixture.log_prob)


def normal_draws(count: int, dimensions: int) -> np.ndarray:
    """Evenly spread standard normal vectors, the same on every call; `count` is a power of two."""
    from scipy.special import ndtri  # slow to import
    from scipy.stats.qmc import Sobol

    return ndtri(Sobol(dimensions, seed=0).random(count) + 2.0**-31)
