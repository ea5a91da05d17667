"""The tracker with and without jammers, and the simulator."""

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

from harness import Row, measure

SKY = [gnss.Satellite(prn, 1010 * prn - 4400, 111.1 * prn, 45 + prn / 2) for prn in range(1, 9)]
JAMMERS = {
    "a tone": gnss.Jammer("tone", 20, 300e3),
    "a sweep wider than the band": gnss.Jammer("sweep", 20, bandwidth_hz=30e6, jitter=0.01),
    "a sweep within the band": gnss.Jammer("sweep", 20, bandwidth_hz=8e6, jitter=0.001),
}


def track(samples, rate, **options):
    tracker = gnss.Tracker(rate, **options)
    rows = np.concatenate([tracker.process(part) for part in np.array_split(samples, 100)])
    assert len(set(rows["prn"][rows["locked"]])) >= len(SKY) - 1


def clean_row():
    samples = gnss.simulate(SKY, 4e6, 5).samples
    on, off = measure(*(lambda m=m: track(samples, 4e6, mitigate=m) for m in (True, False)))
    return Row(
        "Tracker on a clean 4 Msps stream, with the interference stage",
        f"{on.cpu_s / 5:.3f} CPU s a second",
        f"without it {off.cpu_s / 5:.3f}",
        on.cpu_s / off.cpu_s,
        1.15,
        on.cpu_s,
        at_most=True,
    )


def jammed_row(name, bits):
    samples = gnss.simulate(SKY, 10e6, 2, jammers=[JAMMERS[name]]).samples
    samples = qt.Quantizer.optimal(bits, samples.real.std())(samples)
    (timing,) = measure(lambda: track(samples, 10e6), rounds=2)
    job, cost = f"Tracker at 10 Msps and {bits} bits, under {name}", timing.cpu_s / 2
    target = 1.5 if bits == 2 else 1
    return Row(job, f"{cost:.2f} CPU s a second", "real time", 1 / cost, target, timing.cpu_s)


def source_row():
    echo = gnss.Reflection(0.3, 0.56, azimuth_deg=62)
    sky = [gnss.Satellite(1, 1000, 100, azimuth_deg=-30, reflections=[echo])]
    options = {"array": gnss.Array.ula(8), "bandwidth_hz": 1.023e6}
    (timing,) = measure(lambda: gnss.simulate(sky, 2.046e6, 0.25, **options), rounds=3)
    job, speed = "GNSS simulator, 8 antennas, 2 paths, 2.046 Msps", 0.25 / timing.cpu_s
    return Row(job, f"{2.046 * speed:.1f} Msps", "real time", speed, 1, timing.cpu_s)


def run():
    return [
        clean_row(),
        *(jammed_row(name, bits) for name in JAMMERS for bits in (2, 8)),
        source_row(),
    ]
