"""Blocks between stock neighbours with default settings, on every core."""

import time

import numpy as np
from gnuradio import blocks, channels, gr
from gnuradio import quantest as qt

import link
from harness import Row, Timing, measure


def time_link(radio: link.Link, samples: int, spacing: int = 1) -> Timing:
    """Every `spacing`-th of the link's frames is estimated."""
    top, estimator = radio.flowgraph(samples, spacing * link.LENGTH)
    sink, expected = blocks.vector_sink_c(link.ANTENNAS**2), radio.expected[::spacing]
    top.connect(estimator, sink)
    (timing,) = measure(top.run, rounds=1)
    channel = np.reshape(sink.data(), (-1, *expected.shape))
    assert channel.shape[0] * link.FRAMES * link.LENGTH == samples
    assert np.abs(channel - expected).max() < 1e-6
    return timing


def time_sources(samples: int) -> Timing:
    top = gr.top_block()
    for source in link.IDEAL_RADIO.sources(top, samples):
        top.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
    return measure(top.run, rounds=1)[0]


def link_rows() -> list[Row]:
    """The ratio is of CPU time; the rates are by the wall clock."""
    samples = 1 << 24
    jobs = {
        "a real radio": (link.REAL_RADIO, 1, 20),
        "an ideal radio": (link.IDEAL_RADIO, 1, 5),
        "an ideal radio, an eighth pilots": (link.IDEAL_RADIO, 8, 3),
    }
    rounds = [
        [time_sources(samples)] + [time_link(radio, samples, n) for radio, n, _ in jobs.values()]
        for _ in range(3)
    ]
    stock, *ours = (min(own, key=lambda t: t.cpu_s) for own in zip(*rounds, strict=True))

    def describe(timing: Timing) -> str:
        cpu_us = timing.cpu_s / samples * link.LENGTH * 1e6
        return f"{samples / timing.wall_s / 1e6:.0f} Msps, {cpu_us:.1f} CPU us a frame"

    return [
        Row(
            f"Flowgraph: ADC and Channel Estimator, 4x4, {name}",
            describe(timing),
            f"its sources alone {describe(stock)}",
            timing.cpu_s / stock.cpu_s,
            target,
            timing.cpu_s,
            at_most=True,
        )
        for (name, (*_, target)), timing in zip(jobs.items(), ours, strict=True)
    ]


def adc_row() -> Row:
    samples, signal = 200_000_000, np.random.default_rng(0).uniform(-0.8, 0.8, 1 << 16).tolist()

    def run_through(block: gr.basic_block, sink: gr.basic_block, count: int = samples) -> None:
        top = gr.top_block()
        top.connect(blocks.vector_source_f(signal, True), blocks.head(4, count), block, sink)
        top.run()

    # The stock block rounds to multiples of 2^(1 - bits), and does not clip.
    same = qt.Quantizer(np.arange(-3.5, 4) / 4)
    makers = (lambda: qt.adc_quantizer(same, float), lambda: channels.quantizer(3))
    sinks = blocks.vector_sink_f(), blocks.vector_sink_f()
    for make, sink in zip(makers, sinks, strict=True):
        run_through(make(), sink, 10_000)
    assert sinks[0].data() == sinks[1].data()

    ours, peer = measure(*(lambda m=make: run_through(m(), blocks.null_sink(4)) for make in makers))
    rates = [f"{samples / timing.wall_s / 1e6:,.0f} Msps" for timing in (ours, peer)]
    return Row(
        "ADC block",
        rates[0],
        f"`channels.quantizer` {rates[1]}",
        peer.wall_s / ours.wall_s,
        1,
        ours.cpu_s,
    )


class Radio(gr.sync_block):
    """Delivers a millisecond of samples each millisecond, and notes when frames end."""

    def __init__(self, rate: int) -> None:
        super().__init__("radio", None, [np.complex64] * link.ANTENNAS)
        self._rate, self._streams = rate, np.concatenate(link.IDEAL_RADIO.analog, axis=1)
        self._began = 0.0
        self.completed: list[float] = []

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        done, self._began = self.nitems_written(0), self._began or time.perf_counter()
        count = min(self._rate // 1000, len(outputs[0]))
        time.sleep(max(0, self._began + (done + count) / self._rate - time.perf_counter()))
        for stream, output in zip(self._streams, outputs, strict=True):
            output[:count] = stream.take(range(done, done + count), mode="wrap")
        if (done + count) // link.LENGTH > len(self.completed):
            self.completed.append(time.perf_counter())
        return count if len(self.completed) < 300 else -1


class Stopwatch(gr.sync_block):
    def __init__(self) -> None:
        super().__init__("stopwatch", [(np.complex64, link.ANTENNAS**2)], None)
        self.arrived: list[float] = []

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.arrived += [time.perf_counter()] * len(inputs[0])
        return len(inputs[0])


def latency_row() -> Row:
    top, radio, watch = gr.top_block(), Radio(100_000), Stopwatch()
    adc = qt.adc_quantizer(link.ADC, num_antennas=link.ANTENNAS)
    estimator = qt.channel_estimator(link.PILOTS, link.ADC, link.NOISE_STD, link.ANTENNAS)
    for port in range(link.ANTENNAS):
        top.connect((radio, port), (adc, port), (estimator, port))
    top.connect(estimator, watch)
    (timing,) = measure(top.run, rounds=1)
    delays = 1e3 * np.subtract(watch.arrived, radio.completed[: len(watch.arrived)])
    ours = f"{delays.max():.1f} ms at worst, median {np.median(delays):.1f}"
    return Row(
        "Delay of an estimate at 100 ksps",
        ours,
        "20 ms",
        delays.max() / 20,
        1,
        timing.cpu_s,
        at_most=True,
    )


def run() -> list[Row]:
    return [*link_rows(), adc_row(), latency_row()]
