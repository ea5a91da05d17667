"""The table of docs/interference.md: the C/N0 that a jammer 20 dB above the noise takes."""

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

RATE, CN0_DBHZ = 4.092e6, 48
SWEEP = {"bandwidth_hz": 0.8 * RATE, "period_s": 80 / RATE}
JAMMERS = {
    "none": [],
    "tone": [gnss.Jammer("tone", 20, 300e3)],
    "narrow-band noise": [gnss.Jammer("narrowband", 20, 300e3)],
    "sweep": [gnss.Jammer("sweep", 20, **SWEEP)],
    "sweep, 0.1% jitter": [gnss.Jammer("sweep", 20, **SWEEP, jitter=0.001)],
    "sweep, curved, 1% jitter": [gnss.Jammer("sweep", 20, **SWEEP, jitter=0.01, curvature=0.5)],
    "sweep, 16 MHz wide": [gnss.Jammer("sweep", 20, jitter=0.01)],
    "pulses, 10% of the time": [gnss.Jammer("pulses", 20, bandwidth_hz=3e6)],
}


def loss_db(samples):
    """From the scatter of the last second's prompts."""
    rows = gnss.Tracker(RATE, prns=[7], max_doppler_hz=2000).process(samples)[-1000:]
    if rows.size < 1000 or not rows["locked"].all():
        return np.nan
    return CN0_DBHZ - 10 * np.log10(1000 * abs(rows["prompt"].mean()) ** 2 / rows["prompt"].var())


if __name__ == "__main__":
    sky = [gnss.Satellite(7, 1234, 300.4, CN0_DBHZ)]
    for name, jammers in JAMMERS.items():
        analog = gnss.simulate(
            sky, RATE, 3, bandwidth_hz=2e6, data_bits=False, jammers=jammers
        ).samples
        rail_std = 0.5**0.5 if name.startswith("pulses") else analog.real.std()
        cut = [qt.Quantizer.optimal(bits, rail_std)(analog) for bits in (1, 2, 3)]
        print(f"| {name} |", " | ".join(f"{loss_db(each):.1f}" for each in (*cut, analog)), "|")
