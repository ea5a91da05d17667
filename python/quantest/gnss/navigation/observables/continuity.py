"""Noticing a loss of samples that nothing reported.

Such a loss moves each satellite's code, carrier or bits, by amounts that depend on its length: one
sample moves only the code, and whole data bits mostly the carrier. So a loss is declared where half
of the satellites are disturbed at once, in whichever way.
"""

from dataclasses import dataclass

from ....core.statistics import normal_threshold
from ...signal.definition import Signal
from ...signal.measurement import Measurement

_FALSE_ALARM = 1e-4  # of one test on one bit; two of four satellites then coincide every few hours
_THRESHOLD = normal_threshold(_FALSE_ALARM) ** 2
_LEARNING_BITS, _MEMORY_BITS = 25, 100
_LEAST_CYCLES, _LEAST_CHIPS = 0.03, 1e-3  # smaller steps come from a jerk or from fading
_CODE_BITS = 4  # a DLL spreads a step over more than these
_SHORTEST_RUN_BITS = 5
_SILENCE_S = _TOGETHER_S = 0.15
_LATE_S = 0.1  # by which the loops may show a loss
LOSS_SPAN_S = _LATE_S + _TOGETHER_S  # after the sample that is given for a loss, it has happened


def code_minus_carrier_chips(
    elapsed_s: float, cycles: float, periods: float, signal: Signal
) -> float:
    """How far the code has slid against the carrier, over so many cycles and code periods."""
    expected_chips = signal.chip_rate_hz * (elapsed_s + cycles / signal.carrier_hz)
    return expected_chips - periods * signal.code_length


@dataclass(slots=True)
class _StepTest:
    """Compares each value with the running mean and variance of those before it."""

    least: float
    count: int = 0
    mean: float = 0.0
    variance: float = 0.0

    def fails(self, value: float) -> bool:
        error, variance = value - self.mean, self.variance
        square = error * error
        if self.count < _MEMORY_BITS:
            self.count += 1
        self.mean += error / self.count
        self.variance += (square - variance) / self.count
        if square <= _THRESHOLD * variance:
            return False
        return abs(error) > self.least and self.count > _LEARNING_BITS


class _Run:
    """A satellite's data bits, for as long as its carrier and code follow its Doppler shift."""

    __slots__ = ("_carrier", "_code", "_code_chips", "bits", "first_sample", "last")

    def __init__(self, first: Measurement) -> None:
        self.first_sample, self.last, self.bits = first.sample, first, 0
        self._carrier, self._code = _StepTest(_LEAST_CYCLES), _StepTest(_LEAST_CHIPS)
        self._code_chips = 0.0

    def extend(self, new: Measurement, rate: float, signal: Signal) -> bool:
        old = self.last
        elapsed_s, cycles = (
            (new.sample - old.sample) / rate,
            new.carrier_cycles - old.carrier_cycles,
        )
        chips = code_minus_carrier_chips(elapsed_s, cycles, signal.periods_per_bit, signal)
        self._code_chips += (chips - self._code_chips) / (_CODE_BITS if self.bits else 1)
        slip_cycles = cycles - elapsed_s * (old.doppler_hz + new.doppler_hz) / 2
        if self._carrier.fails(slip_cycles) or self._code.fails(self._code_chips):
            return False
        self.last, self.bits = new, self.bits + 1
        return True


class LossDetector:
    """`look` is due at the sample `next_look`."""

    def __init__(self, sample_rate: float, signal: Signal) -> None:
        self._rate, self._signal = sample_rate, signal
        self._runs: dict[int, _Run] = {}
        self._ends: list[float] = []
        self.next_look = 0.0

    def add(self, bit: Measurement, follows_on: bool) -> None:
        """Take the end of a data bit, and whether the lock and the message go on from the last."""
        run = self._runs.get(bit.prn)
        if not (run and follows_on and run.extend(bit, self._rate, self._signal)):
            self._end(bit.prn)
            self._runs[bit.prn] = _Run(bit)

    def look(self, sample: float) -> float | None:
        """If a loss has become evident by this sample, one just before the loss."""
        self.next_look = sample + self._signal.period_s * self._signal.periods_per_bit * self._rate
        for prn, run in list(self._runs.items()):
            if run.last.sample < sample - _SILENCE_S * self._rate:
                self._end(prn)
        for first in self._ends:
            disturbed = sum(0 <= end - first < _TOGETHER_S * self._rate for end in self._ends)
            steady = sum(run.first_sample < first for run in self._runs.values())
            if disturbed >= max(steady, 2):
                self._runs, self._ends = {}, []
                return first - _LATE_S * self._rate
        oldest = sample - (_TOGETHER_S + 2 * _SILENCE_S) * self._rate
        self._ends = [end for end in self._ends if end > oldest]
        return None

    def _end(self, prn: int) -> None:
        if (run := self._runs.pop(prn, None)) and run.bits >= _SHORTEST_RUN_BITS:
            self._ends = sorted([*self._ends, run.last.sample])
