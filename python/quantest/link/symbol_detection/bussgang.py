"""The ADC as a linear receiver sees it."""

from dataclasses import replace

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ...core.likelihood import cell_moments
from ...core.quantizer import Quantizer, cell_edges
from .constellation import Constellation
from .link_model import LinkModel, by_rail, kernel_cells

_LEAST_EFFICIENCY = 1e-6


def linearise(
    observed: ObservedCells, link: LinkModel, constellation: Constellation
) -> tuple[ObservedCells, LinkModel]:
    """An unquantized link with the same second moments on each rail (Bussgang, 1952).

    Take a rail as Gaussian with variance v, and read each cell as its centroid. The centroid is
    then ``rho * input + distortion``, where rho is the centroids' variance over v, and the
    distortion is uncorrelated with the input. Divided by rho, that is the input in further noise of
    variance ``v (1 - rho) / rho``. As is usual, different rails' distortions count as independent.
    """
    if observed.quantizer is None:
        return observed, link
    frames, num_rx, length = observed.check().samples.shape
    power = np.full((frames, link.channel_variance.shape[-1], 1), constellation.rms**2)
    variance = link.predict(np.zeros_like(power), power)[1] + link.interference_variance[..., None]
    std, offset = np.sqrt(variance), link.offset[..., None]
    groups = observed.antennas() if observed.is_mixed else [observed]
    each = map(_centroids, groups, *(np.split(x, len(groups), axis=1) for x in (offset, std)))
    centroids, efficiency = (np.concatenate(part, axis=1) for part in zip(*each, strict=True))
    efficiency = efficiency.clip(_LEAST_EFFICIENCY, 1)
    values = offset + std * centroids / efficiency
    parts = values.reshape(frames, num_rx, observed.rails, length).swapaxes(2, 3)
    samples = np.ascontiguousarray(parts).view(complex if observed.rails == 2 else float)[..., 0]
    distortion = (variance * (1 - efficiency) / efficiency)[..., 0]
    return ObservedCells(samples, None), replace(
        link, noise_variance=link.noise_variance + distortion
    )


def _centroids(
    observed: ObservedCells, mean: np.ndarray, std: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's centroid and each rail's rho, in deviations, for antennas with one ADC."""

    def of_each_sample() -> tuple[np.ndarray, np.ndarray]:
        moments = (np.repeat(x, observed.length, -1) for x in (mean, std))
        return _kernels.rail_residuals(kernel_cells(observed), *moments)

    if not isinstance(observed.quantizer, Quantizer) or observed.dither is not None:
        centroids, information = of_each_sample()
        return centroids, information.mean(-1, keepdims=True)
    gains = 1.0 if observed.gains is None else observed.gains.mean(-1).repeat(observed.rails, 1)
    edges = (cell_edges(observed.quantizer) / np.expand_dims(gains, -1) - mean) / std
    log_prob, centroids, _ = cell_moments(edges[..., :-1], edges[..., 1:])
    efficiency = (np.exp(log_prob) * centroids**2).sum(-1, keepdims=True)
    if observed.gains is not None:
        return of_each_sample()[0], efficiency
    return np.take_along_axis(centroids, by_rail(observed, observed.indices), axis=-1), efficiency
