"""A real 4x4 channel from 1,000 one-bit pilots, beside statsmodels' Probit."""

import numpy as np
import statsmodels.api as sm
from gnuradio import quantest as qt

from harness import Row, measure

FRAMES, PEER_FRAMES, NOISE_STD = 500, 20, 2.0  # 0 dB at each receiver


def compare(kind: str, target: float) -> list[Row]:
    rng, adc = np.random.default_rng(0), qt.Quantizer([0])
    pilots = rng.standard_normal((4, 1000))
    pilots = np.sign(pilots) if kind == "binary" else pilots
    noise = NOISE_STD * rng.standard_normal((FRAMES, 4, 1000))
    received = adc((rng.standard_normal((FRAMES, 4, 4)) @ pilots + noise).astype("f"))

    def ours(method: str, prior: float | None) -> np.ndarray:
        return qt.estimate_channel(received, pilots, adc, NOISE_STD, prior, method).channel

    def peer() -> np.ndarray:
        rows = received[:PEER_FRAMES].reshape(-1, 1000) > 0
        fits = [sm.Probit(row, pilots.T).fit(disp=False).params for row in rows]
        return NOISE_STD * np.reshape(fits, (-1, 4, 4))

    np.testing.assert_allclose(ours("map", None)[:PEER_FRAMES], peer(), atol=1e-4)
    likelihood, peak, mean, probit = measure(
        lambda: ours("map", None), lambda: ours("map", 1.0), lambda: ours("mmse", 1.0), peer
    )
    likelihood_us, peak_us, mean_us = (t.wall_s / FRAMES * 1e6 for t in (likelihood, peak, mean))
    probit_us = probit.wall_s / PEER_FRAMES * 1e6
    return [
        Row(
            f"Maximum likelihood, {kind} pilots",
            f"{likelihood_us:.1f} us a frame",
            f"Probit {probit_us:,.0f} us",
            probit_us / likelihood_us,
            target,
            likelihood.cpu_s,
        ),
        Row(
            f"`mmse`, {kind} pilots",
            f"{mean_us:.1f} us a frame",
            f"our `map` {peak_us:.1f} us",
            mean_us / peak_us,
            3,
            mean.cpu_s,
            at_most=True,
        ),
    ]


def run() -> list[Row]:
    return compare("binary", 300) + compare("Gaussian", 50)
