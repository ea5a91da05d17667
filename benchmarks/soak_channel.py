"""Push over 2^32 samples through each antenna of a Channel Estimator, checking every PDU."""

import resource

import numpy as np
import pmt
from gnuradio import gr

import link

SAMPLES, SPACING = 2**32 + 2**24, 8  # an eighth of each frame is pilots
FRAME_LENGTH = SPACING * link.LENGTH


class Checker(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("checker", None, None)
        self.frames = self.wrong = 0
        self.peaks_mb: list[float] = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.check)

    def check(self, pdu: pmt.pmt_base) -> None:
        offset = pmt.to_long(pmt.dict_ref(pmt.car(pdu), pmt.intern("offset"), pmt.PMT_NIL))
        error = np.subtract(
            pmt.c32vector_elements(pmt.cdr(pdu)),
            link.REAL_RADIO.expected[SPACING * self.frames % link.FRAMES],
        )
        self.wrong += offset != self.frames * FRAME_LENGTH or not np.abs(error).max() < 1e-6
        self.frames += 1
        if self.frames % (SAMPLES // FRAME_LENGTH // 8) == 0:
            self.peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
            print(f"sample {offset:>13,}  peak memory {self.peaks_mb[-1]:.0f} MB", flush=True)


if __name__ == "__main__":
    (top, estimator), checker = link.REAL_RADIO.flowgraph(SAMPLES, FRAME_LENGTH), Checker()
    top.msg_connect(estimator, "estimates", checker, "in")
    top.run()
    print(f"{checker.frames:,} frames, {checker.wrong} wrong")
    assert estimator.error is None and checker.frames == SAMPLES // FRAME_LENGTH
    assert not checker.wrong and checker.peaks_mb[-1] < checker.peaks_mb[0] + 20
