"""The plots of ``quantest array`` and ``quantest calibrate``."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...captures import Capture
from ...gnss.array.calibration.gains import Calibration
from ...gnss.array.paths.estimator import PathEstimate
from ...gnss.array.sky_map import error_ellipse, project
from .figure import show_or_save

_VISIBLE = 0.04  # the size of an ellipse that shows around its marker
_MARKERS = {"direct": "o", "reflection": "^", "not trusted": "x", "jammer": "*"}


def plot_sky(capture: Capture, estimates: list[PathEstimate], image: str) -> None:
    figure, axes = plt.subplots(figsize=(7, 7.4), layout="constrained")
    _draw_sky(axes)
    outlines = [error_ellipse(path) for each in estimates for path in each.paths]
    typical = max(float(np.median([np.abs(x - x.mean()).max() for x in outlines])), 1e-9)
    magnification = 10 ** max(round(np.log10(_VISIBLE / typical) - 0.3), 0)
    for index, estimate in enumerate(estimates):
        colour = f"C{index}"
        for number, path in enumerate(estimate.paths):
            point = project(path.azimuth_deg, path.elevation_deg)
            kind = "not trusted"
            if estimate.trusted and not path.ambiguous:
                kind, outline = (
                    "reflection" if number else "direct",
                    error_ellipse(path, magnification),
                )
                axes.fill(outline.real, outline.imag, color=colour, alpha=0.3)
            axes.plot(point.real, point.imag, _MARKERS[kind], color=colour, markersize=5)
            label = f"{estimate.prn}" + "'" * number
            axes.annotate(label, (point.real, point.imag), (6, 6), textcoords="offset points")
    for jammer in estimates[0].interference:
        if not np.isnan(jammer.azimuth_deg):
            point = project(jammer.azimuth_deg, jammer.elevation_deg)
            axes.plot(point.real, point.imag, _MARKERS["jammer"], color="r", markersize=13)
            label = f"{jammer.kind} {jammer.power_db:+.0f} dB"
            axes.annotate(
                label, (point.real, point.imag), (8, 8), textcoords="offset points", color="r"
            )
    keys = [Line2D([], [], color="k", marker=m, linestyle="", label=k) for k, m in _MARKERS.items()]
    scale = f", magnified {magnification} times" if magnification > 1 else ""
    axes.legend(handles=keys, loc="lower right", frameon=False)
    axes.set_title(f"95% error ellipses{scale}", fontsize="medium")
    show_or_save(figure, capture, image, "array")


def plot_calibration(capture: Capture, result: Calibration, image: str) -> None:
    figure, rows = plt.subplots(3, sharex=True, figsize=(9, 6), layout="constrained")
    colours = ["C3" if fault else "C0" for fault in result.faults]
    columns = {
        "gain (dB)": result.gain_db,
        "phase (deg)": result.phase_deg,
        "lag (chips)": result.lag_chips,
    }
    for axes, (label, values) in zip(rows, columns.items(), strict=True):
        axes.bar(range(len(values)), np.nan_to_num(values), color=colours)
        axes.set_ylabel(label)
        axes.grid(axis="y", alpha=0.3)
    rows[-1].set_xlabel("antenna")
    rows[-1].locator_params("x", integer=True, nbins=24)
    show_or_save(figure, capture, image, "calibrate")


def _draw_sky(axes: Axes) -> None:
    for elevation in (0, 30, 60):
        ring = project(np.arange(361), elevation)
        axes.plot(ring.real, ring.imag, color="0.8" if elevation else "0.3", linewidth=0.8)
        axes.text(0.01, -1 + elevation / 90 + 0.01, f"{elevation}\N{DEGREE SIGN}", color="0.5")
    for name, end in zip("NESW", project(np.arange(4) * 90, 0), strict=True):
        axes.plot([0, end.real], [0, end.imag], color="0.8", linewidth=0.8)
        axes.text(1.06 * end.real, 1.06 * end.imag, name, ha="center", va="center")
    axes.set(aspect="equal", xlim=(-1.12, 1.12), ylim=(-1.12, 1.12))
    axes.axis("off")
