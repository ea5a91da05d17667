"""The picture of ``quantest channel``."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..reports.channel import History
from .figure import show_or_save

_MOST_LINKS = 8
_DOUBTFUL = "0.7"


def plot(history: History, image: str) -> None:
    panels = 3 if history.radio.max_frequency_offset else 2
    figure, axes = plt.subplots(1, panels, figsize=(4.4 * panels, 4), layout="constrained")
    _draw_taps(axes[0], history)
    gains = (np.abs(history.column("channel")) ** 2).sum(2).mean(1)
    with np.errstate(divide="ignore"):
        _draw_by_frame(axes[1], history, 10 * np.log10(gains), np.zeros_like(gains))
    axes[1].set(title="Channel power at an antenna", ylabel="dB")
    if panels == 3:
        scale, unit = history.frequency_unit
        offsets = [scale * history.column(f"frequency_offset{end}") for end in ("", "_std")]
        _draw_by_frame(axes[2], history, *offsets)
        axes[2].set(title="Frequency offset", ylabel=unit)
    show_or_save(figure, history.capture, image, "channel")


def _draw_taps(axes: Axes, history: History) -> None:
    start, estimate, _ = history.shown
    channel, std = (v.reshape(-1, history.taps) for v in (estimate.channel, estimate.std))
    num_tx, shown = len(channel) // estimate.channel.shape[1], min(len(channel), _MOST_LINKS)
    for link in range(shown):
        taps = np.arange(history.taps) + 0.5 * (link - (shown - 1) / 2) / shown
        label = f"rx {link // num_tx}, tx {link % num_tx}"
        axes.errorbar(taps, np.abs(channel[link]), 2 * std[link], fmt="o", ms=4, label=label)
    flag = " (not trusted)" if history.shown.reasons else ""
    axes.set(title=f"Frame at sample {start:,}{flag}", xlabel="Tap", ylabel="Magnitude")
    axes.set_ylim(bottom=0)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.legend(fontsize="small")


def _draw_by_frame(axes: Axes, history: History, values: np.ndarray, std: np.ndarray) -> None:
    starts, trusted = np.array([kept.start for kept in history.kept]), history.column("trusted")
    for chosen, colour, label in (~trusted, _DOUBTFUL, "not trusted"), (trusted, "C0", "trusted"):
        if (chosen := chosen & np.isfinite(values) & np.isfinite(std)).any():
            bars = 2 * std[chosen]
            axes.errorbar(starts[chosen], values[chosen], bars, fmt=".", color=colour, label=label)
    axes.set(xlabel="Sample")
    if axes.containers:
        axes.legend(fontsize="small")
