"""What a sweep returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.files import PathLike
from .report import Chart, Curve, Panel, draw, save_figure
from .trials_result import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each column's type, and its format in the printed table.
_COLUMNS = {
    "method": ("U16", "s"),
    "bits": ("i8", "d"),
    "step_scale": ("f8", "g"),
    "pilot_length": ("i8", "d"),
    "snr_db": ("f8", "g"),
    "mse_db": ("f8", ".2f"),
    "mse_low_db": ("f8", ".2f"),
    "mse_high_db": ("f8", ".2f"),
    "bound_db": ("f8", ".2f"),
    "unquantized_db": ("f8", ".2f"),
    "coverage": ("f8", ".3f"),
    "trusted": ("f8", ".3f"),
    "iterations": ("f8", ".1f"),
}
_BIT_COLUMNS = dict.fromkeys(
    ("ber", "ber_low", "ber_high", "stated_ber", "known_channel_ber"), ("f8", ".2e")
)

# What a plot may vary: the label of such an axis, and that of one value.
_AXES = {
    "snr_db": ("SNR of each transmitter (dB)", "{:g} dB"),
    "pilot_length": ("pilot length", "{:,} pilots"),
    "step_scale": ("the ADC's step, over that of Quantizer.optimal", "{:g} of the step"),
    "bits": ("bits", "{}-bit ADC"),
}
_METHODS = {
    "mmse": "posterior mean (mmse)",
    "map": "posterior peak (map)",
    "bussgang": "Bussgang LMMSE (bussgang)",
    "ls": "least squares (ls)",
    "em": "posterior peak by EM (em)",
}
_MAX_PANELS = 36


def as_rows(columns: dict[str, Any]) -> np.ndarray:
    kinds = [(n, kind) for n, (kind, _) in (_COLUMNS | _BIT_COLUMNS).items() if n in columns]
    return np.array(list(zip(*(columns[name] for name, _ in kinds), strict=True)), kinds)


@dataclass(frozen=True, eq=False)
class SweepResult(Rows):
    """The outcome of `sweep`. Printing it gives a table.

    Attributes:
        rows: A structured array, with a row for each `method`, `bits`, `step_scale` (if that was
            set), `pilot_length` and `snr_db`, the last varying fastest. Its other fields are:

            - `mse_db`: E|error|^2 of a coefficient over all trials, trusted or not.
            - `mse_low_db`, `mse_high_db`: its 95% confidence interval.
            - `bound_db`: the Bayesian Cramer-Rao bound with this ADC.
            - `unquantized_db`: the error of the best estimator with no ADC.
            - `coverage`: the share of errors within two reported deviations. For Gaussian errors
              it is 0.954 on a real link and 0.982 on a complex one.
            - `trusted`: the share of trials that the estimator called trusted.
            - `iterations`: their mean number; for a linear method, those behind its deviations.

            With a constellation there are also:

            - `ber`, `ber_low`, `ber_high`: the bit error rate and its 95% confidence interval.
            - `stated_ber`: the rate that the detector's own ratios predict.
            - `known_channel_ber`: that of the same detector, given the true channel and faults.
        settings: `num_tx`, `num_rx`, `pilots`, `seed`, `trials`, and any payload, faults and law
            of the channel.
    """

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the errors and bounds, and write them to `path` (.png, .svg or .pdf) if given.

        The errors are those of the bits if the sweep has them, and else those of the channel. The
        first of SNR, pilot length, step and bits that varies runs along the x axis.
        """
        axes = [name for name in _AXES if name in self._names]
        varied = [name for name in axes if len(self._values(name)) > 1]
        x, *others = varied or ["snr_db"]
        series = others.pop() if others and len(self._values("method")) == 1 else "method"
        places = np.unique(self.rows[others]).tolist() if others else [()]
        if len(places) > _MAX_PANELS:
            raise ValueError(
                f"the plot would have {len(places)} panels, past the limit of {_MAX_PANELS}: "
                "sweep fewer bit depths, steps and pilot lengths at a time"
            )
        panels = [self._panel(x, series, dict(zip(others, at, strict=True))) for at in places]
        fixed = [
            _label(n, self.rows[n][0]) for n in ("method", *axes) if n not in (series, *varied)
        ]
        link = f"{self.settings['num_rx']}x{self.settings['num_tx']} fading channel"
        symbols = self.settings.get("constellation", self.settings["pilots"])
        title = ", ".join([link, symbols.upper(), *fixed])
        figure = draw(Chart(title, panels))
        if path is not None:
            save_figure(figure, path, dpi=120)
        return figure

    def _format(self, name: str, value: Any) -> str:
        return format(value, (_COLUMNS | _BIT_COLUMNS)[name][1])

    def _panel(self, x: str, series: str, place: dict[str, Any]) -> Panel:
        curves, references, has_bits = [], [], "ber" in self._names
        for index, value in enumerate(self._values(series)):
            rows = np.sort(self.select(**place, **{series: value}), order=x)
            if has_bits:  # a rate of zero has no place on a log axis
                rates = np.array(
                    [rows[n] for n in ("ber", "ber_low", "ber_high", "known_channel_ber")]
                )
                *errors, reference = np.where(rates > 0, rates, np.nan)
            else:
                *errors, reference = (
                    rows[n] for n in ("mse_db", "mse_low_db", "mse_high_db", "bound_db")
                )
            colour = list(_METHODS).index(value) if series == "method" else index
            style = {"linestyle": "-", "zorder": 3 - colour / 100}
            curves.append(
                Curve(_label(series, value), rows[x], np.transpose(errors), colour, style)
            )
            if has_bits or series != "method":
                references.append(Curve("", rows[x], reference, colour, {"linestyle": "--"}))
        dashed = {"linestyle": "--", "marker": "_" if len(rows) == 1 else "", "markersize": 20}
        shared = np.where(bool(references), np.nan, reference)  # NaN shows only in the legend
        name = "with the true channel" if has_bits else "Bayesian Cramér-Rao bound"
        if not has_bits and {"prior", "tracking"} & self.settings.keys():
            name = "bound for independent coefficients"
        references.append(Curve(name, rows[x], shared, style=dashed))
        if series != "pilot_length" and not has_bits:
            dotted = dashed | {"linestyle": ":", "color": "0.45"}
            references.append(
                Curve("no quantization", rows[x], rows["unquantized_db"], style=dotted)
            )
        axes = {
            "title": ", ".join(_label(*item) for item in place.items()),
            "xlabel": _AXES[x][0],
            "ylabel": "bit error rate" if has_bits else "mean squared error of a coefficient (dB)",
            "xscale": "log" if x == "pilot_length" else "linear",
            "yscale": "log" if has_bits and self.rows["ber"].any() else "linear",
        }
        return Panel(curves + references, axes | ({"xticks": rows[x]} if x == "bits" else {}))


def _label(name: str, value: Any) -> str:
    return _METHODS[value] if name == "method" else _AXES[name][1].format(value)
