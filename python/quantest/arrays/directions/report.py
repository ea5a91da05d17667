"""A subspace fit in the user's terms: the sources, and the spectrum."""

import math

import numpy as np

from ...core.rails import power
from ..antenna_array import unit_vectors
from ..fit import LOBE_ODDS
from ..geometry import Geometry, angle_slopes_deg, angles_deg
from .result import Source
from .subspace_fit import WaveFit

SPECTRUM_POINTS = 1024  # GNU Radio's buffers want a power of two
_COHERENT_SHARE = 0.9  # of an echo's power that it has in common with its source
_LEAST_RIVAL = 0.6  # the power of a side lobe that a detected wave could be taken for
_SPECTRUM_FLOOR = 1e-6
_DB = 10 / math.log(10)


def report_sources(fit: WaveFit) -> tuple[Source, ...]:
    """Strongest first."""
    geometry, powers = fit.model.geometry, power(fit.mixing).sum(axis=1)
    order = np.argsort(-powers).tolist()
    signals = fit.mixing[order] / np.sqrt(powers[order, None])
    is_coherent = np.tril(power(signals @ signals.conj().T) > _COHERENT_SHARE, -1)
    cosine_errors = fit.split(fit.errors)[0]
    snr_db, snr_std_db = _snr_db(fit)
    sources = []
    for wave, parents in zip(order, is_coherent, strict=True):
        cosines, errors = fit.cosines[wave], cosine_errors[:, wave]
        vector = geometry.unit_vector(cosines.tolist())
        slope = angle_slopes_deg(vector) @ geometry.slope(cosines, float(np.linalg.norm(errors)))
        deviations = np.minimum(np.linalg.norm(errors @ slope.T, axis=0), 180)
        azimuth_std, elevation_std = np.where(geometry.observable_angles, deviations, math.nan)
        lobe = _rival_lobe(fit, wave)
        others = [] if lobe is None else [geometry.unit_vector(lobe.tolist())]
        others += geometry.mirror_images(vector)
        sources.append(
            Source(
                *angles_deg(vector),
                snr_db=float(snr_db[wave]),
                azimuth_std_deg=float(azimuth_std),
                elevation_std_deg=float(elevation_std),
                snr_std_db=float(snr_std_db[wave]),
                echo_of=int(parents.argmax()) if parents.any() else None,
                ambiguous=lobe is not None,
                alternatives=tuple(map(angles_deg, others)),
            )
        )
    return tuple(sources)


def spectrum_angles_deg(geometry: Geometry) -> np.ndarray:
    """The full circle, or the half of it that a line reports."""
    turns = np.arange(SPECTRUM_POINTS) / SPECTRUM_POINTS - 0.5
    if geometry.axes > 1:
        return 360 * turns
    broadside = angles_deg(geometry.unit_vector([0.0]))[0]
    return 180 * turns + broadside * geometry.observable_angles[0]


def music_spectrum(fit: WaveFit, sources: tuple[Source, ...], angles: np.ndarray) -> np.ndarray:
    """-10 log10 of the share of a steering vector's power outside the signal subspace.

    Each azimuth has the highest value over the sources' elevations. Coherent waves span less than
    one dimension each, so the subspace then has their fitted steering vectors and the residual.
    """
    model, floor = fit.model, _SPECTRUM_FLOOR
    geometry, span = model.geometry, model.loadings
    if len(fit.cosines) > model.factors.rank:
        span, floor = fit.steering, floor + fit.cost / power(model.weights * model.loadings).sum()
    if geometry.axes == 1 and not geometry.observable_angles[0]:
        vectors = unit_vectors(0, angles[None])
    else:
        vectors = unit_vectors(angles, [[e] for e in {round(s.elevation_deg) for s in sources}])
    basis = np.linalg.qr(span)[0] * model.gains.conj()[:, None] / np.linalg.norm(model.gains)
    match = power(geometry.beams(geometry.cosines(vectors)) @ basis).sum(axis=-1).max(axis=0)
    return -10 * np.log10(np.maximum(1 - match, 0) + floor)


def _snr_db(fit: WaveFit) -> tuple[np.ndarray, np.ndarray]:
    """Each wave's, and its deviation. Noise that the ADC hides counts as its own deviation."""
    model, changes = fit.model, fit.split(fit.errors)[1]
    powers = power(fit.mixing).sum(axis=1)
    power_errors = 2 * (fit.mixing.conj() * changes).real.sum(axis=2) / powers
    if model.normalized:  # the noise is what the waves leave of a unit power
        overlaps = fit.steering.conj().T @ fit.steering @ fit.mixing / len(fit.steering)
        noise = 1 - np.vdot(overlaps, fit.mixing).real
        noise_errors = -2 * (overlaps.conj() * changes).real.sum(axis=(1, 2))
    else:
        scales = model.covariance.scales
        shares = None if scales is None else scales**2
        noise, noise_errors = np.average(model.factors.noise, 0, shares), np.zeros(len(changes))
        noise_errors[: len(model.errors)] = np.average(model.factors.noise_errors, 1, shares)
    noise = max(noise, float(np.linalg.norm(noise_errors)), 1e-12)
    deviations = np.linalg.norm(power_errors - noise_errors[:, None] / noise, axis=0)
    # Behind a coarse ADC a tone reads about so much higher than a Gaussian signal. Which one it is
    # does not show, so that counts as two deviations.
    by_waveform = math.log1p(model.covariance.distortion.mean() * powers.sum() / noise)
    return _DB * np.log(powers / noise), _DB * np.hypot(deviations, by_waveform / 2)


def _rival_lobe(fit: WaveFit, wave: int) -> np.ndarray | None:
    """The cosines of another lobe, if the wave's own is not LOBE_ODDS times as likely."""
    model, own = fit.model, fit.cosines[wave]
    geometry = model.geometry
    wave_form = fit.steering[:, wave] / np.linalg.norm(model.gains)
    _, start, sidelobe = geometry.scan(wave_form[None], model.gains, avoid=own)
    if sidelobe < _LEAST_RIVAL:
        return None
    rival = model.moved(fit, wave, start)
    lobe = rival.cosines[wave]
    if geometry.share_a_lobe(lobe, own) or rival.has_impossible_direction:
        return None
    variance = max(fit.cost, fit.noise_cost) / max(fit.freedom, 1)  # of each value
    return lobe if rival.cost - fit.cost < 2 * math.log(LOBE_ODDS) * variance + 1e-12 else None
