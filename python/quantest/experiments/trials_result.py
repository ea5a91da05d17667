"""What `sweep_trials` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.files import PathLike
from ..core.printable import printable
from .report import Chart, Curve, Panel, aligned, draw, save_csv, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CURVES = 24
_LINE_STYLES = "-", "--", ":", "-."
_LOG_RANGE = 30  # positive means that span this ratio get a logarithmic axis


@dataclass(frozen=True, eq=False)
class Rows:
    """A structured array with a row for each point of a sweep. Printing it gives a table."""

    rows: np.ndarray
    settings: dict[str, Any]

    def select(self, **values: Any) -> np.ndarray:
        """The rows that have these values, as in ``select(method="mmse", bits=1)``."""
        rows = self.rows
        for name, value in values.items():
            if name not in self._names:
                raise ValueError(
                    f"there is no column {name!r}: choose from {', '.join(self._names)}"
                )
            if not any(_same(value, each) for each in self.rows[name].tolist()):
                raise ValueError(f"the sweep has no {name} of {value!r}, only {self._values(name)}")
            rows = rows[np.array([_same(value, each) for each in rows[name].tolist()], bool)]
        return rows

    def to_csv(self, path: PathLike) -> None:
        """Write the rows in full precision, each followed by the settings."""
        settings = {name: v for name, v in self.settings.items() if name not in self._names}
        rows = [(*row, *settings.values()) for row in self.rows.tolist()]
        save_csv(path, [*self._names, *settings], rows)

    def __str__(self) -> str:
        rows = [list(map(self._format, self._names, row)) for row in self.rows.tolist()]
        return aligned([list(map(_text, self._names)), *rows])

    @property
    def _names(self) -> tuple[str, ...]:
        return self.rows.dtype.names or ()

    def _values(self, name: str) -> list[Any]:
        return list({repr(value): value for value in self.rows[name].tolist()}.values())

    def _format(self, name: str, value: Any) -> str:
        return _text(value)


@dataclass(frozen=True, eq=False)
class TrialsResult(Rows):
    """The outcome of `sweep_trials`.

    Attributes:
        rows: A row for each point, the last argument varying fastest. It holds the point's values
            and, for each name that the trial returns, the mean and the ends of its 95% confidence
            interval: `name`, `name_low` and `name_high`.
        settings: `seed` and `trials`.
        arguments: The names in the grid.
    """

    arguments: tuple[str, ...]

    def plot(
        self, path: PathLike | None = None, names: Sequence[str] | None = None, ylabel: str = "mean"
    ) -> "Figure":
        """Draw these means, by default all, and write them to `path` (.png, .svg or .pdf).

        The first argument that varies runs along the x axis, and the others make a curve each.
        """
        known = self._names[len(self.arguments) :: 3]
        names = [names] if isinstance(names, str) else names or known
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"the trial returned no {unknown[0]!r}, only {', '.join(known)}")
        varied = [name for name in self.arguments if len(self._values(name)) > 1]
        if not varied:
            raise ValueError("a plot needs an argument with several values: add some to the grid")
        x, *others = varied
        series: dict[str, list[int]] = {}
        for index, row in enumerate(self.rows):
            label = "".join(f", {name} = {_text(row[name])}" for name in others)
            series.setdefault(label, []).append(index)
        if (count := len(series) * len(names)) > _MAX_CURVES:
            raise ValueError(
                f"the plot would have {count} curves, past the limit of {_MAX_CURVES}: give fewer "
                "names, or draw from the rows"
            )
        means = np.concatenate([self.rows[name] for name in names])
        positive = means[means > 0]
        is_log = (
            positive.size and not (means < 0).any() and max(positive) > _LOG_RANGE * min(positive)
        )
        curves = []
        for colour, (label, which) in enumerate(series.items()):
            rows = self.rows[which]
            if rows[x].dtype.kind in "iuf":
                rows = rows[np.argsort(rows[x])]
                places = rows[x]
            else:
                places = np.array([_label(value) for value in rows[x]])
            for index, name in enumerate(names):
                y = np.transpose([rows[name + end] for end in ("", "_low", "_high")])
                y = np.where(np.isfinite(y) & ((y > 0) | (not is_log)), y, np.nan)
                style = {"linestyle": _LINE_STYLES[index % len(_LINE_STYLES)]}
                curves.append(
                    Curve(_label(name + label), places, y, colour if others else index, style)
                )
        axes = {"xlabel": _label(x), "ylabel": ylabel, "yscale": "log" if is_log else "linear"}
        figure = draw(Chart(f"{self.settings['trials']:,} trials a point", [Panel(curves, axes)]))
        if path is not None:
            save_figure(figure, path, dpi=120)
        return figure


def _same(first: Any, second: Any) -> bool:
    return first is second or np.array_equal(first, second)


def _text(value: Any) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else str(getattr(value, "__name__", value))
    return printable(text)


def _label(value: Any) -> str:
    return _text(value).replace("$", r"\$")  # Matplotlib would read mathematics
