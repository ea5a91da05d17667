"""Push over 2^32 samples through a GNSS Tracker, checking every PDU."""

import resource

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import quantest as qt
from gnuradio.quantest.blocks.runtime.streams import SourceBlock
from gnuradio.quantest.blocks.runtime.tags import RX_TIME, Tag, Time, to_pmt

SAMPLES = 2**32 + 2**24
RATE, IF_HZ, PERIOD, LAP_BITS = 2.6e6, 123_455, 2600, 10
EPOCH_S = 1_700_000_000
# Without a Doppler shift, and with whole cycles of the IF, a lap joins on to itself.
LAP = qt.gnss.simulate(
    [qt.gnss.Satellite(7, cn0_dbhz=48)], RATE, 0.02 * LAP_BITS, if_hz=IF_HZ, bandwidth_hz=1.2e6
)
FIRST_START = 1000
BITS = LAP.truth["bit"][::20]


class Laps(SourceBlock):
    """A stock source would repeat its time tag on each lap, and so mark an overflow."""

    def __init__(self):
        super().__init__([np.complex64], required_outputs=1)
        self.lap, self.left = np.roll(LAP.samples, FIRST_START), SAMPLES
        self.tags = [Tag(0, RX_TIME, to_pmt(Time(EPOCH_S, 0.0)))]

    def _generate(self):
        samples = self.lap[: self.left]
        self._put(0, samples, self.tags)
        self.left, self.tags = self.left - samples.size, []
        return samples.size > 0


class Judge(gr.basic_block):
    def __init__(self):
        super().__init__("judge", None, None)
        self.bits = self.wrong = 0
        self.first = None
        self.worst = np.zeros(2)
        self.peaks_mb = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.check)

    def check(self, pdu):
        keys = "offset", "sample", "bit", "trusted", "carrier_cycles", "rx_time"
        offset, sample, bit, trusted, cycles, (seconds, fraction) = (
            pmt.to_python(pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)) for key in keys
        )
        if sample < 2 * RATE:
            return
        number = round((sample - FIRST_START) / PERIOD) // 20
        polarity = bit * BITS[number % LAP_BITS]
        self.first = self.first or (number, polarity, cycles)
        errors = np.abs(
            [sample - FIRST_START - PERIOD * (20 * number + 19), cycles - self.first[2]]
        )
        self.worst = np.maximum(self.worst, errors)
        self.wrong += not (
            trusted
            and (number - self.bits, polarity) == self.first[:2]
            and 0 <= offset - sample < 1
            and abs(seconds - EPOCH_S + fraction - sample / RATE) < 1e-9
        )
        self.bits += 1
        if self.bits % 10_000 == 0:
            self.peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
            print(f"{offset:,} samples: at most {self.peaks_mb[-1]:.0f} MB", flush=True)


if __name__ == "__main__":
    top, judge, tracker = gr.top_block(), Judge(), qt.gnss_tracker(RATE, IF_HZ, [7])
    top.connect(Laps(), tracker, blocks.null_sink(gr.sizeof_float))
    top.msg_connect(tracker, "estimates", judge, "in")
    top.run()
    print(f"{judge.bits:,} bits, {judge.wrong} wrong")
    print("worst errors: {:.3f} samples, {:.3f} carrier cycles".format(*judge.worst))
    assert tracker.error is None and tracker.nitems_written(0) == SAMPLES // PERIOD
    assert not judge.wrong and judge.bits > SAMPLES // (20 * PERIOD) - 102
    assert judge.worst.max() < 0.1 and judge.peaks_mb[-1] < judge.peaks_mb[0] + 20
