"""The picture of ``quantest fix --plot``."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ...captures import Capture
from ...gnss.navigation.orbits.geodesy import local_axes, to_geodetic
from ...gnss.navigation.solution.fix import Fix
from .figure import show_or_save

_NAMES = ("east", "north", "up")


def plot_fixes(capture: Capture, fixes: Sequence[Fix], image: str) -> None:
    figure = plt.figure(figsize=(13, 4.8), layout="constrained")
    grid = figure.add_gridspec(3, 3, width_ratios=[1, 1.2, 1])
    panels = {name: figure.add_subplot(grid[row, 1]) for row, name in enumerate(_NAMES)}
    panels["map"] = figure.add_subplot(grid[:, 0])
    good = [fix for fix in fixes if fix.trusted] or fixes
    middle_m = np.mean([fix.ecef_m for fix in good], axis=0)
    axes = local_axes(middle_m)
    enu_m = np.array([axes @ (fix.ecef_m - middle_m) for fix in fixes])
    std_m = np.array([fix.enu_std_m for fix in fixes])
    time_s = np.array([fix.sample / capture.sample_rate for fix in fixes])
    is_trusted = np.array([fix.trusted for fix in fixes])
    for chosen, colour, label in (is_trusted, "C0", "trusted"), (~is_trusted, "0.6", "not trusted"):
        if chosen.any():
            panels["map"].plot(*enu_m[chosen, :2].T, ".", color=colour, label=label)
        for k, name in enumerate(_NAMES):
            points = time_s[chosen], enu_m[chosen, k], std_m[chosen, k]
            panels[name].errorbar(*points, fmt=".", color=colour, elinewidth=0.5)
            panels[name].set(ylabel=f"{name} (m)")
    panels["east"].set(title="From the mean, with one deviation")
    panels["up"].set(xlabel="time in the capture (s)")
    _draw_map(panels["map"], good[-1], middle_m)
    _draw_sky(figure.add_subplot(grid[:, 2], projection="polar"), good[-1])
    show_or_save(figure, capture, image, "fix")


def _draw_map(panel: Any, last: Fix, middle_m: np.ndarray) -> None:
    level, turn = local_axes(middle_m)[:2], np.linspace(0, 2 * np.pi, 100)
    variances, directions = np.linalg.eigh(level @ last.covariance_m2 @ level.T)
    ellipse_m = directions * np.sqrt(abs(variances)) @ [np.cos(turn), np.sin(turn)]
    ellipse_m += (level @ (last.ecef_m - middle_m))[:, None]
    panel.plot(*ellipse_m, "C1", label="the last fix's deviation")
    title = "Around {:.6f}, {:.6f}, {:.1f} m".format(*to_geodetic(middle_m))
    panel.set(title=title, xlabel="east (m)", ylabel="north (m)")
    panel.axis("equal")
    panel.legend(fontsize="small")


def _draw_sky(panel: Any, fix: Fix) -> None:
    panel.set_theta_zero_location("N")
    panel.set_theta_direction(-1)
    panel.set_xticks(np.radians([0, 90, 180, 270]), "NESW")
    panel.set_yticks([30, 60], [])
    panel.set(title="PRNs of the last fix, with residuals (m)", ylim=(0, 90))
    points = np.radians(fix.azimuth_deg), 90 - np.maximum(fix.elevation_deg, 0)
    panel.plot(*points, "o", clip_on=False)
    for prn, residual_m, *point in zip(fix.prns, fix.residuals_m, *points, strict=True):
        panel.annotate(
            f"{prn}: {residual_m:+.1f}", point, (0, 6), textcoords="offset points", ha="center"
        )
