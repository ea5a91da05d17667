"""The pictures of ``quantest acquire --plot`` and ``quantest track --plot``."""

import matplotlib.pyplot as plt
import numpy as np

from ...captures import Capture
from ...gnss.acquisition.baseband import Baseband
from ...gnss.acquisition.result import Acquisition
from ...gnss.acquisition.search import delay_profile
from ...gnss.signal.definition import Signal
from ...gnss.signal.systems import signal_and_number
from .figure import show_or_save

_FEW_PERIODS = 100
_COLOURS = [*plt.get_cmap("tab20")(range(0, 20, 2)), *plt.get_cmap("tab20")(range(1, 20, 2))] * 2


def plot_acquisition(
    capture: Capture, basebands: dict[Signal, Baseband], found: list[Acquisition], image: str
) -> None:
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(11, 4), layout="constrained", width_ratios=[1, 2]
    )
    left.bar([str(s.prn) for s in found], [s.cn0_dbhz for s in found], color=_COLOURS)
    left.set(title="Satellites", xlabel="PRN", ylabel="C/N0 (dB-Hz)", ylim=(25, None))
    for satellite, colour in zip(found, _COLOURS, strict=False):
        signal, number = signal_and_number(satellite.prn)
        row = delay_profile(basebands[signal], number, satellite.doppler_hz)
        level_db = 10 * np.log10(row / np.median(row))
        delays = np.linspace(0, signal.code_length, row.size, endpoint=False)
        right.plot(delays, level_db, color=colour, linewidth=0.8)
        right.text(satellite.delay_chips, level_db.max(), satellite.prn, ha="center", va="bottom")
    right.margins(0.02, 0.08)
    right.set(
        title="Correlation at each satellite's Doppler shift",
        xlabel="delay (chips)",
        ylabel="power over the noise (dB)",
    )
    show_or_save(figure, capture, image, "acquire")


def plot_tracks(
    capture: Capture, rows: np.ndarray, stride: int, period_s: float, image: str
) -> None:
    """`rows` are every `stride`-th code period's."""
    figure, ((cn0, doppler), (bits, plane)) = plt.subplots(
        2, 2, figsize=(11, 7), layout="constrained"
    )
    rows = rows[rows["locked"]]
    for prn, colour in zip(np.unique(rows["prn"]), _COLOURS, strict=False):
        own = rows[rows["prn"] == prn]
        time_s = own["sample"] / capture.sample_rate
        breaks = np.flatnonzero(np.diff(time_s) > 2.5 * stride * period_s) + 1
        for axes, name in (cn0, "cn0_dbhz"), (doppler, "doppler_hz"):
            points = np.insert([time_s, own[name]], breaks, np.nan, axis=1)
            axes.plot(*points, color=colour, label=str(prn))
    cn0.set(title="C/N0 while locked", xlabel="time (s)", ylabel="dB-Hz")
    doppler.set(title="Doppler shift", xlabel="time (s)", ylabel="Hz")
    if rows.size:
        doppler.legend(title="PRN", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        prn = np.bincount(rows["prn"], rows["cn0_dbhz"]).argmax()
        own = rows[rows["prn"] == prn]
        bits.plot(own["sample"] / capture.sample_rate, own["prompt"].real, ".", markersize=2)
        bits.set(title=f"Data bits of PRN {prn}", xlabel="time (s)", ylabel="prompt I")
        plane.plot(own["prompt"].real, own["prompt"].imag, ".", markersize=2)
        plane.set(title=f"Prompts of PRN {prn}", xlabel="I", ylabel="Q")
        plane.axis("equal")
    if (periods := np.bincount(rows["prn"], minlength=1).max() * stride) < _FEW_PERIODS:
        figure.supxlabel(
            f"Only {periods} ms are in lock: the search takes the first 20 ms, and the lock 20 ms "
            "more. Record for longer to see tracks and data bits."
        )
    show_or_save(figure, capture, image, "track")
