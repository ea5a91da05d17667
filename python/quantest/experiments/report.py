"""Results as CSV, as aligned text and as charts."""

import csv
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.files import Output, PathLike, check_outputs, open_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers serve in grey print.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_MARKERS = "os^Dv<>P"
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?!(?:[\d.]+(?:e[-+]?\d+)?|inf)$))")


@dataclass(frozen=True)
class Curve:
    """Computed values, drawn as a line; or Monte Carlo values, drawn as markers with bars."""

    label: str
    x: np.ndarray
    y: np.ndarray  # (x,), or (x, 3) with the ends of a confidence interval
    colour: int | None = None  # None is black
    style: dict[str, Any] = field(default_factory=dict)
    trials: int = 0
    flagged: np.ndarray | None = None  # how many of the trials, at each x


class Panel(NamedTuple):
    curves: list[Curve]
    axes: dict[str, Any]  # for Axes.set


class Chart(NamedTuple):
    title: str
    panels: list[Panel]  # on one y scale
    flag: str = ""  # what a flagged trial is; a strip below each panel then counts them
    note: str = ""


def draw(chart: Chart) -> "Figure":
    from matplotlib.figure import Figure  # slow to import; unlike pyplot, it needs no display

    count = len(chart.panels)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    heights = ([3.6, 0.9] if chart.flag else [3.6]) * math.ceil(count / columns)
    figure = Figure((2.8 + 4.2 * columns, 0.8 + sum(heights)), layout="constrained")
    figure.suptitle(chart.title, fontsize="medium")
    if chart.note:
        figure.supxlabel(chart.note, fontsize="small", color="0.3")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for index, panel in enumerate(chart.panels):
        row, column = divmod(index, columns)
        row *= 2 if chart.flag else 1
        axes = figure.add_subplot(grid[row, column], sharey=figure.axes[0] if index else None)
        _draw_panel(axes, panel, legend=not index)
        if chart.flag:
            first = figure.axes[1] if index else None
            strip = figure.add_subplot(grid[row + 1, column], sharex=axes, sharey=first)
            _draw_strip(strip, panel, chart.flag)
    for axes in figure.axes:
        axes.label_outer()
        axes.grid(color="0.9", linewidth=0.7)
        axes.spines[["top", "right"]].set_visible(False)
        axes.title.set_fontsize("medium")
    return figure


def draw_table(title: str, rows: Sequence[Sequence[str]]) -> "Figure":
    """The first row is the header."""
    from matplotlib.figure import Figure

    widths = np.array([max(map(len, column)) + 5 for column in zip(*rows, strict=True)])
    figure = Figure((max(widths.sum() / 12, 4.2), 0.5 + 0.3 * len(rows)), layout="constrained")
    figure.suptitle(title, fontsize="medium")
    axes = figure.subplots()
    axes.set_axis_off()
    table = axes.table(rows, colWidths=widths, cellLoc="center", bbox=(0, 0, 1, 1), edges="open")
    table.auto_set_font_size(False)
    for column in range(len(widths)):
        table[0, column].visible_edges, table[len(rows) - 1, column].visible_edges = "TB", "B"
    return figure


def save_figure(figure: "Figure", path: PathLike, dpi: int) -> None:
    check_outputs([Output(path, "image")])
    kind = Path(path).suffix[1:].lower()
    signature = {"Software": "quantest"} if kind == "png" else None  # so a later run may replace it
    with open_output(path, "wb") as file:
        figure.savefig(file, dpi=dpi, format=kind, metadata=signature)


def save_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with open_output(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])


def _cell(value: Any) -> Any:
    """A spreadsheet takes text that begins like this for a formula, unless it is quoted."""
    if value is None or isinstance(value, numbers.Number):
        return value
    text = str(getattr(value, "__name__", value))
    return f"'{text}" if _FORMULA.match(text) else text


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _draw_panel(axes: "Axes", panel: Panel, legend: bool) -> None:
    handles = {}
    for curve in panel.curves:
        style = _style(curve) | curve.style
        if curve.y.ndim == 1:
            (handle,) = axes.plot(curve.x, curve.y, **style)
        else:
            value, *ends = curve.y.T
            bars = np.abs(ends - value)
            handle = axes.errorbar(curve.x, value, bars, capsize=2, elinewidth=0.9, **style)
        if curve.label:
            handles[curve.label] = handle
    axes.set(**panel.axes)
    for axis in axes.xaxis, axes.yaxis:
        if axis.get_scale() == "log":
            _label_plainly(axis)
    if legend:
        axes.legend(handles.values(), handles.keys(), fontsize="small", edgecolor="none")


def _draw_strip(axes: "Axes", panel: Panel, flag: str) -> None:
    counted = [(c, 100 * c.flagged / c.trials) for c in panel.curves if c.flagged is not None]
    same_runs = all(np.array_equal(percent, counted[0][1]) for _, percent in counted)
    for curve, percent in counted[: 1 if same_runs else None]:
        style = _style(curve) | {"linestyle": ":", "markersize": 3.5, "clip_on": False}
        axes.plot(curve.x, percent, **style | ({"color": "0.35"} if same_runs else {}))
    top = max(1, *(percent.max() for _, percent in counted), axes.get_ylim()[1])
    axes.set(xlabel=panel.axes["xlabel"], ylabel=f"{flag}\n(% of runs)", ylim=(0, top))


def _label_plainly(axis: "Axis") -> None:
    """Over a few decades, 1, 2, 5, 10 read better than one or two powers of ten."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 500 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _style(curve: Curve) -> dict[str, Any]:
    style: dict[str, Any] = {"color": "black", "linewidth": 1.3, "markersize": 4.5}
    if curve.colour is not None:
        style["color"] = _COLOURS[curve.colour % len(_COLOURS)]
    if curve.y.ndim > 1:
        style |= {"marker": _MARKERS[(curve.colour or 0) % len(_MARKERS)], "linestyle": ""}
    return style
