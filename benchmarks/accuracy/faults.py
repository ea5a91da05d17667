"""How often a radio's fault, left unfitted, gives a frame that is trusted and wrong.

Some faults look like another channel, and then no test can tell. A frame shows its fault if its
samples are a thousand times likelier under the truth than under our fit; for a tone, that times
the number of frequencies to search.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt
from scipy.special import ndtr, ndtri

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from real_radio import is_trusted_and_wrong, radio_link

FRAMES, LIMIT, ODDS = 400, 0.05, 1e3
SHAPES = (1, 1, 64), (1, 1, 512), (1, 2, 128), (2, 1, 128), (2, 2, 512), (4, 4, 256)
ADCS = (1, True), (2, True), (2, False), (3, True), (3, False)  # bits, and if the noise is given
FAULTS = {
    "offset": (2e-4, 1e-3, 0.01),
    "dc": (0.25,),
    "image": (0.1, 0.316),
    "rail": (1,),
    "tone": (0.5,),
    "shift": (1,),
    "swap": (1,),
    "noise": (0.5, 2),
}


def log_likelihood(adc, received, noiseless, covariance):
    """Of a frame. Q's cell is averaged over quantiles of the noise within I's."""
    edges, std = np.r_[-np.inf, adc.thresholds, np.inf], np.sqrt(np.diag(covariance))
    correlation = covariance[0, 1] / std.prod()

    def cell(levels, mean, std):
        index = np.digitize(levels.ravel(), adc.thresholds)
        return (edges[[index, index + 1]] - mean.ravel()) / std

    below, above = ndtr(cell(received.real, noiseless.real, std[0]))
    shares = (np.arange(16)[:, None] + 0.5) / 16
    noise = np.clip(ndtri(below + shares * (above - below)), -9, 9)
    q = cell(received.imag, noiseless.imag, std[1])[:, None] - correlation * noise
    lower, upper = ndtr(q / np.sqrt(1 - correlation**2))
    return np.sum(np.log((above - below) * np.mean(upper - lower, 0) + 1e-300))


def run(shape, snr_db, bits, knows_noise, faults):
    """The shares of frames that are trusted, also wrong, and also show their fault."""
    link = radio_link(bits, snr_db, FRAMES, shape, faults)
    noise_std = link.noise_std if knows_noise else None
    estimate = qt.estimate_channel(link.received, link.pilots, link.adc, noise_std)
    wrong = np.flatnonzero(is_trusted_and_wrong(estimate, link.channel))
    needed, evident = np.log(ODDS * (shape[2] if "tone" in faults else 1)), 0
    for k in wrong:
        white = np.eye(2) * (noise_std or estimate.noise_std[k]) ** 2 / 2
        truth = log_likelihood(link.adc, link.received[k], link.noiseless[k], link.rail_covariance)
        ours = log_likelihood(link.adc, link.received[k], estimate.channel[k] @ link.pilots, white)
        evident += truth - ours > needed
    return estimate.trusted.mean(), wrong.size / FRAMES, evident / FRAMES


def main(names: list[str]) -> None:
    results, least_trusted = [], 1.0
    for shape, snr_db, (bits, knows_noise) in product(SHAPES, (0, 5, 10, 15), ADCS):
        setting = shape, snr_db, bits, knows_noise
        if snr_db <= 10:
            least_trusted = min(least_trusted, run(*setting, {})[0])
        for name in names:
            if name == "noise" and not (knows_noise and bits > 1):
                continue  # signs cannot show it
            for size in FAULTS[name]:
                _, wrong, evident = run(*setting, {name: size})
                results.append((wrong, evident))
                if wrong > LIMIT:
                    print(
                        f"{name} {size}, {shape}, {snr_db} dB, {bits} bits,",
                        f"noise {'given' if knows_noise else 'fitted'}: {wrong:.0%} trusted and",
                        f"wrong, {evident:.1%} with the fault showing",
                    )
    wrong, evident = np.transpose(results)
    print(f"{np.sum(wrong > LIMIT)} of {wrong.size} cases are over {LIMIT:.0%} trusted and wrong.")
    print(f"Counting only frames that show their fault, the worst case has {evident.max():.1%}.")
    print(f"Without a fault, up to 10 dB, at least {least_trusted:.1%} are trusted.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(FAULTS))
