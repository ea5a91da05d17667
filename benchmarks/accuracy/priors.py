"""The table of priors in docs/choosing.md: gains over independent coefficients, and their cost."""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from prior_links import clarke, compare, observe, paths_on_a_line, white

rng = np.random.default_rng(0)


def report(name: str, channel: np.ndarray, **known: object) -> None:
    cells = []
    for bits in 1, 2:
        link, start = observe(rng, channel, bits), time.process_time()
        gain_db, ratio, found = compare(channel, link, **known)
        cost_ms = (time.process_time() - start) / found.trusted.size * 1e3
        cells.append(f"{gain_db:.2f} dB, {ratio:.2f}, {found.trusted.mean():.0%}, {cost_ms:.1f} ms")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    print("Each cell: gain, squared errors over variances, frames trusted, CPU time for a frame.\n")
    print("| channel | 1 bit | 2 bits |\n|---|---|---|")
    shape, paths = (100, 48, 6), qt.PathPrior(qt.Array.ula(48, 2.4e9))
    report("three paths", paths_on_a_line(rng, shape, 3), prior=paths)
    for spread in 2, 5:
        report(
            f"a cluster of {spread} degrees", paths_on_a_line(rng, shape, 1, spread), prior=paths
        )
    report("independent coefficients", white(rng, *shape), prior=paths)

    shape = 8, 300, 4, 2
    report("Doppler spread 0.004", clarke(rng, shape, 0.004), tracking=True)
    turns = np.exp(1j * np.arange(300))[:, None, None]
    report("the same with a frequency offset", clarke(rng, shape, 0.004) * turns, tracking=True)
    report("independent frames", white(rng, *shape), tracking=True)

    covariance = 0.95 ** np.abs(np.subtract(*np.indices((256, 256))))
    channel = np.linalg.cholesky(covariance) @ white(rng, 4, 256, 8)
    report("256x8, correlation 0.95", channel, prior=qt.GaussianPrior(rx_covariance=covariance))


if __name__ == "__main__":
    main()
