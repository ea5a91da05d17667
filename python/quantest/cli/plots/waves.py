"""The pictures of ``quantest paths`` and ``quantest directions``. Bars are two deviations."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ...arrays.directions.result import DirectionEstimate
from ...captures import Capture
from ..reports.waves import ANGLES, Column, Result
from .figure import show_or_save

_DOUBTFUL = "0.7"
_AZIMUTH = ANGLES[0]._replace(heading="Azimuth (deg)")
_ELEVATION = ANGLES[1]._replace(heading="Elevation (deg)")
_DELAY = Column("Delay (samples)", "delay_samples", "delay_std_samples")


def plot_directions(capture: Capture, results: Sequence[Result], image: str) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    start, estimate = shown = max(results, key=lambda result: len(result.waves) > 0)
    assert isinstance(estimate, DirectionEstimate)
    angle = _ELEVATION if shown.waves and np.isnan(_AZIMUTH.of(shown.waves[0])[1]) else _AZIMUTH
    left.plot(estimate.spectrum_deg, estimate.spectrum)
    for source in shown.waves:
        left.axvline(angle.of(source)[0], color="C1" if estimate.trusted else _DOUBTFUL, ls="--")
    left.set(title=f"MUSIC spectrum at sample {start:,}", xlabel=angle.heading, ylabel="dB")
    _scatter(right, results, None, angle)
    show_or_save(figure, capture, image, "directions")


def plot_paths(capture: Capture, results: Sequence[Result], image: str) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    _scatter(left, results, _DELAY, Column("Magnitude of the gain", "gain", "magnitude_std"))
    left.set_ylim(bottom=0)
    paths = [path for result in results for path in result.waves]
    angles = [angle for angle in (_AZIMUTH, _ELEVATION) if paths and angle.of(paths[0])[1] > 0]
    _scatter(right, results, *((_DELAY, angles[0]) if angles else (None, _DELAY)))
    show_or_save(figure, capture, image, "paths")


def _scatter(axes: Axes, results: Sequence[Result], x: Column | None, y: Column) -> None:
    """Each wave, in grey if it is not trusted. Without `x`, over the windows."""
    for trusted, colour in (False, _DOUBTFUL), (True, "C0"):
        points = [
            (*(x.of(wave) if x else (result.start, 0)), *y.of(wave))
            for result in results
            if result.estimate.trusted == trusted
            for wave in result.waves
        ]
        across, across_std, up, up_std = np.reshape(points, (-1, 4)).T
        axes.errorbar(across, up, 2 * up_std, 2 * across_std, "o", color=colour, ms=4)
    axes.set(xlabel=x.heading if x else "Window's first sample", ylabel=y.heading)
    axes.ticklabel_format(useOffset=False)
    axes.grid()
