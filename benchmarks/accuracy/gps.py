"""The measured figures of docs/gps.md: ``gps.py [FOLDER OF RECORDINGS]``."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

gnss, RATE = qt.gnss, 4e6
rng = np.random.default_rng(0)


def track(satellite, seconds, rate=RATE, chunks=1, simulation=None, **options):
    """The tracker's rows from a stream cut at random, and the truth's row for each."""
    tracker, rows, truth = gnss.Tracker(rate, prns=satellite.prn, **options), [], []
    for second in range(seconds):
        start = round(second * rate)
        sky = gnss.simulate([satellite], rate, 1, first_sample=start, **simulation or {})
        cuts = np.sort(rng.integers(0, rate, chunks - 1))
        rows += [tracker.process(chunk) for chunk in np.split(sky.samples, cuts)]
        truth.append(sky.truth)
    rows, truth = np.concatenate(rows), np.concatenate(truth)
    return rows, truth[truth["sample"].searchsorted(rows["sample"] - rate / 2000)]


def sensitivity(trials=100):
    print("| search | C/N0, dB-Hz: share found |")
    for duration_s, levels in (0.001, (46, 48, 50)), (0.01, (37, 39, 41)), (0.04, (32, 34, 36)):
        shares = []
        for cn0_dbhz in levels:
            found = 0
            for seed in range(trials):
                sky = [gnss.Satellite(7, rng.uniform(-9e3, 9e3), rng.uniform(0, 1023), cn0_dbhz)]
                samples = gnss.simulate(sky, RATE, duration_s, bandwidth_hz=2e6, seed=seed).samples
                found += len(gnss.acquire(samples, RATE, prns=7, false_alarm=1e-4 / 32))
            shares.append(f"{cn0_dbhz}: {found / trials:.0%}")
        print(f"| {1e3 * duration_s:g} ms | {', '.join(shares)} |", flush=True)


def jitter(seconds=21, dll_hz=5):
    theory = np.sqrt(dll_hz * 0.5 / (2 * 10**4.5))
    print(f"\nDLL at 45 dB-Hz and {dll_hz} Hz: theory {theory:.4f} chips")
    print("| Msps | band limit | RMS error | over theory | reported |")
    settings = [(4e6, None), (4e6, 2e6), (2.046e6, 1.023e6), (4.092e6, 2.046e6)]
    for rate, bandwidth_hz in *settings, (2.046e6, None), (4.092e6, None):
        options = {"simulation": {"bandwidth_hz": bandwidth_hz}, "dll_bandwidth_hz": dll_hz}
        rows, truth = (t[1000:] for t in track(gnss.Satellite(7, 2345), seconds, rate, **options))
        error = np.sqrt(np.mean((rows["sample"] - truth["sample"]) ** 2)) * 1.023e6 / rate
        cells = f"{error:.4f} | {error / theory:.2f} | {rows['delay_std_chips'].mean():.4f}"
        print(f"| {rate / 1e6} | {bandwidth_hz} | {cells} |", flush=True)


def a_minute_of_bits():
    satellite = gnss.Satellite(7, 1500, 300, 42, doppler_rate_hz_s=-40)
    (rows, truth), (recut, _) = (track(satellite, 60, 2.6e6, chunks) for chunks in (1, 300))
    assert np.array_equal(rows, recut)
    products = (rows["bit"] * truth["bit"])[rows["bit"] != 0]
    wrong = (products != products[0]).sum()
    print(f"\n60 s at 42 dB-Hz and -40 Hz/s: {products.size} bits, {wrong} wrong, in any chunks")


def bladerf(folder):
    samples = qt.open_capture(folder / "ion-codc/20170911_1118Z.dat", "ci16").read()[0]
    samples -= samples.mean()
    prns, rail_std = [4, 7, 8, 10, 11, 16, 27], float(samples.real.std())

    def last_rows(samples, adc=None):
        rows = gnss.Tracker(5e6, prns=prns, quantizer=adc).process(samples)
        return np.sort(rows[-len(prns) :], order="prn")

    exact = last_rows(samples)["cn0_dbhz"]
    print("\n| bits | white-noise loss | mean loss | error before the ADC: mean, worst |")
    for bits in 1, 2, 3:
        adc = qt.Quantizer.optimal(bits, rail_std)
        rows = last_rows(adc(samples), adc)
        error, loss = rows["cn0_before_adc_dbhz"] - exact, np.mean(exact - rows["cn0_dbhz"])
        cells = -10 * np.log10(adc.efficiency(rail_std)), loss, error.mean(), abs(error).max()
        print(f"| {bits} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |")


if __name__ == "__main__":
    sensitivity()
    jitter()
    a_minute_of_bits()
    if sys.argv[1:]:
        bladerf(Path(sys.argv[1]))
