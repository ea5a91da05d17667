"""The picture of ``quantest fix LOG.json --plot``."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ..reports.plotted_fix import PlottedFix
from .figure import show_or_save

_UNITS_S = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def plot_log(path: Path, fixes: Sequence[PlottedFix], image: str) -> None:
    figure = plt.figure(figsize=(11, 5.5), layout="constrained")
    grid = figure.add_gridspec(4, 2, width_ratios=[1.2, 1])
    start = min(fix.utc for fix in fixes)
    time_s = np.array([(fix.utc - start).total_seconds() for fix in fixes])
    unit = next((name for name, s in _UNITS_S.items() if time_s.max() > 3 * s), "seconds")
    time = time_s / _UNITS_S[unit]

    north = np.array([fix.latitude_deg for fix in fixes])
    east = np.unwrap([fix.longitude_deg for fix in fixes], period=360)
    track = figure.add_subplot(grid[:, 0])
    track.plot(east, north, color="0.8", linewidth=0.8, zorder=1)
    figure.colorbar(track.scatter(east, north, 12, time), label=unit, shrink=0.7)
    track.set(title="Trusted fixes", xlabel="longitude (degrees)", ylabel="latitude (degrees)")
    track.set_aspect(1 / max(math.cos(math.radians(north.mean())), 0.01), "datalim")
    track.ticklabel_format(useOffset=False)
    track.locator_params(nbins=5)

    series = {
        "satellites": [fix.satellites for fix in fixes],
        "deviation (m)": [fix.horizontal_std_m for fix in fixes],
        "oscillator (ppm)": [fix.clock_drift_ppm for fix in fixes],
        "clock (s)": [fix.clock_error_s for fix in fixes],
    }
    for row, (name, values) in enumerate(series.items()):
        panel = figure.add_subplot(grid[row, 1], ylabel=name)
        panel.plot(time, values, ".", markersize=3)
        panel.locator_params("y", integer=name == "satellites")
    panel.set(xlabel=f"{unit} since {start:%F %T} UTC")
    show_or_save(figure, path, image, "fix")
