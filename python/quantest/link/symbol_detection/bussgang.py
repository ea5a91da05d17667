"""The ADC as a linear receiver sees it."""

from dataclasses import replace

import numpy as np

from ...core.likelihood import cell_moments
from .constellation import Constellation
from .link_model import LinkModel, Observation

_LEAST_EFFICIENCY = 1e-6


def linearise(
    observed: Observation, link: LinkModel, constellation: Constellation
) -> tuple[Observation, LinkModel]:
    """An unquantized link with the same second moments on each rail (Bussgang, 1952).

    Take a rail as Gaussian with variance v, and read each cell as its centroid. The centroid is
    then ``rho * input + distortion``, where rho is the centroids' variance over v, and the
    distortion is uncorrelated with the input. Divided by rho, that is the input in further noise of
    variance ``v (1 - rho) / rho``. As is usual, different rails' distortions count as independent.
    """
    if observed.edges is None:
        return observed, link
    frames, num_rx, _, per_sample = observed.data.shape
    power = np.full((frames, link.channel_variance.shape[-1], 1), constellation.rms**2)
    _, variance = replace(link, phase=None).predict(np.zeros_like(power), power)
    std, offset = np.sqrt(variance), link.offset[..., None]

    def in_deviations(edges: np.ndarray) -> np.ndarray:
        return (edges - offset) / std

    gains = np.ones((frames, num_rx)) if observed.gains is None else observed.gains.mean(-1)
    edges = in_deviations(observed.edges / np.repeat(gains, per_sample, axis=1)[..., None])
    log_prob, centroids, _ = cell_moments(edges[..., :-1], edges[..., 1:])
    efficiency = (np.exp(log_prob) * centroids**2).sum(-1, keepdims=True).clip(_LEAST_EFFICIENCY, 1)
    if observed.gains is None:
        cells = observed.data.swapaxes(2, 3).reshape(*std.shape[:2], observed.data.shape[2])
        values = np.take_along_axis(offset + std * centroids / efficiency, cells, axis=-1)
    else:
        _, centroids, _ = cell_moments(*map(in_deviations, observed.bounds()))
        values = offset + std * centroids / efficiency
    values = values.reshape(frames, num_rx, per_sample, observed.data.shape[2]).swapaxes(2, 3)
    distortion = (variance * (1 - efficiency) / efficiency)[..., 0]
    return Observation(values, None), replace(link, noise_variance=link.noise_variance + distortion)
