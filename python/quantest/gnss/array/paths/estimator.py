"""The direct signal and its reflections, from the quantized samples of an antenna array."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....core import checks
from ...acquisition.result import Acquisition
from ...signal import gps_checks
from ...signal.definition import L1CA
from ..antenna_array import Array, check_array
from ..front_end import FrontEnd, Quantizers, antenna_rows
from ..geometry import Geometry
from .model import PathModel
from .results import Path, PathEstimate, flag_estimate, report_paths
from .search import MAX_PATHS, find_paths, threshold

__all__ = ["Path", "PathEstimate", "estimate_paths"]

_WEAK_FALSE_ALARM = 1e-2
_MAX_SAMPLE_SNR = 3.0  # the SNR of one sample


def estimate_paths(
    samples: ArrayLike,
    sample_rate: float,
    array: Array,
    acquisition: Acquisition,
    paths: int | None = 2,
    quantizer: Quantizers = None,
    noise_std: float | None = None,
    if_hz: float = 0,
    bandwidth_hz: float | None = None,
    *,
    common_doppler: bool = False,
) -> PathEstimate:
    """Maximum likelihood of the gain, delay, Doppler shift and direction of a satellite's paths.

    The samples, (antenna, time) and from 1 ms to 1 s long, are taken to be

        Q(bit(t) sum of gain steering code(t - delay) exp(2j pi (IF + doppler) t) + noise)

    or the same of the real part. Q is `quantizer`, a list with one for each antenna, or None for
    samples that are not quantized. The data bits are estimated too.

    `acquisition` may be half a chip and 200 Hz off. `paths` is 1 to 4, or None to add paths for as
    long as each passes a likelihood-ratio test that noise passes once in 1,000 times. Without
    `noise_std`, each antenna's noise and thresholds come from its levels, and gains are relative to
    the noise. `bandwidth_hz` is the receiver's one-sided bandwidth, the paper's B; by default it
    comes from the spectrum of the noise. `common_doppler` gives all paths one Doppler shift.

    >>> from gnuradio.quantest import Quantizer, gnss
    >>> array, q = gnss.Array.ula(8), Quantizer.uniform(1, 2)
    >>> echo = gnss.Reflection(0.3, 0.5, azimuth_deg=60)
    >>> satellite = gnss.Satellite(1, 500, 100, 48, azimuth_deg=-30, reflections=[echo])
    >>> sky = gnss.simulate([satellite], 2.046e6, 0.04, array=array, bandwidth_hz=1.023e6)
    >>> [found] = gnss.acquire(q(sky.samples), 2.046e6, prns=[1])
    >>> r = estimate_paths(q(sky.samples), 2.046e6, array, found, paths=None, quantizer=q)
    >>> r.trusted, [(round(p.delay_chips, 1), round(p.azimuth_deg)) for p in r.paths]
    (True, [(100.0, -30), (100.3, 60)])
    """
    rows = antenna_rows(samples, len(check_array(array)))
    count = None if paths is None else checks.integer("paths", paths, 1, MAX_PATHS)
    prn, delay_chips, doppler_hz = initial_estimate(acquisition)
    front_end = FrontEnd(
        len(array), sample_rate, if_hz, np.iscomplexobj(rows), quantizer, noise_std
    )
    front_end.check_span(rows.shape[1])
    model = PathModel(front_end, Geometry(array), prn, bandwidth_hz, common_doppler)
    model.geometry.check_size()

    data = front_end.digitize(rows)
    levels = front_end.measure(data)
    model.set_antennas(levels.usable(array.gains), levels.information)
    model.attach(front_end.load(data, levels), rows.shape[1])
    fit = find_paths(model, delay_chips, doppler_hz, count)
    estimate = flag_estimate(
        model, fit, threshold(model, _WEAK_FALSE_ALARM), report_paths(model, fit)
    )
    if (
        estimate.trusted
        and noise_std is None
        and np.mean(np.abs(fit.amplitudes[0]) ** 2) / 2 > _MAX_SAMPLE_SNR
    ):
        message = "the signal hides the noise level, which biases the paths: give noise_std"
        warnings.warn(message, stacklevel=2)
    return estimate


def initial_estimate(acquisition: Any) -> tuple[int, float, float]:
    """The PRN, delay and Doppler shift of an acquisition."""
    if not all(hasattr(acquisition, name) for name in ("prn", "delay_chips", "doppler_hz")):
        raise ValueError(
            f"expected one Acquisition, such as gnss.acquire(...)[0], not {acquisition!r:.200}"
        )
    limit = gps_checks.MAX_DOPPLER_HZ
    return (
        gps_checks.prn(acquisition.prn),
        checks.finite("delay_chips", acquisition.delay_chips) % L1CA.code_length,
        gps_checks.within("doppler_hz", acquisition.doppler_hz, -limit, limit),
    )
