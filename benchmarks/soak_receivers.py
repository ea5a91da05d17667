"""Run the packet receivers and the jammed array for long, checking their results and memory."""

import resource

import numpy as np
from gnuradio import blocks, gr
from gnuradio import quantest as qt

RNG, ADC = np.random.default_rng(0), qt.Quantizer.optimal(2, 0.7)
GROWTH_MB = 20


def noisy(signal, noise_std):
    noise = RNG.normal(size=(*signal.shape, 2)) @ [1, 1j] / 2**0.5
    return ADC(signal + noise_std * noise).astype("F")


class Counter(gr.basic_block):
    def __init__(self, is_right):
        super().__init__("counter", None, None)
        self.right = self.wrong = 0
        self._is_right, port = is_right, gr.pmt.intern("in")
        self.message_port_register_in(port)
        self.set_msg_handler(port, self.take)

    def take(self, pdu):
        is_right = bool(self._is_right(*gr.pmt.to_python(pdu)))
        self.right, self.wrong = self.right + is_right, self.wrong + (not is_right)


def soak(name, rows, make_chain, port, is_right, repeats):
    """A run an eighth as long comes first, and sets the peak memory that the long one may use."""
    peaks_mb = []
    for count in repeats // 8, repeats:
        top, chain, counter = gr.top_block(), make_chain(), Counter(is_right)
        for k, row in enumerate(rows):
            head = blocks.head(gr.sizeof_gr_complex, count * row.size)
            top.connect(blocks.vector_source_c(row, True), head, *((block, k) for block in chain))
        top.msg_connect(chain[-1], port, counter, "in")
        top.run()
        peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    print(f"{name}: {counter.right:,} right, {counter.wrong:,} wrong, {np.round(peaks_mb)} MB")
    assert counter.right >= repeats - 1 and counter.wrong <= counter.right / 1000
    assert peaks_mb[1] < peaks_mb[0] + GROWTH_MB


def wifi():
    data = RNG.bytes(200)
    rows = noisy(np.pad(qt.ofdm.encode_wifi(data, 12), 2000)[None], 0.1)

    def is_right(metadata, packet):
        return packet.tobytes()[:-4] == data

    soak("Wi-Fi", rows, lambda: [qt.wifi_receiver(ADC)], "packets", is_right, 40_000)


def symbols():
    pilots, bits = qt.make_pilots("qpsk", 1, 128), RNG.integers(2, size=500)
    frame = np.pad(np.r_[pilots[0], 2 * bits - 1], 3000)
    rows = noisy(np.outer([0.8, 0.7j], frame), 0.3)

    def chain():
        detector = qt.symbol_detector(pilots, ADC, None, [-1, 1], 500, 2, "frame_start")
        return [qt.frame_detector(pilots, 2), detector]

    def is_right(metadata, llr):
        return np.mean((llr > 0) != bits) < 0.01

    soak("Symbols", rows, chain, "estimates", is_right, 10_000)


def array():
    ring, rate = qt.gnss.Array.uca(4), 2.046e6
    sky = [qt.gnss.Satellite(1, 0, 100, 50, elevation_deg=60)]
    jammer = qt.gnss.Jammer("broadband", 6, azimuth_deg=120, start_s=0.2)
    options = {"array": ring, "bandwidth_hz": 1.023e6, "noise_std": 0.6, "jammers": [jammer]}
    rows = ADC(qt.gnss.simulate(sky, rate, 0.4, **options).samples)

    def is_right(metadata, gains):
        return not metadata["trusted"] or abs(metadata["loop_delay_chips"] - 100) < 0.05

    def chain():
        return [qt.gnss_array_estimator(rate, ring, [1], ADC, bandwidth_hz=1.023e6)]

    soak("Array, with a jammer that comes and goes", rows, chain, "estimates", is_right, 300)


if __name__ == "__main__":
    for job in wifi, symbols, array:
        job()
