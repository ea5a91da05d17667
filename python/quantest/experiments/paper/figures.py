"""The paper's eight result figures, computed afresh."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...bounds.cramer_rao import best_snr_db, blind_crb, channel_crb
from ...core.models.pilots import make_pilots
from ...core.quantizer import Quantizer
from ...estimators.onebit import estimate_onebit
from ...gnss.signal.delay_bound import delay_crb
from ..engine.monte_carlo import Engine, Experiment, Mean, Point
from ..report import Chart, Curve, Panel
from . import paper_array
from .trials import (
    BLIND_ADC,
    BLIND_SAMPLES,
    MIMO_PILOTS,
    SIGN,
    SIGN_PILOTS,
    antenna_array,
    blind,
    closed_form,
    mimo,
    sign_pilots,
)

BITS = 1, 2, 3, 4
_QUICK_SHARE = 20
_SISO, _TWO_BY_TWO = [[1.0]], [[2.0, 1.5], [0.5, -1.0]]
_SNR_LABEL = r"SNR $h^2/\sigma^2$"
_JOINED, _DASHED, _DOTTED = ({"linestyle": style} for style in ("-", "--", ":"))
_BARS = "Bars are 95% confidence intervals."
_CLIPPED = f"{_BARS} Saturated runs are clipped, so their error can pass below the bound."

Means = list[dict[str, Mean]]


@dataclass(frozen=True)
class Study:
    engine: Engine
    seed: int
    quick: bool

    def run(
        self, experiment: Experiment, at: Sequence[dict[str, Any]], trials: int, batch_size: int
    ) -> Means:
        points = [Point(arguments | {"seed": self.seed}, batch_size) for arguments in at]
        return self.engine.run(experiment, points, trials // _QUICK_SHARE if self.quick else trials)


def siso_information(study: Study) -> Chart:
    snr = np.linspace(0.05, 12, 240)
    best = np.array([10 ** (best_snr_db(SIGN) / 10)])
    peak = 1 / _sign_bound(_SISO, SIGN, 1 / best)
    curves = [
        Curve("1 bit", snr, 1 / _sign_bound(_SISO, SIGN, 1 / snr), 0),
        Curve(f"peak at SNR {best[0]:.4f}", best, peak, 1, {"marker": "o", "linestyle": ""}),
        Curve("no quantization", snr, 1 / _sign_bound(_SISO, None, 1 / snr), style=_DOTTED),
    ]
    axes = {"xlabel": _SNR_LABEL, "ylabel": "Fisher information $h^2 J$"}
    limits = {"xlim": (0, snr[-1]), "ylim": (0, 1.3 * peak[0])}
    title = f"Information about one tap: 1 bit, {SIGN_PILOTS} pilots"
    return Chart(title, [Panel(curves, axes | limits)])


def siso_error(study: Study) -> Chart:
    snr, fine = np.array([0.25, 0.5, 1, 1.5, 2, 2.5, *range(3, 11)]), np.linspace(0.2, 10, 197)
    at = [{"channel": _SISO, "noise_variance": 1 / ratio} for ratio in snr.tolist()]
    curves = [
        _measured("closed form, simulated", snr, study.run(closed_form, at, 40_000, 2000), "error"),
        Curve("closed form, exact", fine, _exact_siso_error(fine), 0),
        Curve("Cramér-Rao bound", fine, _sign_bound(_SISO, SIGN, 1 / fine), 1, _DASHED),
        Curve("no quantization", fine, _sign_bound(_SISO, None, 1 / fine), style=_DOTTED),
    ]
    axes = {"xlabel": _SNR_LABEL, "ylabel": "mean squared error / $h^2$", "yscale": "log"}
    title = f"Error of one tap: 1 bit, {SIGN_PILOTS} pilots"
    return Chart(title, [Panel(curves, axes)], "saturated", _CLIPPED)


def blind_error(study: Study) -> Chart:
    snr_db, fine = np.arange(0.0, 17), np.linspace(0, 16, 129)
    means = study.run(blind, [{"noise_std": 10 ** (-s / 20)} for s in snr_db.tolist()], 10_000, 500)
    bounds = blind_crb(1.0, 10 ** (-fine / 20), BLIND_ADC, BLIND_SAMPLES)
    curves = []
    for colour, (name, bound) in enumerate(zip(("gain", "noise"), bounds, strict=True)):
        curves.append(_measured(f"{name}, simulated", snr_db, means, name, colour))
        curves.append(Curve(f"{name}, Cramér-Rao bound", fine, bound, colour, _DASHED))
    axes = {"xlabel": f"{_SNR_LABEL} (dB)", "ylabel": "mean squared error / $h^2$", "yscale": "log"}
    title = f"Blind gain and noise level: 3 bits with a step of $h/2$, {BLIND_SAMPLES:,} samples"
    return Chart(title, [Panel(curves, axes)], "not trusted", _BARS)


def mimo_2x2(study: Study) -> Chart:
    variance, fine = 2 ** np.arange(0, 6.5, 0.5), np.geomspace(0.9, 70, 120)
    at = [{"channel": _TWO_BY_TWO, "noise_variance": value} for value in variance.tolist()]
    curves = [
        _measured(
            "closed form, simulated", variance, study.run(closed_form, at, 20_000, 1000), "error"
        ),
        Curve("Cramér-Rao bound", fine, _sign_bound(_TWO_BY_TWO, SIGN, fine), 1, _DASHED),
        Curve("no quantization", fine, _sign_bound(_TWO_BY_TWO, None, fine), style=_DOTTED),
    ]
    axes = {
        "xlabel": r"noise variance $\sigma^2$",
        "ylabel": "mean squared error, sum of 4",
        "xscale": "log",
        "yscale": "log",
    }
    title = f"A fixed 2x2 channel: 1 bit, {SIGN_PILOTS} orthogonal pilots"
    return Chart(title, [Panel(curves, axes)], "saturated", _CLIPPED)


def mimo_4x4(study: Study) -> Chart:
    snr_db = np.arange(-20, 21, 2.5)
    methods = {"map": "posterior peak, as in the paper", "mmse": "posterior mean"}
    axes = {
        "xlabel": r"$-10 \log_{10} \sigma^2$ (dB)",
        "ylabel": "mean squared error, sum of 16",
        "yscale": "log",
    }
    sent = make_pilots("hadamard", 4, MIMO_PILOTS)
    unquantized = [
        channel_crb(np.zeros((4, 4)), sent, None, 10 ** (-snr / 20), prior=1.0).sum()
        for snr in snr_db
    ]
    at = [
        {"method": method, "bits": bits, "snr_db": snr}
        for method, bits, snr in itertools.product(methods, BITS, snr_db.tolist())
    ]
    means = iter(study.run(mimo, at, 2000, 100))
    panels = []
    for title in methods.values():
        curves = [
            _measured(
                _bits_label(bits),
                snr_db,
                [next(means) for _ in snr_db],
                "error",
                bits - 1,
                style=_JOINED,
            )
            for bits in BITS
        ]
        curves.append(Curve("no quantization", snr_db, np.array(unquantized), style=_DOTTED))
        panels.append(Panel(curves, axes | {"title": title}))
    title = f"A real 4x4 Gaussian channel: {MIMO_PILOTS:,} orthogonal pilots"
    return Chart(title, panels, "not trusted", _BARS)


def gnss_delay_bound(study: Study) -> Chart:
    snr_db = np.arange(-30.0, -9)
    curves = [
        Curve(
            _bits_label(bits),
            snr_db,
            paper_array.SIGNAL.chip_m * np.sqrt(delay_crb(snr_db, bits)),
            bits and bits - 1,
            {} if bits else _DOTTED,
        )
        for bits in (*BITS, None)
    ]
    axes = {
        "xlabel": "SNR of a sample (dB)",
        "ylabel": "root Cramér-Rao bound of the delay (m)",
        "xticks": snr_db[::5],
        "ylim": (0, None),
    }
    title = "GPS C/A delay on one antenna: 1 ms at 2.046 Msps"
    return Chart(title, [Panel(curves, axes)])


def array_error(kind: str, unit: str, study: Study) -> Chart:
    """Both kinds come from the same runs, which the second finds in the store."""
    depths, places = (*BITS, None), np.arange(1.0, len(BITS) + 2)
    means = study.run(antenna_array, [{"bits": bits} for bits in depths], 3000, 25)
    bounds = np.array([paper_array.root_bound(bits)[kind == "azimuth"] for bits in depths])
    axes = {
        "xlabel": "bits",
        "ylabel": f"RMS error of the {kind} ({unit})",
        "yscale": "log",
        "xticks": places,
        "xticklabels": [*BITS, "unquantized"],
    }
    panels = []
    for title, runs in ("runs on the right peak", " right"), ("all runs", ""):
        curves = []
        for path, name in enumerate(["direct path", "reflection"]):
            curves += [
                _measured(f"{name}, simulated", places, means, f"{kind} {path}{runs}", path, 0.5),
                Curve(f"{name}, Cramér-Rao bound", places, bounds[:, path], path, _DASHED),
            ]
        panels.append(Panel(curves, axes | {"title": title}))
    title = f"{kind.capitalize()}s of two GPS paths on 8 antennas: SNR -22.8 dB, 1 ms"
    return Chart(title, panels, "wrong peak", _BARS)


# Each figure, and the names of its x and y in a CSV.
FIGURES: dict[str, tuple[Callable[[Study], Chart], str, str]] = {
    "siso-information": (siso_information, "snr", "relative_information"),
    "siso-error": (siso_error, "snr", "relative_mse"),
    "blind": (blind_error, "snr_db", "relative_mse"),
    "mimo-2x2": (mimo_2x2, "noise_variance", "summed_mse"),
    "mimo-4x4": (mimo_4x4, "snr_db", "summed_mse"),
    "gnss-delay-bound": (gnss_delay_bound, "snr_db", "root_bound_m"),
    "array-delays": (partial(array_error, "delay", "m"), "bits", "rms_m"),
    "array-azimuths": (partial(array_error, "azimuth", "deg"), "bits", "rms_deg"),
}


def _measured(
    label: str,
    x: np.ndarray,
    means: Means,
    name: str,
    colour: int = 0,
    power: float = 1,
    style: dict[str, Any] | None = None,
) -> Curve:
    values = np.array([at[name].with_interval() for at in means]) ** power
    trials = means[0]["flagged"].size
    flagged = np.rint([trials * at["flagged"].value for at in means])
    return Curve(label, x, values, colour, style or {}, trials, flagged)


def _sign_bound(
    channel: list[list[float]], adc: Quantizer | None, noise_variance: np.ndarray
) -> np.ndarray:
    pilots = sign_pilots(channel)
    return np.array([channel_crb(channel, pilots, adc, v**0.5).sum() for v in noise_variance])


def _exact_siso_error(snr: np.ndarray) -> np.ndarray:
    """The estimate depends only on the number of wrong signs, which is binomial."""
    from scipy.stats import binom, norm  # slow to import

    wrong = np.arange(SIGN_PILOTS + 1)[:, None]
    received = np.where(np.arange(SIGN_PILOTS) < wrong, -1.0, 1.0)
    at_unit_noise = estimate_onebit(received[:, None], sign_pilots(_SISO), 1.0).channel[:, 0]
    chance = binom.pmf(wrong, SIGN_PILOTS, norm.sf(np.sqrt(snr)))
    return (chance * (at_unit_noise / np.sqrt(snr) - 1) ** 2).sum(0)


def _bits_label(bits: int | None) -> str:
    return f"{bits} bit{'s' * (bits > 1)}" if bits else "no quantization"
