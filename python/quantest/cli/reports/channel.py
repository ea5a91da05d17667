"""What ``quantest channel`` prints: a summary, a table for each frame, or JSON."""

import argparse
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from ...captures import Capture
from ...core.models.radio import Radio
from ...estimators.channel.result import ChannelEstimate
from ..messages import with_option_names
from .json_output import json_list

_MOST_FRAMES, _MOST_VALUES = 2000, 1 << 20  # that the history keeps
_MOST_LINKS = 32  # rows in the summary
_FAULTS = {
    "gap": "the pilots span a gap or a retune",
    "unaligned": "the frames cannot be placed since samples were lost: use --find",
}


class FrameResult(NamedTuple):
    """`estimate` is a batch of one. It is NaN if the frame has a `fault`."""

    start: int
    estimate: ChannelEstimate
    fault: str = ""

    @property
    def reasons(self) -> tuple[str, ...]:
        return (_FAULTS[self.fault],) if self.fault else self.estimate.reasons[0]


class History:
    """Counts all frames, and keeps a bounded number of them, evenly spread."""

    def __init__(self, capture: Capture, taps: int, radio: Radio) -> None:
        self.capture, self.taps, self.radio = capture, taps, radio
        self.count, self.doubts = 0, Counter[str]()
        self.kept: list[FrameResult] = []
        self.shown: FrameResult  # the first trusted frame, or else the first with an estimate
        self._stride = 1

    def add(self, result: FrameResult) -> FrameResult:
        if not self.count or _standing(result) > _standing(self.shown):
            self.shown = result
        if self.count % self._stride == 0:
            self.kept.append(result)
        if len(self.kept) > min(_MOST_FRAMES, 2 + _MOST_VALUES // result.estimate.channel.size):
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.count += 1
        self.doubts.update(result.reasons[:1])
        return result

    def column(self, name: str) -> np.ndarray:
        """One field of the kept frames."""
        return np.concatenate([getattr(result.estimate, name) for result in self.kept])

    @property
    def frequency_unit(self) -> tuple[float, str]:
        """The factor from cycles a sample to the unit that is shown, and its name."""
        has_rate = self.capture.has_sample_rate
        return (self.capture.sample_rate, "Hz") if has_rate else (1.0, "cycles a sample")


def _standing(result: FrameResult) -> tuple[bool, bool]:
    return not result.fault, not result.reasons


def print_summary(
    results: Iterable[FrameResult], history: History, command: argparse.ArgumentParser
) -> None:
    deque(results, maxlen=0)
    trusted = history.count - history.doubts.total()
    print(f"{'frames':18}{history.count:,}, of which {trusted:,} trusted")
    for reason, count in history.doubts.most_common():
        print(f"{'NOT TRUSTED':18}{count:,}: {with_option_names(reason, command, [])}")
    for name, text in _medians(history):
        print(f"{name:18}{text}")

    start, estimate, _ = history.shown
    rows = list(_link_rows(estimate, history.taps))
    print(f"\nframe at sample {start:,}" + ", strongest tap of each link" * (history.taps > 1))
    print("\n".join(rows[: _MOST_LINKS + 1]))
    if len(rows) > _MOST_LINKS + 1 or history.count > 1 or history.taps > 1:
        print("--table or --json gives every tap of every frame")


def _medians(history: History) -> Iterator[tuple[str, str]]:
    """Over the trusted frames, if there are any."""
    trusted, noise = history.column("trusted"), history.column("noise_std")
    used = trusted if trusted.any() else np.isfinite(noise)
    if not used.any():
        return

    def median(name: str) -> float:
        return float(np.median(np.abs(history.column(name)[used])))

    std = median("noise_std_std")
    spread = f"+- {_digits(std, 2)}" if std else "as given"
    yield "noise RMS", f"{_digits(median('noise_std'), 4)} {spread}"
    if (interfered := used & (history.column("interferers") > 0)).any():
        ratios = history.column("interferer_power")[interfered, 0] / noise[interfered] ** 2
        frames = f", in {interfered.sum() / used.sum():.0%} of frames" * (len(used) > 1)
        yield "interferer", f"{10 * np.log10(np.median(ratios)):.1f} dB over the noise{frames}"
    if history.radio.max_frequency_offset:
        scale, unit = history.frequency_unit
        least, middle, most = scale * np.percentile(
            history.column("frequency_offset")[used], [0, 50, 100]
        )
        spread = f" (from {_digits(least, 5)} to {_digits(most, 5)})" * (most > least)
        std = scale * median("frequency_offset_std")
        yield "frequency offset", f"{_digits(middle, 5)} +- {_digits(std, 3)} {unit}{spread}"
    for name, field, is_fitted in (
        ("DC offset", "dc_offset", history.radio.dc_offset),
        ("IQ image", "iq_image", history.radio.iq_imbalance),
    ):
        if is_fitted:
            yield name, f"{_digits(median(field), 3)} +- {_digits(median(f'{field}_std'), 2)}"


def _digits(value: float, count: int) -> str:
    """Rounded to so many digits, with no exponent up to a million: 120 and not 1.2e+02."""
    return f"{float(f'{value:.{count}g}'):g}"


def _link_rows(estimate: ChannelEstimate, taps: int, every_tap: bool = False) -> Iterator[str]:
    yield f"{'rx':>4}{'tx':>4}{'tap':>5}{'real':>13}{'imag':>13}{'std':>11}"
    shape = (estimate.channel.shape[1], -1, taps)
    channel, std = estimate.channel.reshape(shape), estimate.std.reshape(shape)
    for (rx, tx, tap), value in np.ndenumerate(channel):
        if every_tap or tap == np.abs(channel[rx, tx]).argmax():
            spread = _digits(std[rx, tx, tap], 2)
            yield f"{rx:4}{tx:4}{tap:5}{value.real:13.5g}{value.imag:13.5g}{spread:>11}"


def print_tables(
    results: Iterable[FrameResult], history: History, command: argparse.ArgumentParser
) -> None:
    for index, result in enumerate(results):
        alone = History(history.capture, history.taps, history.radio)
        alone.add(result)
        facts = [f"{name} {text}" for name, text in _medians(alone)]
        print(
            "\n" * (index > 0) + f"frame at sample {result.start}: {', '.join(facts) or 'spoiled'}"
        )
        for reason in result.reasons:
            print(f"NOT TRUSTED: {with_option_names(reason, command, [])}")
        if not result.fault:
            print("\n".join(_link_rows(result.estimate, history.taps, every_tap=True)))


def print_json(
    results: Iterable[FrameResult], history: History, command: argparse.ArgumentParser
) -> None:
    with json_list("channel", "frames") as print_record:
        for result in results:
            reasons = [with_option_names(reason, command, []) for reason in result.reasons]
            print_record(_record(result, history.capture) | {"reasons": reasons})


def _record(result: FrameResult, capture: Capture) -> dict[str, Any]:
    estimate = result.estimate
    values = {"real": estimate.channel.real, "imag": estimate.channel.imag}
    for name in [field.name for field in fields(estimate)[1:]] + ["trusted"]:
        value = getattr(estimate, name)
        if name in ("dc_offset", "iq_image"):
            values |= {f"{name}_real": value.real, f"{name}_imag": value.imag}
        elif name != "causes":
            values[name] = value
    if capture.has_sample_rate:
        values["frequency_offset_hz"] = capture.sample_rate * estimate.frequency_offset
        values["frequency_offset_std_hz"] = capture.sample_rate * estimate.frequency_offset_std
    return {"offset": result.start, "fault": result.fault or None} | {
        key: np.where(np.isfinite(value[0]), value[0], None).tolist()  # type: ignore[call-overload]
        for key, value in values.items()
    }
