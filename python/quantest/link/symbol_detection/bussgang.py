"""The ADC as a linear receiver sees it."""

from dataclasses import replace

import numpy as np

from ...core.cells import ObservedCells
from ...core.likelihood import cell_moments
from ...core.quantizer import Quantizer, cell_edges
from .constellation import Constellation
from .link_model import LinkModel, by_rail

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
    if not isinstance(observed.quantizer, Quantizer):
        return observed, link
    frames, num_rx, length = observed.check().samples.shape
    power = np.full((frames, link.channel_variance.shape[-1], 1), constellation.rms**2)
    _, variance = replace(link, phase=None).predict(np.zeros_like(power), power)
    std, offset = np.sqrt(variance), link.offset[..., None]

    def in_deviations(edges: np.ndarray) -> np.ndarray:
        return (edges - offset) / std

    gains = np.ones((frames, num_rx)) if observed.gains is None else observed.gains.mean(-1)
    edges = in_deviations(
        cell_edges(observed.quantizer) / np.repeat(gains, observed.rails, axis=1)[..., None]
    )
    log_prob, centroids, _ = cell_moments(edges[..., :-1], edges[..., 1:])
    efficiency = (np.exp(log_prob) * centroids**2).sum(-1, keepdims=True).clip(_LEAST_EFFICIENCY, 1)
    if observed.gains is None:
        cells = by_rail(observed, observed.indices)
        values = np.take_along_axis(offset + std * centroids / efficiency, cells, axis=-1)
    else:
        _, centroids, _ = cell_moments(
            *(in_deviations(by_rail(observed, e)) for e in observed.bounds())
        )
        values = offset + std * centroids / efficiency
    parts = values.reshape(frames, num_rx, observed.rails, length).swapaxes(2, 3)
    samples = np.ascontiguousarray(parts).view(complex if observed.rails == 2 else float)[..., 0]
    distortion = (variance * (1 - efficiency) / efficiency)[..., 0]
    return ObservedCells(samples, None), replace(
        link, noise_variance=link.noise_variance + distortion
    )
